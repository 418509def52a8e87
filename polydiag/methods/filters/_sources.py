"""Where a design gets its relations: exact data, precise sampling, or the floating staircase."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import flint
import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.methods.filters import _relations as relations
from polydiag.methods.filters._balls import PrecisionLost
from polydiag.methods.filters._injection import System
from polydiag.methods.filters._innovations import Basis
from polydiag.methods.filters._options import require_numbers
from polydiag.methods.filters._plan import Faults, Target, require_relations, target_for
from polydiag.methods.filters._relations import PreciseSystem, Relations
from polydiag.methods.filters._tustin import central_speed, to_discrete
from polydiag.methods.linear._arithmetic import choose_arithmetic
from polydiag.methods.linear._float_plant import float_plant
from polydiag.methods.linear._observable import ObservableForm, checked_form, observable_form
from polydiag.methods.linear._parity_basis import parity_basis
from polydiag.methods.linear._signals import unknown_columns
from polydiag.methods.linear._verdicts import Verdicts, verdicts_of
from polydiag.models._linear import LinearModel
from polydiag.models._matrix import Matrix
from polydiag.models._numbers import EPSILON
from polydiag.models._sampling import explicit_form

MOST_PRECISE_STATES = 80  # high precision costs about n^4, so doubles take over from here
_MOST_BITS = 2**14
Result = TypeVar("Result")


class Sources:
    """A model as a design sees it. `model` is continuous wherever a continuous one is known."""

    def __init__(self, model: LinearModel, dt: float | None, arithmetic: str) -> None:
        require_numbers(model)
        self.given, self.model, self.dt = model, model.continuous or model, dt
        self.step = None if dt is None or self.model.dt else Fraction(repr(dt))
        self.arithmetic, self.reason = choose_arithmetic(self.model, arithmetic)
        if self.model.states > MOST_PRECISE_STATES and self.arithmetic == "exact" != arithmetic:
            self.arithmetic = "float"
            self.reason = f"With {self.model.states} states, the filters were made in doubles."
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
                with flint.ctx.workprec(bits):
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

    def _cached(self, make: Callable[[], Result], *key: Any) -> Result:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def target(self, wanted: Faults) -> Target:
        return target_for(wanted, self.verdicts, None if self.step is None else self._seen_sampled)

    def _seen_sampled(self, blind: Sequence[str]) -> Faults:
        if self.arithmetic == "exact":
            return self.precisely(lambda: self.system().seen(self._from_system(blind)))
        model = self.in_doubles
        return self._cached(lambda: Verdicts(model, float_plant(model)), "sampled").seen(blind)

    def system(self) -> PreciseSystem:
        return self._cached(lambda: PreciseSystem(self.model, self.step), "system", flint.ctx.prec)

    def _from_system(self, blind: Sequence[str]) -> Relations:
        key = "relations", frozenset(blind), flint.ctx.prec
        return self._cached(lambda: self.system().relations(blind), *key)

    def form(self, blind: Sequence[str]) -> ObservableForm:
        return self._cached(lambda: observable_form(self.in_doubles, blind), "form", *blind)

    def basis(self, blind: Sequence[str]) -> Basis:
        """The whole basis in state space, for filters made in doubles."""
        image = None if self.dt is not None else self._tustin_image
        if image is None:
            return basis_of(self.form(blind), discrete=self.dt is not None)
        model, speed = image
        form = observable_form(model, [model.faults[self.model.faults.index(f)] for f in blind])
        return basis_of(form, discrete=True)._replace(speed=speed)

    @cached_property
    def _tustin_image(self) -> tuple[LinearModel, float] | None:
        """Of a regular descriptor model. Its faults are the model's, then the process noise."""
        model = self.model
        if not model.is_descriptor:
            return None
        try:
            speed = central_speed(explicit_form(model).A)
        except PolydiagError:
            return None
        Bv = np.zeros((model.states, 0)) if model.noise.Bv is None else model.noise.Bv
        B = np.hstack([model.Bu, model.Bd, model.Bf, Bv])
        D = np.hstack([model.Du, model.Dd, model.Df, np.zeros((len(model.C), Bv.shape[1]))])
        A, B, C, D = to_discrete(System(model.A, B, model.C, D), speed, model.E)
        edges = np.cumsum([len(model.inputs), len(model.disturbances)])
        parts = [A, C, *np.hsplit(B, edges), *np.hsplit(D, edges)]
        letters, rounding = (
            ("A", "C", "Bu", "Bd", "Bf", "Du", "Dd", "Df"),
            max(model.rounding, EPSILON),
        )
        given = {
            letter: Matrix(part, rounding) for letter, part in zip(letters, parts, strict=True)
        }
        return LinearModel(**given, dt=1, name=model.name), speed

    def relations(self, blind: Sequence[str], zero_state: bool) -> Relations:
        route = self.exact_relations if self.arithmetic == "exact" else self.rounded_relations
        return route(blind, zero_state)

    def exact_relations(self, blind: Sequence[str], zero_state: bool) -> Relations:
        """With the data taken as exact. Call this within `precisely`."""
        if self.step is not None:
            general = self._from_system(blind)
            if not zero_state or not general.rows:
                return general
            return relations.within(self.system().rows_from_rest(blind), general)
        matrix = self._cached(lambda: relations.exact_matrix(self.model, blind), "exact", *blind)
        general = relations.from_exact(matrix, self.model)
        if not zero_state:
            return general
        basis = parity_basis(self.model, blind, "zero", arithmetic="exact")
        return relations.from_matrix(basis.matrix, general)

    def rounded_relations(self, blind: Sequence[str], zero_state: bool) -> Relations:
        """With ranks decided to within the data's rounding. Call this within `precisely`."""
        key = "rounded", flint.ctx.prec, *blind
        general = self._cached(lambda: relations.from_form(self.form(blind)), *key)
        if not zero_state or not general.rows:
            return general
        rest = self._cached(lambda: form_from_rest(self.in_doubles, blind), "rest", *blind)
        rows = [row[:, : general.signals] for row in relations.from_form(rest).rows]
        return relations.within(rows, general)


class OutOfBits(PolydiagError):
    """Ball arithmetic gave up; another route may yet do."""


def basis_of(form: ObservableForm, *, discrete: bool) -> Basis:
    B, D = np.hstack([form.Bz, form.Bf, form.Bv]), np.hstack([form.Dz, form.Df, form.Dv])
    system, speed = System(form.A, B, form.C, D), None if discrete else central_speed(form.A)
    return Basis(system if speed is None else to_discrete(system, speed), form.Dz.shape[1], speed)


def form_from_rest(model: LinearModel, blind: Sequence[str]) -> ObservableForm:
    plant, unknown = float_plant(model), unknown_columns(model, blind)
    return checked_form(plant, plant.reduce(unknown, [], zero_state=True), unknown)
