"""From exact relations to zonotopes that hold every value they can take.

    Omega(v) (Y - noise) - Omega(v) Gamma(v) U = sum of v^k (R_k window)  for v in [-1, 1]^n.

A relation is a sum of power products, each times a linear form in the window. The paper keeps the
products of order 0 and 1. To guarantee alarms, every other product becomes a generator of its
own, as if it were a further variable in [-1, 1].
"""

from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag.algebra.multivariate import Terms, beside, spread
from polydiag.diagnosis.generators import Enclosure
from polydiag.methods.set_membership._plant_rounding import plant_rounding
from polydiag.methods.set_membership._relations import UncertainRelations

MOST_PIECES = 16
_STEADY_ENOUGH = 0.7
_EXTRA_GENERATORS = 24  # of higher order, beyond which each is enclosed in its box
_MOST_SIDES = 400  # and beyond which each signal's share in it is bounded apart
_MOST_COEFFICIENTS = 2_000_000
_MERGING = 1e-13
_NOISE_SLACK = 1 + 1e-6


class Enclosed(NamedTuple):
    """`spread` is the worst piece's; from 1 up, the test may be blind however large a fault."""

    pieces: list[Enclosure]
    spread: float


def enclose(
    relations: UncertainRelations, guaranteed: bool, pieces: int | None, precision: float
) -> Enclosed:
    """The window holds the outputs, then the inputs, of each sample in turn."""
    model, horizon = relations.model, relations.horizon
    outputs, inputs = len(model.outputs), len(model.inputs)
    whole = beside(relations.projection, -relations.inputs).terms
    places = np.arange(horizon * (outputs + inputs))
    order = np.hstack([part.reshape(horizon, -1) for part in np.split(places, [horizon * outputs])])
    terms = Terms(whole.powers, whole.values[:, :, order.ravel()])
    is_output = order.ravel() < horizon * outputs
    bounds = np.zeros(len(places))
    if model.noise.bound is not None:
        bounds[is_output] = np.tile(model.noise.bound, horizon)

    # Rounding the coefficients, and regrouping them below, errs by a share of their magnitudes.
    share = precision + 10 * _MERGING + 4 * len(terms.values) * np.finfo(float).eps
    slack = share * np.abs(terms.values).sum(axis=0) + plant_rounding(relations)
    offset = np.tile([model.operating_point[x] for x in model.outputs + model.inputs], horizon)
    margin = np.column_stack([slack, slack @ (np.abs(offset) + bounds)])

    if not guaranteed:
        low = terms.orders <= 1
        linear = Terms(terms.powers[low], terms.values[low])
        return Enclosed([_enclosure(linear, bounds, margin, False)], 0.0)
    parts, worst = _split(terms, np.flatnonzero(is_output), outputs, pieces)
    noise = _NOISE_SLACK * bounds
    return Enclosed([_enclosure(part.chebyshev(), noise, margin, True) for part in parts], worst)


