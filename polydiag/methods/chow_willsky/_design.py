"""The classical and the universal Chow-Willsky scheme as design methods."""

from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.fields import whole_or_none
from polydiag._support.progress import progress
from polydiag.commissioning import DesignRequest, known_signals
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import WindowFilter
from polydiag.methods.chow_willsky import _parity_window as window
from polydiag.methods.linear.filters import (
    MOST_PRECISE_STATES,
    LinearDesign,
    Target,
    time_step,
    with_poles,
)
from polydiag.methods.linear.precise import Relations, balls
from polydiag.models import LinearModel

_LONGEST_HORIZON, _MOST_ROWS = 100, 400
_RATING_HORIZON = 8.0
_UNSEEN, _BROKEN = 1e-10, 1e-3
_AT_REST = "The residuals assume that modes which no input or disturbance reaches are at rest."


def design_classical(
    model: LinearModel,
    request: DesignRequest,
    *,
    arithmetic: str = "auto",
    horizon: int | None = None,
) -> Diagnoser:
    """Parity functions over a window, which hold for any initial state.

    Parameters
    ----------
    arithmetic : {"auto", "exact", "float"}
        Where a continuous model is sampled, "exact" means as many bits as the result needs.
    horizon : int, optional
        The highest power, one less than the window. By default the least that spans all relations.

    References
    ----------
    Chow and Willsky (1984), as described in section 5.2 of Nyberg and Frisk (1999).
    """
    return _Scheme(model, request, arithmetic, horizon, universal=False).diagnoser()


def design_universal(
    model: LinearModel,
    request: DesignRequest,
    *,
    arithmetic: str = "auto",
    horizon: int | None = None,
) -> Diagnoser:
    """As `design_classical`, but taking modes that no input or disturbance reaches to be at rest.

    References
    ----------
    Nyberg and Nielsen (1997), as described in section 5.2 of Nyberg and Frisk (1999).
    """
    return _Scheme(model, request, arithmetic, horizon, universal=True).diagnoser()


class _Scheme:
    def __init__(
        self,
        model: LinearModel,
        request: DesignRequest,
        arithmetic: str,
        horizon: Any,
        *,
        universal: bool,
    ) -> None:
        self.horizon = whole_or_none(horizon, 0, _LONGEST_HORIZON, "horizon")
        self.universal, self.design = universal, LinearDesign(model, request, arithmetic)
        if self.design.model.is_descriptor:
            raise PolydiagError(
                f"The Chow-Willsky scheme needs E = I, and {model.name!r} is a descriptor model. "
                'Use method="minimal_basis" or "singular_parity".'
            )
        if model.states > MOST_PRECISE_STATES:
            raise PolydiagError(
                f"The Chow-Willsky scheme is limited to {MOST_PRECISE_STATES} states, and "
                f'{model.name!r} has {model.states}. Use method="minimal_basis".'
            )

    def diagnoser(self) -> Diagnoser:
        design, generators = self.design, []
        targets = design.targets()
        with progress("Finding parity functions", len(targets)) as advance:
            for number, target in enumerate(targets, 1):
                generators.append(self._checked(target, f"r{number}"))
                advance()
        method = "universal_chow_willsky" if self.universal else "chow_willsky"
        notes = [_AT_REST] if self.universal else []
        return design.diagnoser(generators, targets, method, notes)

    def _checked(self, target: Target, name: str) -> Any:
        generator = self.design.precisely(lambda: self._generator(target, name))
        leak = self.design.leakage(generator, target)
        if leak > _BROKEN:
            raise PolydiagError(
                f"The Chow-Willsky scheme breaks down on {self.design.model.name!r}: {name} leaks "
                f'{leak:.1e} of its fault response. Use method="minimal_basis".'
            )
        return generator

    def _functions(self, target: Target, horizon: int) -> np.ndarray:
        design = self.design
        if design.arithmetic == "float":
            plant = window.plant_of(design.in_doubles, exact=False)
        elif design.step is None:
            plant = window.plant_of(design.model, exact=True)
        else:
            plant = window.precise_plant(design.system())
        if (horizon + 1) * len(plant.C) > _MOST_ROWS:
            raise PolydiagError(
                f"A horizon of {horizon} stacks more than {_MOST_ROWS} outputs. Give a shorter "
                'one, or use method="minimal_basis".'
            )
        found = window.parity_functions(
            plant, design.model, target.blind, horizon, universal=self.universal
        )
        return balls(found)

    def _generator(self, target: Target, name: str) -> Any:
        design, model = self.design, self.design.model
        basis = design.relations(target.blind, self.universal)
        enough = basis.degrees[-1]
        horizon = enough if self.horizon is None else self.horizon
        functions = self._functions(target, horizon)
        if not len(functions):
            raise self._too_short(horizon, enough, list(target.seen))
        relations = self._as_relations(functions, target)
        goal = design.goal(target, design.noise)
        step = None if design.dt is not None else time_step(basis, goal)
        relations = relations if step is None else relations.in_discrete_time(step)
        # In continuous time, the one repeated pole is at the relations' own typical speed.
        poles = np.full(horizon, 0.0 if step is None else 0.8)
        tuned = with_poles(relations, poles, goal, _RATING_HORIZON)
        early = tuned.ratios[: len(goal.faults)] / goal.sizes
        faint = np.flatnonzero(early <= _UNSEEN * early.max(initial=0))
        if horizon < enough and len(faint):
            raise self._too_short(horizon, enough, [model.faults[goal.faults[k]] for k in faint])
        if step is not None:
            return design.filter([name], tuned.realized(step))
        signals, offset = known_signals(design.given)
        return WindowFilter(signals, (name,), tuned.row.window()[None], offset)

    def _as_relations(self, functions: np.ndarray, target: Target) -> Relations:
        if self.universal:
            return self.design.relations(target.blind, False).spanning(list(functions))
        model = self.design.model
        signals = len(model.outputs + model.inputs)
        return Relations.split(list(functions), signals, len(model.faults), trim=False)

    def _too_short(self, horizon: int, enough: int, faults: list[str]) -> PolydiagError:
        if horizon >= enough:
            return PolydiagError(
                f"In floating point the Chow-Willsky scheme finds no parity function of "
                f'{self.design.model.name!r}, though one exists. Use method="minimal_basis".'
            )
        missed = f"sees {listed(sorted(faults))} as its test must" if faults else "exists"
        return PolydiagError(
            f"With a horizon of {horizon}, no parity function {missed}. A horizon of {enough} does."
        )
