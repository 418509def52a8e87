"""Where a design gets its relations: exact data, precise sampling, or the floating staircase."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import flint
import numpy as np

from polydiag._support.errors import PolydiagError, listed
from polydiag.algebra import PolyMatrix
from polydiag.methods.linear.filters._plan import Faults, Target, require_relations, target_for
from polydiag.methods.linear.filters._state_space_bases import (
    Basis,
    basis_of,
    basis_with_every_mode,
    tustin_image,
)
from polydiag.methods.linear.precise import PreciseSystem, PrecisionLost, Relations, precision
from polydiag.methods.linear.relations import (
    ObservableForm,
    Verdicts,
    choose_arithmetic,
    float_plant,
    observable_form,
    parity_basis,
    verdicts_of,
)
from polydiag.models import LinearModel

MOST_PRECISE_STATES = 64  # high precision costs about n^4, so doubles take over from here
_MOST_STATES_ON_REQUEST = 128
_MOST_BITS = 2**14
Result = TypeVar("Result")


class Sources:
    """A model as a design sees it. `model` is continuous wherever a continuous one is known."""

    def __init__(self, model: LinearModel, dt: float | None, arithmetic: str) -> None:
        _require_numbers(model)
        self.given, self.model, self.dt = model, model.continuous or model, dt
        self.step = None if dt is None or self.model.dt else Fraction(repr(dt))
        self.arithmetic, self.reason = choose_arithmetic(self.model, arithmetic)
        if self.model.states > MOST_PRECISE_STATES and self.arithmetic == "exact" != arithmetic:
            self.arithmetic = "float"
            self.reason = f"With {self.model.states} states, the filters were made in doubles."
        if self.arithmetic == "exact" and self.step is not None:
            _require_affordable(self.model.states, 'arithmetic="exact" with dt')
        self.verdicts = verdicts_of(self.model, arithmetic)
        require_relations(self.verdicts)
        self._bits = 400 + 20 * min(self.model.states, MOST_PRECISE_STATES)
        self._kept: dict[tuple[Any, ...], Any] = {}

    @cached_property
    def in_doubles(self) -> LinearModel:
        """The model in the filters' own time."""
        return self.given if self.dt is None else self.given.sample(self.dt)

    def precisely(self, work: Callable[[], Result]) -> Result:
        """Do the work in ball arithmetic, with more bits until its results are certain."""
        bits = self._bits
        while bits <= _MOST_BITS:
            try:
                with precision(bits):
                    result = work()
            except PrecisionLost:
                bits *= 2
            else:
                self._bits = bits
                return result
        raise OutOfBits(
            f"The relations of {self.model.name!r} are not settled by {_MOST_BITS} bits of "
            'precision. Rescale the model, change dt, or use arithmetic="float".'
        )

    def cached(self, make: Callable[[], Result], *key: Any) -> Result:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def target(self, wanted: Faults) -> Target:
        return target_for(wanted, self.verdicts, None if self.step is None else self._seen_sampled)

    def _seen_sampled(self, blind: Sequence[str]) -> Faults:
        if self.arithmetic == "exact":
            return self.precisely(lambda: self.system().seen(self._from_system(blind)))
        model = self.in_doubles
        return self.cached(lambda: Verdicts(model, float_plant(model)), "sampled").seen(blind)

    def system(self) -> PreciseSystem:
        return self.cached(lambda: PreciseSystem(self.model, self.step), "system")

    def _from_system(self, blind: Sequence[str]) -> Relations:
        key = "relations", frozenset(blind), flint.ctx.prec
        return self.cached(lambda: self.system().relations(blind), *key)

    def form(self, blind: Sequence[str]) -> ObservableForm:
        return self.cached(lambda: observable_form(self.in_doubles, blind), "form", *blind)

    @cached_property
    def _stand_in(self) -> tuple[LinearModel, float | None]:
        """The model that filters are made for in doubles, and the speed of any Tustin's map."""
        wanted = self.dt is None and self.model.is_descriptor
        return (tustin_image(self.model) if wanted else None) or (self.in_doubles, None)

    def basis(self, blind: Sequence[str], *, every_mode: bool = False) -> Basis:
        """The whole basis in state space. `every_mode` keeps those that seem unobservable."""
        model, speed = self._stand_in
        own = [model.faults[self.model.faults.index(fault)] for fault in blind]
        if every_mode and not model.is_descriptor:
            basis = basis_with_every_mode(model, own)
        else:
            form = self.form(blind) if speed is None else observable_form(model, own)
            basis = basis_of(form, discrete=model.dt is not None)
        return basis._replace(speed=speed or basis.speed)

    def relations(self, blind: Sequence[str], zero_state: bool) -> Relations:
        route = self.exact_relations if self.arithmetic == "exact" else self.rounded_relations
        return route(blind, zero_state)

    def exact_relations(self, blind: Sequence[str], zero_state: bool) -> Relations:
        """With the data taken as exact. Call this within `precisely`."""
        if self.step is not None or self.arithmetic == "float":
            general = self._from_system(blind)
            if not zero_state or not general.rows:
                return general
            return general.spanning(self.system().rows_from_rest(blind))
        matrix = self.cached(lambda: _exact_matrix(self.model, blind), "exact", *blind)
        general = Relations.from_exact(matrix, self.model)
        if not zero_state:
            return general
        basis = parity_basis(self.model, blind, "zero", arithmetic="exact")
        return general.spanning(basis.matrix)

    def rounded_relations(self, blind: Sequence[str], zero_state: bool) -> Relations:
        """With ranks decided to within the data's rounding. Call this within `precisely`."""
        _require_affordable(len(self.form(blind).A), "poles, combination or initial_state")
        key = "rounded", flint.ctx.prec, *blind
        general = self.cached(lambda: Relations.from_form(self.form(blind)), *key)
        if not zero_state or not general.rows:
            return general
        model = self.in_doubles
        rest = self.cached(lambda: observable_form(model, blind, zero_state=True), "rest", *blind)
        return general.spanning(Relations.from_form(rest).rows)

    def relations_in_doubles(self, blind: Sequence[str], _: bool) -> Relations:
        """The floating back end's own coefficients, which cost little and do for low degrees."""
        model = self.in_doubles
        basis = self.cached(lambda: parity_basis(model, blind, arithmetic="float"), "low", *blind)
        if not basis.has_coefficients:
            return Relations([], 0, lambda _: np.zeros(0))
        process = model.noise.entry(0).shape[1]
        unknown = PolyMatrix.zeros(len(basis.degrees), process, model.variable)
        rows = PolyMatrix.hstack(basis.matrix, basis.fault_matrix, unknown)
        return Relations.from_exact(rows, model)


