"""`Diagnoser`: what every method ends in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.linalg

from polydiag._support import fields
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import model_name, signal_names
from polydiag._support.text import Printable, printable, table
from polydiag.diagnosis._monitor import Monitor
from polydiag.diagnosis._result import Result
from polydiag.diagnosis.decision import Decision
from polydiag.diagnosis.generators import Generator, restored
from polydiag.diagnosis.kalman import KalmanBank


@dataclass(frozen=True, eq=False, repr=False)
class Diagnoser(Printable):
    """Residual generators and the decision taken on them. `design` and `fit` make one.

    Attributes
    ----------
    signals, faults : tuple of str
        The known signals that it reads, and the faults that it can name.
    dt : float or None
        The sample time that a log must have. With None, any forward steps will do, and one longer
        than `longest_step` is a gap.
    checks : dict
        What was measured to verify the design, such as ``leakage``.
    notes : tuple of str
        What the design chose or left out, in words.
    details : dict
        Plain data particular to the method.
    units, descriptions : dict
        Text for those signals and faults that have it.
    levels : dict
        For a signal that a log holds as text, its words. Each is read as its place in the list.
    """

    signals: tuple[str, ...]
    faults: tuple[str, ...]
    dt: float | None
    generators: tuple[Generator, ...]
    decision: Decision
    method: str
    name: str = "model"
    checks: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    longest_step: float | None = None
    units: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    coverage: Generator | None = None  # a residual of it beyond 1 marks a sample as unfamiliar
    companion: "Diagnoser | None" = None  # a Kalman bank that ranks faults, and bridges gaps
    companion_names: bool = True  # if not, it ranks only while it stands in

    def __post_init__(self) -> None:
        fields.settle(
            self,
            signals=signal_names(self.signals, "signals"),
            faults=signal_names(self.faults, "faults"),
            dt=fields.positive_or_none(self.dt, "dt"),
            longest_step=fields.positive_or_none(self.longest_step, "longest_step"),
            generators=tuple(self.generators),
            method=str(self.method),
            companion_names=bool(self.companion_names),
            name=model_name(self.name),
            checks={str(k): fields.real(v, f"The check {k!r}") for k, v in self.checks.items()},
            notes=tuple(map(str, self.notes)),
            details=fields.plain(dict(self.details)),
            units={str(key): str(text) for key, text in self.units.items()},
            descriptions={str(key): str(text) for key, text in self.descriptions.items()},
            levels={str(key): [*map(str, words)] for key, words in self.levels.items()},
        )
        readers = [*self.generators, *filter(None, [self.coverage])]
        needed = {signal for generator in readers for signal in generator.signals}
        if not self.signals or not needed <= set(self.signals):
            raise PolydiagError("A diagnoser must have signals, all that its generators read.")
        shape = len(signal_names(self.residuals, "residuals")), len(self.faults)
        if shape != (len(self.decision.scale), self.decision.signature.shape[1]):
            raise PolydiagError("A diagnoser's decision does not fit its residuals and faults.")
        if self.coverage and self.decision.widest is not None:
            self.decision.kernel_values(coverage=self.coverage)  # checks that they fit
        if (bank := self.kalman_bank) and bank.values["causes"] != len(self.faults):
            raise PolydiagError("A diagnoser's Kalman bank does not fit its faults.")
        if (other := self.companion) and not (
            other.kalman_bank
            and other.faults == self.faults
            and set(other.signals) <= set(self.signals)
        ):
            raise PolydiagError("A companion must be a Kalman bank for its signals and faults.")

    @property
    def residuals(self) -> tuple[str, ...]:
        """The residuals' names."""
        return tuple(name for generator in self.generators for name in generator.residuals)

    @property
    def tests(self) -> tuple[str, ...]:
        """The tests' names. A test compares one residual, or a group, with a threshold."""
        return tuple(test.name for test in self.decision.tests)

    @property
    def order(self) -> int:
        """The number of states in all generators together."""
        return sum(generator.order for generator in self.generators)

    @cached_property
    def settling(self) -> int:
        """How many samples its own residuals are not ready, at the start and after a restart."""
        return max(generator.startup for generator in self.generators)

    @property
    def startup(self) -> int:
        """How many samples have no verdict, at the start and after a long gap."""
        return min(self.settling, self.companion.startup) if self.companion else self.settling

    @cached_property
    def kalman_bank(self) -> KalmanBank | None:
        """Its generator, if that is a Kalman bank."""
        lone = self.generators[0] if len(self.generators) == 1 else None
        return lone if isinstance(lone, KalmanBank) else None

    @cached_property
    def diagnoses(self) -> tuple[str, ...]:
        """All that it can name: the faults, and with ``simultaneous=2`` their pairs."""
        bank = (self.companion or self).kalman_bank
        return bank.set_names(self.faults) if bank else self.faults

    @property
    def rehearsal(self) -> pd.DataFrame | None:
        """What it made of each fault, at its stated size, added to the fault-free log.

        `detected` and `named` are shares of the faulty samples, `delay` is in seconds, and
        `smallest` is the least size found; infinity is never. None where there was no rehearsal.
        """
        if "rehearsal" not in self.details:
            return None
        columns = ["detected", "named", "delay", "smallest"]
        rows = pd.DataFrame.from_dict(self.details["rehearsal"], "index", float, columns)
        return rows.fillna(np.inf).rename_axis("fault")

    @cached_property
    def bridges_gaps(self) -> bool:
        """Whether its own tests go on while some signals are missing."""
        return all(generator.bridges_gaps for generator in self.generators)

    @property
    def signature(self) -> pd.DataFrame:
        """A row per test and a column per fault: 1 where the test may react to the fault."""
        flags = self.decision.signature.astype(int)
        return pd.DataFrame(flags, index=list(self.tests), columns=list(self.faults))

    @property
    def thresholds(self) -> pd.Series:
        """What `result.statistics` must exceed, for each test."""
        return pd.Series(self.decision.required_thresholds(), list(self.tests), name="threshold")

    def run(self, log: Any) -> Result:
        """Diagnose a log: a DataFrame or a mapping of arrays, matched to `signals` by name."""
        return self.stream()._run(log, last=True)

    def stream(self) -> Monitor:
        """A monitor whose `step` and `run` give, piece by piece, the numbers of one whole run."""
        return Monitor(self)

    def calibrate(self, normal: Any, false_alarm: float | str = 0.01, *, rule: Any = None) -> Self:
        """A copy with thresholds set anew, for `rule`, from a fault-free log not used before."""
        # The one call upwards: thresholds are set in one place, which needs this package.
        commissioning = import_module("polydiag.commissioning")
        return commissioning.calibrated_anew(self, normal, false_alarm, rule)

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D of linear filters, from `signals` less their offsets to residuals."""
        parts = []
        for generator in self.generators:
            if not hasattr(generator, "state_space"):
                raise PolydiagError(
                    f"A {self.method} diagnoser is not linear, so it has no matrices."
                )
            A, B, C, D = generator.state_space()
            spread = np.eye(len(self.signals))[[self.signals.index(s) for s in generator.signals]]
            parts.append((A, B @ spread, C, D @ spread))
        As, Bs, Cs, Ds = zip(*parts, strict=True)
        diagonal = scipy.linalg.block_diag
        return diagonal(*As), np.vstack(Bs), diagonal(*Cs), np.vstack(Ds)

    def to_scipy(self) -> Any:
        """The linear filters as one `scipy.signal.StateSpace`."""
        from scipy.signal import StateSpace

        step = self._step_for_others()
        return StateSpace(*self.state_space(), **({"dt": step} if step else {}))

    def to_control(self) -> Any:
        """The linear filters as one python-control system, with named signals."""
        try:
            import control
        except ImportError:
            raise PolydiagError("This needs python-control: pip install control.") from None
        # python-control keeps the dot for naming subsystems.
        inputs, outputs = (
            [n.replace(".", "_") for n in ns] for ns in (self.signals, self.residuals)
        )
        A, B, C, D = self.state_space()
        step = self._step_for_others()
        return control.ss(A, B, C, D, step, inputs=inputs, outputs=outputs[: len(C)])

    def _step_for_others(self) -> float:
        """dt as both libraries spell it: 0 for continuous, True for an unstated sample time."""
        return self.dt or any(g.kind == "window_filter" for g in self.generators)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data. `polydiag.save` adds the format's version."""
        nested = ("generators", "decision", "coverage", "companion")
        own = {k: None if k in nested else getattr(self, k) for k in self.__dataclass_fields__}
        return fields.plain(own | {
            "generators": [generator.stored() for generator in self.generators],
            "decision": self.decision.to_dict(),
            "coverage": self.coverage and self.coverage.stored(),
            "companion": self.companion and self.companion.to_dict(),
        })  # fmt: skip

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{
            **data,
            "generators": [restored(item) for item in data["generators"]],
            "decision": Decision.from_dict(data["decision"]),
            "coverage": data.get("coverage") and restored(data["coverage"]),
            "companion": data.get("companion") and cls.from_dict(data["companion"]),
        })  # fmt: skip

    def __str__(self) -> str:
        decision = self.decision
        step = "" if self.dt is None else f", dt = {self.dt:g}"
        lines = [
            f"Diagnoser for {self.name!r} by {printable(self.method)}: {len(self.residuals)} "
            f"residual(s), order {self.order}, start-up {self.startup} sample(s){step}",
        ]
        limits = ["-"] * len(self.tests) if decision.thresholds is None else decision.thresholds
        marks = np.where(decision.signature, "x", ".").tolist()
        rows = ([*pair, *row] for *pair, row in zip(self.tests, limits, marks, strict=True))
        if not self.kalman_bank:
            lines.append(table(["test", "threshold", *self.faults], rows))
        else:
            lines.append(f"It watches for {', '.join(map(printable, self.faults)) or 'misfit'}.")
        if decision.thresholds is None:
            lines.append("No thresholds: they need dt, and the model's noise or a fault-free log.")
        else:
            rate = decision.promise and f" for {printable(decision.promise)}"
            source = printable(decision.basis or "the design")
            lines.append(f"Thresholds{rate} from {source}; rule: {decision.rule or 'instant'}.")
        if self.companion:
            lines.append("A Kalman bank ranks the faults, and stands in while signals are missing.")
        if (rehearsal := self.rehearsal) is not None:
            shown = (
                (f, f"{a:.0%}", f"{b:.0%}", *rest) for f, a, b, *rest in rehearsal.itertuples()
            )
            lines.append(table(["rehearsal", "detected", "named", "delay [s]", "smallest"], shown))
        if self.checks:
            measured = (f"{printable(key)} {value:.3g}" for key, value in self.checks.items())
            lines.append(f"Checks: {', '.join(measured)}.")
        return "\n".join([*lines, *map(printable, self.notes)])


def require_diagnoser(given: Any) -> None:
    if not isinstance(given, Diagnoser):
        raise PolydiagError(
            f"A Diagnoser is needed here, not a {type(given).__name__}. Make one with design or "
            "fit, or read one with load_diagnoser."
        )
