"""The zero-order hold of an uncertain model, as a Taylor series with a bound on the rest.

The discrete [A, B] are the top rows of exp([[A(v), B(v)], [0, 0]] dt), for the variables v.
The exponential is found by scaling and squaring, in an arithmetic of polynomials that are cut off
at an order, each carrying an entrywise bound over the box on all that it has dropped.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced
from polydiag._support.errors import PolydiagError
from polydiag._support.fields import whole_number
from polydiag.algebra.multivariate import MultivariateMatrix, Terms, beside, ring
from polydiag.models._matrix import exact_entry
from polydiag.models.uncertain._reading import MAX_VARIABLES

if TYPE_CHECKING:
    from polydiag.models.uncertain._model import UncertainModel

_SERIES_TERMS = 14  # at a norm of 1/8 the next is below 1e-25
_MOST_PAIRS, _SPARE_PAIRS = 50_000, 1_500
_SAFETY = 1 + 1e-9

Product = tuple[int, ...]  # a power product, as its variables' numbers in rising order


class _Series(NamedTuple):
    terms: Floats
    rest: Floats


class _Arithmetic:
    def __init__(self, variables: Sequence[int], order: int) -> None:
        self.products: list[Product] = [
            term for n in range(order + 1) for term in combinations_with_replacement(variables, n)
        ]
        self.index = {term: place for place, term in enumerate(self.products)}
        self.orders = np.array([len(term) for term in self.products])
        # For each left factor, the places of its products with the right factors that fit.
        self.targets = []
        for left in self.products:
            fitting = self.products[: np.searchsorted(self.orders, order - len(left), "right")]
            self.targets.append([self.index[tuple(sorted(left + right))] for right in fitting])

    def series(self, terms: Terms) -> _Series:
        shape = terms.values.shape[1:]
        result = _Series(np.zeros((len(self.products), *shape)), np.zeros(shape))
        for powers, value in zip(terms.powers, terms.values, strict=True):
            place = self.index.get(tuple(np.repeat(np.arange(len(powers)), powers).tolist()))
            if place is None:
                result.rest[:] += np.abs(value)
            else:
                result.terms[place] = value
        return result

    def times(self, left: _Series, right: _Series) -> _Series:
        terms, tails = np.zeros_like(right.terms), np.abs(right.terms[::-1]).cumsum(axis=0)[::-1]
        rest = np.abs(left.terms).sum(axis=0) @ right.rest + left.rest @ (tails[0] + right.rest)
        for factor, targets in zip(left.terms, self.targets, strict=True):
            terms[targets] += factor @ right.terms[: len(targets)]
            if len(targets) < len(tails):
                rest += np.abs(factor) @ tails[len(targets)]
        return _Series(terms, rest)

    def held(self, system: _Series) -> _Series:
        """The top rows of exp([[A, B], [0, 0]]), for `system` = [A, B]."""
        states = len(system.rest)

        def square(series: _Series) -> _Series:
            return _Series(series.terms[:, :, :states], series.rest[:, :states])

        size = (np.abs(system.terms).sum(axis=0) + system.rest)[:, :states]
        norm = np.linalg.norm(balanced(size)[0], np.inf)
        halvings = max(0, math.ceil(math.log2(8 * norm or 1)))
        small = power = total = _Series(*(part / 2**halvings for part in system))
        for count in range(2, _SERIES_TERMS + states):
            power = _Series(*(part / count for part in self.times(square(small), power)))
            total = _Series(total.terms + power.terms, total.rest + power.rest)
        total.terms[0, :, :states] += np.eye(states)
        for _ in range(halvings):
            terms, rest = self.times(square(total), total)
            terms[:, :, states:] += total.terms[:, :, states:]
            rest[:, states:] += total.rest[:, states:]
            total = _Series(terms, rest)
        return total


def sampled_matrices(
    model: "UncertainModel", dt: float, order: int, remainder: bool
) -> tuple[dict[str, MultivariateMatrix], list[str], list[str]]:
    """The discrete matrices by letter, then their constant and their varying variables."""
    order = whole_number(order, 1, 8, "order")
    if not model.states:
        return model._matrices(), list(model.constant), list(model.varying)
    every = beside(model.Bu, model.Bd, model.Bf)
    driven, mixing = _distinct_columns(every)
    system = beside(model.A, driven).terms
    kept, rest = _taylor(Terms(system.powers, system.values * dt), order, dt)
    places = np.argwhere(rest).tolist() if remainder else []
    if len(places) + len(model.variables) > MAX_VARIABLES:
        raise PolydiagError(
            f"Bounding what sampling neglects takes {len(places):,} more variables, and the limit "
            f"is {MAX_VARIABLES} in all. Reduce the model, or design from model.sample(dt)."
        )
    taken = {*model.variables, *model.inputs, *model.outputs, *model.disturbances, *model.faults}
    prefix = "rest"
    while any(name.startswith(prefix) for name in taken):
        prefix += "_"
    added = [f"{prefix}_{row + 1}_{column + 1}" for row, column in places]
    constant, varying = list(model.constant), list(model.varying)
    (varying if system.powers[:, len(constant) :].any() else constant).extend(added)
    variables = constant + varying

    context = ring(len(variables))
    known = dict(zip(variables, context.gens(), strict=True))
    rows = [[context.constant(0)] * rest.shape[1] for _ in rest]
    for term, values in kept.items():
        factor = math.prod(known[model.variables[number]] for number in term)
        for row, column in np.argwhere(values).tolist():
            rows[row][column] += exact_entry(values[row, column]) * factor
    for name, (row, column) in zip(added, places, strict=True):
        rows[row][column] += exact_entry(_SAFETY * rest[row, column]) * known[name]

    whole = MultivariateMatrix(rows, variables)
    B = whole.take(columns=range(model.states, whole.shape[1]))
    B = B @ MultivariateMatrix(mixing, variables, every.shape[1])
    given = model._matrices()
    matrices = {x: matrix.renamed(model.variables, variables) for x, matrix in given.items()}
    matrices["A"], first = whole.take(columns=range(model.states)), 0
    for letter in ("Bu", "Bd", "Bf"):
        count = matrices[letter].shape[1]
        matrices[letter], first = B.take(columns=range(first, first + count)), first + count
    return matrices, constant, varying


def _taylor(system: Terms, order: int, dt: float) -> tuple[dict[Product, Floats], Floats]:
    """The terms up to `order`, and a bound on the rest. Working to a higher order tightens that."""
    used = np.flatnonzero(system.powers.any(axis=0)).tolist()
    pairs = {n: math.comb(2 * len(used) + n, n) for n in range(order, order + 5)}
    if pairs[order] > _MOST_PAIRS:
        raise PolydiagError(
            f"Sampling to order {order} in {len(used)} variables is past the limit. Lower order."
        )
    arithmetic = _Arithmetic(used, max([order, *(n for n in pairs if pairs[n] <= _SPARE_PAIRS)]))
    with np.errstate(over="ignore", invalid="ignore"):
        terms, rest = arithmetic.held(arithmetic.series(system))
    if not (np.isfinite(terms).all() and np.isfinite(rest).all()):
        raise PolydiagError(f"The plant overflows within one step of dt = {dt:g}. Sample faster.")
    low = arithmetic.orders <= order
    rest = rest + np.abs(terms[~low]).sum(axis=0)
    return dict(zip(arithmetic.products, terms[low], strict=False)), rest


def _distinct_columns(matrix: MultivariateMatrix) -> tuple[MultivariateMatrix, list[list[object]]]:
    """Columns of which no two are parallel, and the constant matrix that restores the others.

    Sampling each direction once keeps a fault exactly parallel to the input that it acts like.
    """
    columns = matrix.transpose().entries
    chosen: list[int] = []
    mixing: list[list[object]] = []
    leads = [next((x.leading_coefficient() for x in column if x), 0) for column in columns]
    for number, lead in enumerate(leads):
        if not lead:
            continue
        for row, first in zip(mixing, chosen, strict=True):
            if [x * (lead / leads[first]) for x in columns[first]] == list(columns[number]):
                row[number] = lead / leads[first]
                break
        else:
            chosen.append(number)
            mixing.append([int(other == number) for other in range(len(columns))])
    return matrix.take(columns=chosen), mixing