def _require_numbers(model: LinearModel) -> None:
    if model.symbols:
        raise PolydiagError(
            f"A filter needs numbers, but the parameters {listed(map(str, model.symbols))} are "
            f"symbolic. Give them values with model.substitute({model.symbols[0]}=...)."
        )


def _exact_matrix(model: LinearModel, blind: Sequence[str]) -> PolyMatrix:
    """The exact basis on the known signals, the faults and the process noise."""
    if model.noise.Bv is not None:
        # Process noise rides along as further faults. Fresh names keep clear of the user's.
        places = [model.faults.index(name) for name in blind]
        given = {x: model.symbolic(x) for x in ("A", "E", "Bu", "Bd", "C", "Du", "Dd")}
        Bv = model.noise.Bv
        model = LinearModel(
            **given,
            Bf=np.hstack([model.symbolic("Bf"), Bv]),
            Df=np.hstack([model.symbolic("Df"), np.zeros((len(model.outputs), Bv.shape[1]), int)]),
            dt=model.exact_dt,
        )
        blind = [model.faults[place] for place in places]
    basis = parity_basis(model, blind, arithmetic="exact")
    return PolyMatrix.hstack(basis.matrix, basis.fault_matrix)


def _require_affordable(states: int, cause: str) -> None:
    if states > _MOST_STATES_ON_REQUEST:
        raise PolydiagError(
            f"Giving {cause} takes high precision, which is limited to {_MOST_STATES_ON_REQUEST} "
            f"states, and here there are {states}. Leave that out, or reduce the model."
        )


class OutOfBits(PolydiagError):
    """Ball arithmetic gave up; another route may yet do."""
