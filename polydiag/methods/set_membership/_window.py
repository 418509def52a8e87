"""An uncertain model stacked over a window of samples: equation (3) of Ploix and Adrot.

Y = O_h(v) x + Gamma(v) U + (unknown inputs),  O_h = [C; C A; C A A; ...], each at its own v.
"""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import NamedTuple

import flint
import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.algebra.krylov import observability_ranks
from polydiag.algebra.multivariate import (
    MultivariateMatrix,
    Work,
    beside,
    diagonal,
    require_few,
    stacked,
)
from polydiag.methods.set_membership._data_error import data_error, warn_if_guessed
from polydiag.models import UncertainModel

_ROUNDING_NOISE = 1e-14
_MOST_TERMS = 30_000  # the minors of such a matrix are far larger still


class Step(NamedTuple):
    """One sample's matrices. B and D take the inputs, then the faults; G and H what is unknown."""

    A: MultivariateMatrix
    B: MultivariateMatrix
    G: MultivariateMatrix
    C: MultivariateMatrix
    D: MultivariateMatrix
    H: MultivariateMatrix


@dataclass(frozen=True, eq=False)
class System:
    """A discrete model, with its disturbances and some of its faults as unknown inputs."""

    model: UncertainModel
    step: Step

    @classmethod
    def of(cls, model: UncertainModel, decoupled: Sequence[str]) -> "System":
        columns = [model.faults.index(name) for name in decoupled]
        G = beside(model.Bd, model.Bf.take(columns=columns))
        H = beside(model.Dd, model.Df.take(columns=columns))
        C = model.C
        if model.rounding:
            # Taken exactly, rounding would pass for a new direction, and cost or spoil a relation.
            C = _dependence_restored(C, model)[0]
            kept = _dependence_restored(stacked(G, H).transpose(), model)[1]
            G, H = G.take(columns=kept), H.take(columns=kept)
        return cls(
            model, Step(model.A, beside(model.Bu, model.Bf), G, C, beside(model.Du, model.Df), H)
        )

    def names(self, age: int) -> list[str]:
        """The model's variables as they are `age` samples before the window's end."""
        stamp = f"[k-{age}]" if age else "[k]"
        return [*self.model.constant, *(name + stamp for name in self.model.varying)]

    def variables(self, horizon: int, lag: int = 0) -> list[str]:
        """The variables of a window that ends `lag` samples ago: constant, then oldest first."""
        ages = range(lag + horizon - 1, lag - 1, -1)
        return list(dict.fromkeys(name for age in ages for name in self.names(age)))

    def steps(self, horizon: int) -> list[Step]:
        variables = self.variables(horizon)
        return [
            Step(*(matrix.renamed(self.names(age), variables) for matrix in self.step))
            for age in reversed(range(horizon))
        ]

    def unknown_part(self, horizon: int, work: Work) -> MultivariateMatrix:
        """O_h(v), and beside it the columns for the unknown inputs at each sample."""
        variables, (states, unknown) = self.variables(horizon), self.step.G.shape
        state, blocks = diagonal(states, states, 1, variables), []
        for number, step in enumerate(self.steps(horizon), 1):
            later = diagonal(step.C.shape[0], unknown * (horizon - number), 0, variables)
            blocks.append(beside(step.C.times(state, work), step.H, later))
            what = f"over {number} of {horizon} samples, the observability matrix"
            require_few(blocks[-1].size, _MOST_TERMS, what)
            if number < horizon:
                state = beside(step.A.times(state, work), step.G)
        return stacked(*blocks)

    def generic_ranks(self) -> Iterator[tuple[int, int]]:
        """For horizons 1, 2, ...: the ranks of O_h and of `unknown_part` at a random point."""
        draw = partial(secrets.randbits, 61)
        held = [draw() for _ in self.model.constant]
        points = (held + [draw() for _ in self.model.varying] for _ in repeat(None))
        A, _, G, C, _, H = self.step
        return observability_ranks([M.exact_at(point) for M in (A, G, C, H)] for point in points)

    def known_part(self, projection: MultivariateMatrix, work: Work) -> list[MultivariateMatrix]:
        """Omega times Gamma, a block per sample, having verified that Omega cancels the unknowns.

        It runs backwards through the window, and so shares nothing with the search for Omega.
        """
        outputs, states = self.step.C.shape
        steps = self.steps(projection.shape[1] // outputs)
        adjoint, blocks = diagonal(projection.shape[0], states, 0, projection.variables), []
        leftovers = []
        for number, step in reversed(list(enumerate(steps))):
            part = projection.take(columns=range(number * outputs, (number + 1) * outputs))
            blocks.append(adjoint.times(step.B, work) + part.times(step.D, work))
            leftovers.append(adjoint.times(step.G, work) + part.times(step.H, work))
            adjoint = adjoint.times(step.A, work) + part.times(step.C, work)
        if not beside(adjoint, *leftovers).is_zero:
            raise PolydiagError(
                f"The projection found for {self.model.name!r} fails its exact check. This is a "
                "defect in polydiag: please report it with the model."
            )
        return blocks[::-1]


def _dependence_restored(
    matrix: MultivariateMatrix, model: UncertainModel
) -> tuple[MultivariateMatrix, list[int]]:
    """The matrix with rows that depend on earlier ones to rounding made to do so exactly.

    The numbers of the other rows come with it.
    """
    count, values = matrix.shape[0], matrix.terms.values
    if not values.size:
        return matrix, list(range(count))
    rows = values.transpose(1, 0, 2).reshape(count, -1)
    mixing, error = np.eye(count), max(_ROUNDING_NOISE, data_error(model))
    free: list[int] = []
    for number, row in enumerate(rows):
        norms = np.linalg.norm(rows[free], axis=1)
        weights = np.linalg.lstsq(rows[free].T / norms, row)[0]
        weights = np.where(np.abs(weights) > error * np.linalg.norm(row), weights / norms, 0)
        terms = np.abs(row) + np.abs(weights) @ np.abs(rows[free])
        missed = np.abs(weights @ rows[free] - row)
        if (missed <= error * terms).all():
            mixing[number, [number, *free]] = 0, *weights
            if (missed > _ROUNDING_NOISE * terms).any():
                warn_if_guessed(model, "what sets some sensors or unknown signals apart")
        else:
            free.append(number)
    exact = [[flint.fmpq(*value.as_integer_ratio()) for value in row] for row in mixing.tolist()]
    return MultivariateMatrix(exact, matrix.variables) @ matrix, free
