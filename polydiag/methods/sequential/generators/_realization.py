"""A candidate as statements that run once a sample.

A backward difference is the slope in the middle of the last interval. So that nothing is compared
across half a sample, whatever lies downstream of a differentiator forms a new stage, which works
on the means of the signals over that interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy

from polydiag.methods.sequential.generators._candidates import RESIDUAL, Candidate
from polydiag.methods.sequential.generators._integration import clipped, integrate
from polydiag.methods.sequential.generators._starting import starting_steps
from polydiag.programs import (
    NAN,
    Builder,
    Statement,
    Table,
    Term,
    apply,
    assign,
    input_slot,
    product,
    total,
    when,
    where,
)
from polydiag.solving import EVERYTHING, Frame, needed_steps


@dataclass(frozen=True)
class Settings:
    """How a candidate is discretized and tuned. Times are in samples.

    `held` signals keep their value between samples; others are interpolated, unless `order` is 1.
    `gains` gives the feedback to each of a realization's `dynamic` slots by age, up to `horizon`.
    `starts` are the states' values where the measurements do not give them.
    """

    dt: float
    held: frozenset[str] = frozenset()
    order: int = 2
    substeps: int = 1
    smoothing: float = 0.0
    horizon: int = 0
    gains: tuple[Table, ...] = ()
    starts: tuple[float, ...] = ()
    memory: float | None = field(default=None, compare=False)


def constant_table(value: float) -> Table:
    return Table.of([0, 1], [value, value])


class Realization:
    """The `statements` set `value`, which is NaN until ready; `raw` is it unfiltered and at once.

    With `probing`, the candidate's faults are inputs after the signals. With `ages`, there is
    feedback even if the settings have no gains yet: zeros at those ages hold their place.
    """

    def __init__(
        self,
        candidate: Candidate,
        settings: Settings,
        builder: Builder,
        *,
        probing: bool = False,
        ages: Sequence[float] = (),
    ) -> None:
        self.candidate, self.settings, self.builder = candidate, settings, builder
        self.source = source = candidate._source
        self.system, self.depth = source.system, candidate._stage[RESIDUAL]
        variables = source.model.variables
        self.inputs = {
            variables[name]: builder.label(input_slot(i), name)
            for i, name in enumerate(source.signals)
        }
        self.slack = {
            source.slack[name]: builder.memory()
            for name in candidate.equations
            if probing and name in source.slack
        }
        self.states = {state: builder.memory(f"{state.name} state") for state in candidate._states}
        self.dynamic = list(self.states.values())
        self.start_tables: dict[Any, int] = {}
        self.gain_tables: list[int] = []
        self.measured: set[Any] = set()
        self.value, self.raw = builder.local("value"), builder.local("raw")
        self.is_dynamic = bool(self.states or self.depth)
        self.age = builder.memory("age") if self.is_dynamic else NAN
        self.settling = self.depth + (4 + 2 * len(self.states)) * self.is_dynamic
        self._effects = self._fault_effects() if probing else {}
        self._needs = self._stage_needs()
        self.statements = self._whole(self._stage(0, dict(self.inputs)), ages)

    @property
    def order(self) -> int:
        filters = self.depth * bool(self.settings.smoothing)
        return len(self.states) + len(self.candidate._derivatives) + filters

    def _frame(self, values: dict[Any, Term]) -> Frame:
        fixed = {x: zero for x, zero in self.source.no_slack.items() if x not in self.slack}
        frame = Frame(self.system, self.builder, fixed)
        frame.update(self.slack | values)
        return frame

    def _at(self, symbols: Sequence[Any], stage: int) -> list[Any]:
        return [x for x in symbols if self.candidate._stage[x] == stage]

    def _outside(self, wanted: Sequence[Any]) -> set[Any]:
        return needed_steps(self.candidate._steps, wanted)[1] - self.source.no_slack.keys()

    def _wanted(self, stage: int) -> list[Any]:
        """What a stage must compute: values to differentiate, or at last the residual."""
        if stage < self.depth:
            following = self._at(self.candidate._derivatives, stage + 1)
            return [self.system.shifted(x, -1) for x in following]
        involved = set().union(*(effect.free_symbols for effect in self._effects.values()))
        faults = {self.source.model.variables[name] for name in self.candidate.faults}
        return [RESIDUAL, *self.system.ordered(involved - faults)]

    def _stage_needs(self) -> list[list[Any]]:
        """For each stage, the symbols that the one before must hand to it."""
        handed: list[list[Any]] = [[]]
        for stage in range(self.depth, -1, -1):
            own = self._at(self.candidate._states, stage)
            rates = [self.system.shifted(state, 1) for state in own]
            needs = self._outside(self._wanted(stage) + rates) | set(handed[0])
            needs -= {*own, *self._at(self.candidate._derivatives, stage)}
            handed.insert(0, self.system.ordered(needs))
        return handed

    def _stage(self, stage: int, now: dict[Any, Term]) -> list[Statement]:
        candidate, settings, builder = self.candidate, self.settings, self.builder
        own = {state: self.states[state] for state in self._at(candidate._states, stage)}
        wanted, carried = self._wanted(stage), self._needs[stage + 1]
        driving = self._outside([self.system.shifted(state, 1) for state in own]) - own.keys()
        remembered = {*driving, *carried, *(wanted if stage < self.depth else ())}
        last = {x: builder.memory(f"{x.name} last") for x in self.system.ordered(remembered)}
        self.dynamic += [slot for x, slot in last.items() if self._follows_a_state(x)]

        def held(x: Any) -> bool:
            return settings.order == 1 or (
                stage == 0 and x in self.inputs and x.name in settings.held
            )

        body: list[Statement] = []
        if own:
            ends = {x: (last[x], last[x] if held(x) else now[x]) for x in last if x in driving}
            scheme = settings.dt, settings.order, settings.substeps
            advance = integrate(self._frame({}), candidate._steps, own, ends, *scheme)
            body.append(when(self.age - stage, advance, self._start(own)))
        frame = self._frame(now | own)
        body += frame.compute(candidate._steps, wanted)
        handed = {}
        for x in carried:
            mean = last[x] if held(x) else 0.5 * (last[x] + frame[x])
            handed[x] = builder.kept(mean, body, f"{x.name} mean")
        for x in self._at(candidate._derivatives, stage + 1):
            value = self.system.shifted(x, -1)
            handed[x] = builder.kept((frame[value] - last[value]) * (1 / settings.dt), body, x.name)
        body += [assign(slot, frame[x]) for x, slot in last.items()]
        if stage < self.depth:
            return [*body, when(self.age - stage, self._stage(stage + 1, handed))]
        body.append(assign(self.raw, frame[RESIDUAL]))
        return body + self._fault_statements(frame)

    def _follows_a_state(self, symbol: Any) -> bool:
        upstream = self._outside([symbol])
        slopes = (x for x in upstream if x in self.candidate._derivatives)
        return not upstream.isdisjoint(self.states) or any(
            self._follows_a_state(self.system.shifted(x, -1)) for x in slopes
        )

    def _start(self, own: dict[Any, Term]) -> list[Statement]:
        steps = starting_steps(self.candidate)
        frame = Frame(self.system, self.builder, self.source.no_slack)
        frame.update(self.inputs)
        given = {x for step in steps for x in step.gives}
        self.measured |= given & own.keys()
        body = frame.compute(steps, own)
        starts = dict(zip(self.states, self.settings.starts, strict=False))
        for state, slot in own.items():
            table = constant_table(starts.get(state, self.system.guess(state, 0.0)))
            value = self.builder.lookup(table, 0.0, shared=False)
            self.start_tables[state] = value[1]
            if state in given:
                value = where(apply("finite", frame[state]), frame[state], value)
            body.append(assign(slot, clipped(value, self.system.ranges.get(state, EVERYTHING))))
        return body

    def _fault_effects(self) -> dict[Any, Any]:
        """What the faults add to each equation, in the variables that the candidate computes."""
        source, candidate, effects = self.source, self.candidate, {}
        at_hand = {*candidate._stage, *self.inputs}
        for step in candidate._steps:
            if step.needs - source.no_slack.keys() <= at_hand:
                at_hand.update(step.gives)
        at_hand.update(source.model.variables[name] for name in candidate.faults)
        for name in source.slack.keys() & set(candidate.equations):
            effect = self.system.equations[name] - source.nominal[name]
            absent = effect.free_symbols - at_hand
            typical = {x: sympy.Float(self.system.guess(x, 1.0)) for x in absent}
            effects[source.slack[name]] = effect.xreplace(typical)
        return effects

    def _fault_statements(self, frame: Frame) -> list[Statement]:
        variables, body = self.source.model.variables, list[Statement]()
        for index, name in enumerate(self.candidate.faults if self._effects else ()):
            frame[variables[name]] = input_slot(len(self.inputs) + index)
        for symbol, slot in self.slack.items():
            effect = self.builder.kept(frame.term(self._effects[symbol], body), body)
            body.append(assign(slot, where(apply("finite", effect), effect, 0)))
        return body

    def _whole(self, stages: list[Statement], ages: Sequence[float]) -> list[Statement]:
        """Add the count of samples since the start, feedback, the filter and the guard."""
        settings, builder, age, raw = self.settings, self.builder, self.age, self.raw
        read = [self.inputs[x] for x in self._needs[0]]
        defined = apply("finite", total([raw, *read]))
        if not self.is_dynamic:
            return [*stages, assign(self.value, where(defined, raw, NAN))]
        early, running = [assign(age, age + 1)], []
        tables = settings.gains or [Table.of(ages, [0] * len(ages))] * len(self.dynamic) * bool(
            ages
        )
        for slot, table in zip(self.dynamic, tables, strict=False):
            gain = builder.memory(f"{builder.labels[slot].name} gain")
            scheduled = builder.lookup(table, age, shared=False)
            self.gain_tables.append(scheduled[1])
            early.append(assign(gain, scheduled))
            state = next((x for x, own in self.states.items() if own == slot), None)
            span = self.system.ranges.get(state, EVERYTHING)
            running.append(assign(slot, clipped(slot + gain * raw, span)))
        value = self._filtered(early, running)
        horizon = max(settings.horizon, self.settling + 1, self.depth + 2 * settings.smoothing + 1)
        good = [when(horizon - age, early), *running]
        good.append(assign(self.value, where(age - self.settling, value, NAN)))
        restart = [assign(age, 0), assign(self.value, NAN)]
        return [*[assign(raw, 0)] * bool(self.depth), *stages, when(defined, good, restart)]

    def _filtered(self, early: list[Statement], running: list[Statement]) -> Term:
        """A low-pass for each differentiation, fed gently at first: a start is a step to it."""
        smoothing, value = self.settings.smoothing, self.raw
        if not (self.depth and smoothing):
            return value
        fade = self.builder.memory("ramp")
        slots = [self.builder.memory("smoothed") for _ in range(self.depth)]
        ramp = apply("min", 1, apply("max", 0, self.age - self.depth) * (0.5 / smoothing))
        early.append(assign(fade, product([ramp] * self.depth)))
        early.append(when(1.5 - self.age, [assign(slot, 0) for slot in slots]))
        value = fade * value
        for slot in slots:
            running.append(assign(slot, slot + (value - slot) * (1 / (1 + smoothing))))
            value = slot
        return value
