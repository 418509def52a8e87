"""The classical and the universal Chow-Willsky scheme as design methods."""

from typing import Any

import flint
import numpy as np

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.progress import progress
from polydiag.commissioning import DesignRequest, known_signals
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import WindowFilter
from polydiag.methods.chow_willsky import _parity_window as window
from polydiag.methods.linear.filters import (
    MOST_PRECISE_STATES,
    Sources,
    Space,
    Target,
    assembled,
    continuous_filter,
    default_signatures,
    goal_for,
    leakage_of,
    linear_filter,
    read_horizon,
    stated_noise,
    targets_of,
    time_step,
    with_poles,
)
from polydiag.methods.linear.precise import (
    Balls,
    Relations,
    balls,
    largest,
    rounded,
    value_at,
    within,
)
from polydiag.models import LinearModel

_LONGEST_HORIZON, _MOST_ROWS = 100, 400
_RATING_HORIZON = 8.0
_UNSEEN, _BROKEN = 1e-10, 1e-3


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
        self.horizon, self.request = read_horizon(horizon, _LONGEST_HORIZON), request
        self.universal, self.sources = universal, Sources(model, request.dt, arithmetic)
        if self.sources.model.is_descriptor:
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
        sources, generators = self.sources, []
        targets = targets_of(sources, default_signatures(sources.verdicts), strict=False)
        with progress("Finding parity functions", len(targets)) as advance:
            for number, target in enumerate(targets, 1):
                generators.append(self._checked(target, f"r{number}"))
                advance()
        method = "universal_chow_willsky" if self.universal else "chow_willsky"
        at_rest = (
            "The residuals assume that modes which no input or disturbance reaches are at rest."
        )
        notes = [at_rest] if self.universal else []
        return assembled(sources, self.request, generators, targets, method, notes)

    def _checked(self, target: Target, name: str) -> Any:
        generator = self.sources.precisely(lambda: self._generator(target, name))
        leak = leakage_of(self.sources, generator, target)
        if leak > _BROKEN:
            raise PolydiagError(
                f"The Chow-Willsky scheme breaks down on {self.sources.model.name!r}: {name} leaks "
                f'{leak:.1e} of its fault response. Use method="minimal_basis".'
            )
        return generator

    def _functions(self, target: Target, horizon: int) -> Balls:
        sources = self.sources
        if sources.arithmetic == "float":
            plant = window.plant_of(sources.in_doubles, exact=False)
        elif sources.step is None:
            plant = window.plant_of(sources.model, exact=True)
        else:
            plant = window.precise_plant(sources.system())
        if (horizon + 1) * len(plant.C) > _MOST_ROWS:
            raise PolydiagError(
                f"A horizon of {horizon} stacks more than {_MOST_ROWS} outputs. Give a shorter "
                'one, or use method="minimal_basis".'
            )
        found = window.parity_functions(
            plant, sources.model, target.blind, horizon, universal=self.universal
        )
        return balls(found)

    def _generator(self, target: Target, name: str) -> Any:
        sources, model = self.sources, self.sources.model
        basis = sources.relations(target.blind, self.universal)
        enough = basis.degrees[-1]
        horizon = enough if self.horizon is None else self.horizon
        functions = self._functions(target, horizon)
        if not len(functions):
            raise self._too_short(horizon, enough, list(target.seen))
        relations = self._as_relations(functions, target)
        goal = goal_for(model, target, stated_noise(model))
        step = None if sources.dt is not None else time_step(basis, goal)
        space = Space(
            relations if step is None else relations.in_discrete_time(step), horizon, goal
        )
        # In continuous time, the one repeated pole is at the relations' own typical speed.
        tuned = with_poles(space, np.full(horizon, 0.0 if step is None else 0.8), _RATING_HORIZON)
        early = tuned.ratios[: len(goal.faults)] / goal.sizes
        faint = np.flatnonzero(early <= _UNSEEN * early.max(initial=0))
        if horizon < enough and len(faint):
            raise self._too_short(horizon, enough, [model.faults[goal.faults[k]] for k in faint])
        numerator = tuned.numerator[:, : relations.signals]
        if step is not None:
            return linear_filter(sources, [name], continuous_filter(numerator, tuned.poles, step))
        signals, offset = known_signals(sources.given)
        return WindowFilter(signals, (name,), rounded(numerator / largest(numerator))[None], offset)

    def _as_relations(self, functions: Balls, target: Target) -> Relations:
        model = self.sources.model
        signals = len(model.outputs + model.inputs)
        if self.universal:
            return within(
                list(functions[:, :, :signals]), self.sources.relations(target.blind, False)
            )
        faults = np.arange(signals, signals + len(model.faults))

        def faults_at(point: flint.acb) -> Balls:
            return np.array([value_at(function[:, faults], point) for function in functions])

        return Relations(list(np.delete(functions, faults, axis=2)), signals, faults_at)

    def _too_short(self, horizon: int, enough: int, faults: list[str]) -> PolydiagError:
        if horizon >= enough:
            return PolydiagError(
                f"In floating point the Chow-Willsky scheme finds no parity function of "
                f'{self.sources.model.name!r}, though one exists. Use method="minimal_basis".'
            )
        missed = f"sees {listed(sorted(faults))} as its test must" if faults else "exists"
        return PolydiagError(
            f"With a horizon of {horizon}, no parity function {missed}. A horizon of {enough} does."
        )
