"""Sequential residual generators: an MSO set, a residual equation, and the rest solved in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from polydiag._support.text import Printable, printable
from polydiag.models import EquationModel
from polydiag.solving import Step, System, Unsolvable, make_plan, needed_steps

RESIDUAL = sympy.Dummy("r", real=True)
CAUSALITIES = ("mixed", "integral", "derivative")


class Equations:
    """A model's fault-free equations. Each that a fault enters has a `slack` added to it.

    The slack is zero in a diagnoser. Set to what a fault adds to the equation, it shows how a
    residual answers that fault, without the equation having to be solved again.
    """

    def __init__(self, model: EquationModel, time_limit: float) -> None:
        self.model, self.system = model, System(model, time_limit)
        self.signals = (*model.inputs, *model.outputs)
        healthy = {model.variables[name]: sympy.S.Zero for name in model.faults}
        self.nominal = {name: e.xreplace(healthy) for name, e in self.system.equations.items()}
        self.slack = {
            name: sympy.Dummy(f"slack{index}", real=True)
            for index, (name, expression) in enumerate(self.system.equations.items())
            if not expression.free_symbols.isdisjoint(healthy)
        }
        self.no_slack = dict.fromkeys(self.slack.values(), sympy.S.Zero)
        self.system.ranges.update(dict.fromkeys(self.slack.values(), (0.0, 0.0)))
        self.slackened = {name: e + self.slack.get(name, 0) for name, e in self.nominal.items()}

    def faults_of(self, equations: Sequence[str]) -> tuple[str, ...]:
        present = {variable for name in equations for variable in self.model.structure[name]}
        return tuple(fault for fault in self.model.faults if fault in present)

    def sensors_first(self, equations: Sequence[str]) -> list[str]:
        """Measurement equations make the best residual equations: their noise enters plainly."""
        outputs, structure = set(self.model.outputs), self.model.structure
        return sorted(equations, key=lambda name: outputs.isdisjoint(structure[name]))


@dataclass(frozen=True, eq=False, repr=False)
class Candidate(Printable):
    """One sequential residual generator. It prints as its computation sequence.

    Attributes
    ----------
    equations : tuple of str
        The MSO set.
    residual_equation : str
        The equation that is checked; the others give the unknowns.
    faults : tuple of str
        The faults that it may react to.
    causality : str
        "algebraic", "integral", "derivative" or "mixed".
    """

    equations: tuple[str, ...]
    residual_equation: str
    faults: tuple[str, ...]
    _source: Equations
    _steps: tuple[Step, ...]
    _states: tuple[Any, ...]
    _derivatives: tuple[Any, ...]
    _stage: dict[Any, int] = field(default_factory=dict)

    @property
    def causality(self) -> str:
        kinds = ("algebraic", "integral", "derivative", "mixed")
        return kinds[bool(self._states) + 2 * bool(self._derivatives)]

    @property
    def name(self) -> str:
        others = (name for name in self.equations if name != self.residual_equation)
        return f"{self.residual_equation} | {' '.join(others)}".rstrip()

    @cached_property
    def sequence(self) -> tuple[str, ...]:
        """The computation, a line for each step."""
        system, text = self._source.system, _Printer(self._source).line
        wanted = [RESIDUAL, *(system.shifted(x, 1) for x in self._states)]
        wanted += [system.shifted(x, -1) for x in self._derivatives]
        lines = [(x, f"{x.name} := integral of {system.shifted(x, 1).name}") for x in self._states]
        lines += [
            (x, f"{x.name} := slope of {system.shifted(x, -1).name}") for x in self._derivatives
        ]
        for step in needed_steps(self._steps, wanted)[0]:
            where = f"  ({', '.join(step.equations)})"
            last = max(step.gives, key=lambda x: self._stage.get(x, -1))
            if step.tears:
                checks = ", ".join(f"{text(check)} = 0" for check in step.checks)
                guessed = ", ".join(x.name for x in step.tears)
                lines.append((last, f"{guessed} := root of {checks}{where}"))
            lines += [(last, f"{x.name} := {text(formula)}{where}") for x, formula in step.formulas]
        return tuple(
            line for _, line in sorted(lines, key=lambda pair: self._stage.get(pair[0], 0))
        )

    def __str__(self) -> str:
        head = f"Candidate {self.name}: {self.causality}; reacts to {', '.join(self.faults) or '-'}"
        return "\n  ".join(map(printable, [head, *self.sequence]))


@dataclass(frozen=True)
class Dropped:
    """A choice of set and residual equation that gives no usable generator, and why."""

    equations: tuple[str, ...]
    residual_equation: str
    reason: str


def make_candidate(
    source: Equations, equations: tuple[str, ...], residual: str, causality: str
) -> Candidate | Dropped:
    try:
        candidate = _candidate(source, equations, residual)
    except Unsolvable as error:
        return Dropped(equations, residual, str(error))
    if causality != "mixed" and candidate.causality not in ("algebraic", causality):
        reason = f"it needs {candidate.causality} causality, and {causality} was asked for"
        return Dropped(equations, residual, reason)
    return candidate


def _candidate(source: Equations, equations: tuple[str, ...], residual: str) -> Candidate:
    system = source.system
    if unwritten := [name for name in equations if name not in source.nominal]:
        raise Unsolvable(f"only the structure of {', '.join(unwritten)} is given")
    check = source.slackened[residual]
    others = {name: source.slackened[name] for name in equations if name != residual}
    plan = make_plan(system, others, source.signals, wanted=check.free_symbols)
    steps = (*plan.steps, Step((residual,), ((RESIDUAL, check),)))
    needs = {x: step.needs for step in steps for x in step.gives}
    needs |= {x: {system.shifted(x, 1)} for x in plan.states}
    needs |= {x: {system.shifted(x, -1)} for x in plan.derivatives}
    used = [RESIDUAL]
    for symbol in used:
        used += [x for x in needs.get(symbol, ()) if x not in used]
    if free := [x.name for x in plan.free if x in used]:
        raise Unsolvable(f"without faults, nothing determines {', '.join(free)}")
    if not any(source.model.variables[name] in used for name in source.signals):
        raise Unsolvable("it reads no known signal")
    states, derivatives = (
        tuple(x for x in xs if x in used) for xs in (plan.states, plan.derivatives)
    )
    stage = _stages({x: needs.get(x, set()) for x in used}, derivatives)
    faults = source.faults_of(equations)
    return Candidate(equations, residual, faults, source, steps, states, derivatives, stage)


def _stages(needs: dict[Any, set[Any]], derivatives: Sequence[Any]) -> dict[Any, int]:
    """How many differentiators, one after another, lie upstream of each symbol."""
    stage = dict.fromkeys(needs, 0)
    while True:
        before = dict(stage)
        for symbol in reversed(needs):
            upstream = max((stage[x] for x in needs[symbol]), default=0)
            stage[symbol] = upstream + (symbol in derivatives)
        if stage == before:
            return stage
        if looping := [x.name for x in derivatives if stage[x] > len(derivatives)]:
            raise Unsolvable(f"{looping[0]} would have to be differentiated inside a loop")


class _Printer(StrPrinter):
    """Formulas as a user would write them."""

    def __init__(self, source: Equations) -> None:
        super().__init__()
        self.source, self.functions = source, list(source.model.functions)

    def line(self, expression: Any) -> str:
        return str(self.doprint(expression.xreplace(self.source.no_slack)))

    def _print_Dummy(self, symbol: Any) -> str:
        return str(symbol.name)

    def _print_Function(self, call: Any) -> str:
        kind, arguments = call.func.__name__, [self._print(item) for item in call.args]
        if kind in ("Call", "InverseCall"):
            name = self.functions[int(call.args[0])] + ("" if kind == "Call" else "_inverse")
            return f"{name}({', '.join(arguments[1:])})"
        if kind == "SignedPower":
            return f"(sign({arguments[0]})*abs({arguments[0]})**({arguments[1]}))"
        return f"({arguments[0]})" if kind == "Provided" else str(super()._print_Function(call))
