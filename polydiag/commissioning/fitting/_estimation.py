"""Parameters and noise at one point of a search, with how probable and how certain they are.

With t the parameters' distances from the model in prior standard deviations, e the whitened
prediction errors and J their slopes, the Gauss-Newton step and the covariance follow from

    (J'J + I / tau^2) dt = J'e - t / tau^2.

`tau` widens the prior where the log shows the model to be further off.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.commissioning.fitting._passes import Pass
from polydiag.commissioning.plants import Plant, Settings

_POLE_DOUBT = 0.3
_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point of the search. `distances` are t, and `width` is tau for each parameter."""

    plant: Plant
    rows: Floats
    base: Settings
    distances: Floats
    width: Floats
    decoupled: bool = False
    spare: list[Floats] = field(default_factory=list)  # memory that the points of a search share

    @cached_property
    def _prior(self) -> tuple[Floats, np.ndarray]:
        parameters = self.plant.parameters
        return np.array([p.doubt for p in parameters]), np.array(
            [p.relative for p in parameters], bool
        )

    def values_at(self, distances: Floats) -> tuple[Floats, Floats]:
        """The parameters, and their slopes by the distances."""
        (doubt, relative), nominal = self._prior, self.plant.nominal
        values = np.where(
            relative, nominal * np.exp(relative * doubt * distances), nominal + doubt * distances
        )
        return values, np.where(relative, values, 1) * doubt

    @cached_property
    def run(self) -> Pass:
        values, steps = self.values_at(self.distances)
        settings = replace(self.base, values=values)
        return Pass(self.plant, settings, self.rows, steps, recorded=True, spare=self.spare)

    @cached_property
    def _glance(self) -> Pass:
        return replace(self.run, steps=None, recorded=False)

    def scored(self, *, passing: bool) -> Pass:
        """A run that was made already, or else the one needed: a `passing` point takes no step."""
        made = [run for run in (self.run, self._glance) if run.is_made]
        return (*made, self._glance if passing else self.run)[0]

    @cached_property
    def cost(self) -> float:
        return self.run.costs.sum() + self.penalty(self.width)

    def penalty(self, width: Floats) -> float:
        return float(np.sum((self.distances / width) ** 2) / 2)

    def normal_equations(self, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """J'J and J'e over some rows."""
        J, e = self.run.slopes[rows].swapaxes(0, 1), self.run.surprises[rows].T
        return np.sum(J.swapaxes(1, 2) @ J, axis=0), np.einsum("mk,mkp->p", e, J)

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        return self.normal_equations()

    def solved(self, JJ: Floats, Je: Floats, mistuning: float = 1.0) -> tuple[Floats, Floats]:
        """The Gauss-Newton step, and the covariance after it.

        `mistuning` is the prior width of the factors on the gains. Once the noise is about right,
        steps are longer with little of it, but standard errors are honest only with all of it.
        """
        width = np.r_[
            self.width,
            np.full(len(self.plant.disturbances), 1e-9),
            np.full(len(self.plant.outputs), _POLE_DOUBT),
            np.full(len(self.base.poles) + len(self.plant.states), mistuning),
        ]
        values, vectors = np.linalg.eigh(width[:, None] * JJ * width)
        covariance = width[:, None] * (vectors / (values.clip(0) + 1)) @ vectors.T * width
        return covariance @ (
            Je - np.pad(self.distances, (0, len(width) - len(self.width))) / width**2
        ), covariance

    @cached_property
    def inflation(self) -> float:
        """How much more the blocks of the log disagree about the parameters than they should."""
        edges = np.linspace(0, len(self.rows), _BLOCKS + 1).astype(int)
        pulls = np.einsum("kmp,km->kp", self.run.slopes, self.run.surprises)
        pulls = np.add.reduceat(pulls, edges[:-1])
        pulls -= pulls.mean(axis=0)
        covariance = self.solved(*self.information)[1]
        expected = np.sum(covariance * self.information[0])
        return (
            max(1.0, float(np.sum(pulls @ covariance * pulls) / expected)) if expected > 0 else 1.0
        )

    def starting_anywhere(self, settings: Settings) -> Settings:
        """For a filter that starts somewhere among the states that this one went through."""
        hidden = self.run.hidden[self.run.settled.any(axis=1)]
        centre = hidden.mean(axis=0)
        spread = (hidden - centre).T @ (hidden - centre) / len(hidden)
        size = np.abs(centre)
        least = np.diag(
            np.clip(10 * settings.hidden_unit, 0.02 * size, 0.1 * size + settings.hidden_unit) ** 2
        )
        doubt = settings.hidden_doubt if self.plant.is_linear else least + 9 * spread
        return replace(settings, hidden_centre=centre, hidden_doubt=doubt)

    def starting_at(self, settings: Settings, row: int) -> Settings:
        """For a filter that is given the rows from this one on, and starts where this one was."""
        row = min(row + self.run.filling, len(self.rows) - 1)
        if self.plant.is_linear or not self.run.settled[row].any():
            return settings
        doubt = np.diag(np.minimum(settings.hidden_unit**2, np.diag(settings.hidden_doubt) / 100))
        return replace(settings, hidden_centre=self.run.hidden[row], hidden_doubt=doubt)

    def departure(self, rows: slice) -> Floats:
        """How far these rows alone would move the parameters from their estimates."""
        JJ, Je = self.normal_equations(rows)
        return (self.solved(JJ, Je)[1] @ Je)[: len(self.width)] * self.values_at(self.distances)[1]

    def settings(self, without: slice | None = None) -> Settings:
        """With the parameters' covariance; or as they would be had some rows been left out."""
        (JJ, Je), count = self.information, len(self.width)
        distances = self.distances
        if without is not None:
            own = self.normal_equations(without)
            moved = self.solved(JJ - own[0], Je - own[1])[0] - self.solved(JJ, Je)[0]
            JJ, distances = JJ - own[0], distances + moved[:count]
        values, steps = self.values_at(distances)
        covariance = self.solved(JJ / self.inflation, Je)[1][:count, :count]
        return replace(self.base, values=values, covariance=covariance * np.outer(steps, steps))