def _split(
    terms: Terms, columns: Indices, outputs: int, count: int | None
) -> tuple[list[Terms], float]:
    """Halve the box until the newest outputs' coefficients are steady, or into `count` pieces.

    The exact relation is multiplied through by a determinant. Bounded term by term, a determinant
    that varies much seems to reach zero, and then every window seems consistent.
    """

    def part(piece: Terms, chosen: Indices) -> Terms:
        values = piece.values[:, :, chosen]
        used = values.any(axis=(1, 2)) | (piece.orders == 0)
        return Terms(piece.powers[used], values[used])

    newest = columns[-outputs:]
    # Delayed copies of a relation do not hold the newest outputs.
    rows = terms.values[0][:, newest].any(axis=1)

    def unsteadiness(piece: Terms, chosen: Indices) -> float:
        return spread(part(Terms(piece.powers, piece.values[:, rows]), chosen))

    most = min(MOST_PIECES, max(1, _MOST_COEFFICIENTS // terms.values.size))
    if count is not None and count > (
        allowed := max(1, 10 * _MOST_COEFFICIENTS // terms.values.size)
    ):
        raise PolydiagError(
            f"These relations have {len(terms.values):,} power products, so the limit on pieces is "
            f"{allowed}. Lower pieces."
        )
    pieces = [(unsteadiness(terms, newest), 0, terms)]
    while len(pieces) < (count or most) and terms.powers.any():
        pieces.sort(key=lambda item: (max(item[0], _STEADY_ENOUGH), item[1]))
        worst, depth, piece = pieces[-1]
        if worst <= _STEADY_ENOUGH and count is None:
            break
        variable = int(
            (part(piece, newest) if worst > _STEADY_ENOUGH else piece).influence().argmax()
        )
        halves = [piece.half(variable, side) for side in (-1, 1)]
        pieces[-1:] = [(unsteadiness(half, newest), depth - 1, half) for half in halves]
    worst = max(
        value if value < 1 else min(value, unsteadiness(piece, columns))
        for value, _, piece in pieces
    )
    return [piece for *_, piece in pieces], worst


def _enclosure(terms: Terms, bounds: Floats, margin: Floats, cross_terms: bool) -> Enclosure:
    values, orders = np.pad(terms.values, ((0, 0), (0, 0), (0, 1))), terms.orders
    size, width = values.shape[1:]
    noisy = terms.values if cross_terms else terms.values[:1]
    noise = (noisy * bounds).transpose(0, 2, 1).reshape(-1, size)
    noise_orders = np.repeat(orders[: len(noisy)] + 1, width - 1)

    # Only the largest products with noise can become generators, so the others go to the box now.
    totals = np.abs(noise).sum(axis=0)
    shares = (np.abs(noise) / np.where(totals > 0, totals, 1)).max(axis=1)
    ranking = np.lexsort([-shares, noise_orders > 1])
    chosen, others = np.split(ranking, [width + 4 * _EXTRA_GENERATORS])
    margin = margin.copy()
    margin[:, -1] += np.abs(noise[others]).sum(axis=0)
    constant = np.zeros((len(chosen), size, width))
    constant[:, :, -1] = noise[chosen]

    generators = np.concatenate([values[1:], constant])
    is_first = np.r_[orders[1:], noise_orders[chosen]] == 1
    slanted = generators.any(axis=2).sum(axis=1) > 1
    scale = np.abs(generators).sum(axis=0)
    scale[scale == 0] = 1
    first, higher = (_merged(generators[slanted & part]) for part in (is_first, ~is_first))
    higher = higher[np.argsort(-(np.abs(higher) / scale).mean(axis=(1, 2)), kind="stable")]
    boxed = np.concatenate([generators[~slanted], higher[_EXTRA_GENERATORS:]])
    sides, axes = _box(boxed, margin)
    kept = _merged(np.concatenate([first, higher[:_EXTRA_GENERATORS]]))
    return Enclosure(values[0], kept, sides, axes, margin)


def _box(generators: Floats, margin: Floats) -> tuple[Floats, Indices]:
    """Sides that enclose the generators. What they leave out is added to `margin`."""
    sides, axes = [], []
    for axis, rows in enumerate(generators.transpose(1, 0, 2)):
        # A form in one signal alone loses nothing in the margin.
        plain = np.count_nonzero(rows, axis=1) <= 1
        margin[axis] += np.abs(rows[plain]).sum(axis=0)
        rows = _merged(rows[~plain])
        totals = np.abs(rows).sum(axis=0)
        shares = (np.abs(rows) / np.where(totals > 0, totals, 1)).sum(axis=1)
        kept, left = np.split(
            rows[np.argsort(-shares, kind="stable")], [_MOST_SIDES // len(margin)]
        )
        margin[axis] += np.abs(left).sum(axis=0)
        sides.append(kept)
        axes += [axis] * len(kept)
    return np.vstack(sides), np.array(axes, dtype=np.intp)


def _merged(generators: Floats) -> Floats:
    """Generators that are parallel for every window, added up. Zero ones must not be among them."""
    if not len(generators):
        return generators
    flat = generators.reshape(len(generators), -1)
    leading = flat[np.arange(len(flat)), (flat != 0).argmax(axis=1), None]
    mantissas, exponents = np.frexp(flat / leading)
    keys = np.hstack([np.rint(mantissas / _MERGING), exponents]).astype(np.int64, order="C")
    packed = keys.view(f"V{keys.strides[0]}").ravel()
    _, firsts, group = np.unique(packed, return_index=True, return_inverse=True)
    sums = np.zeros((len(firsts), flat.shape[1]))
    np.add.at(sums, group, flat * np.sign(leading))
    return sums[np.argsort(firsts)].reshape(-1, *generators.shape[1:])
