"""From residuals to alarms: tests, their thresholds, and the faults that each may react to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from polydiag._support import fields
from polydiag._support.arrays import Flags, Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag.diagnosis.decision._ranking import Ranking, fewest_silent_tests
from polydiag.diagnosis.decision._rules import Rule, ceilings, indicators, read_rule
from polydiag.diagnosis.signals import in_every_column

LARGEST_RESIDUAL = 1e100  # in standard deviations; its square must not overflow
_VALUES_AT_ONCE = 2**16  # stays in cache


@dataclass(frozen=True)
class ResidualTest:
    """One test, whose statistic is the normalized norm of `size` residuals from number `first` on.

    A `one_sided` test takes a single residual, and keeps its sign. Tests may overlap.
    """

    name: str
    first: int = 0
    size: int = 1
    one_sided: bool = False

    def __post_init__(self) -> None:
        size = fields.whole_number(self.size, 1, 1 if self.one_sided else 10**6, "A test's size")
        first = fields.whole_number(self.first, 0, 10**6, "A test's first residual")
        fields.settle(self, first=first, size=size, one_sided=bool(self.one_sided))

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)


class Verdict(NamedTuple):
    indicators: Floats
    fired: Flags


@dataclass(frozen=True, eq=False)
class Decision:
    """Tests on residuals that are each normalized as (r - center) / scale.

    `signature[i, j]` says that test i may react to fault j. A fault explains an alarm where every
    test that fires may react to it. `thresholds=None` gives residuals but no alarms. `drift` is
    what a CUSUM rule subtracts from each statistic. `false_alarm` and `basis` record what the
    thresholds were set for, and from what. With an `event_rate`, such as "1/day", `false_alarm` is
    the probability per sample that a false event starts.
    """

    tests: tuple[ResidualTest, ...]
    signature: Flags
    center: Any = None
    scale: Any = None
    thresholds: Floats | None = None
    rule: Rule = None
    drift: Any = None
    ranking: Ranking | None = None
    false_alarm: float | None = None
    basis: str = ""
    event_rate: str = ""

    def __post_init__(self) -> None:
        signal_names([test.name for test in self.tests], "tests")
        if not self.tests:
            raise PolydiagError("A diagnoser needs at least one test.")
        count, residuals = len(self.tests), max(test.span.stop for test in self.tests)
        signature = fields.float_array(self.signature, (count, -1), "signature") != 0
        for key, size, default in (
            ("center", residuals, 0),
            ("scale", residuals, 1),
            ("drift", count, 0),
        ):
            given = np.full(size, default) if getattr(self, key) is None else getattr(self, key)
            fields.settle(self, **{key: fields.float_array(given, (size,), key)})
        fields.settle(
            self,
            tests=tuple(self.tests),
            signature=signature,
            rule=read_rule(self.rule),
            false_alarm=None if self.false_alarm is None else fields.real(self.false_alarm, "rate"),
            basis=str(self.basis),
            event_rate=str(self.event_rate),
        )
        if self.thresholds is not None:
            fields.settle(
                self, thresholds=fields.float_array(self.thresholds, (count,), "thresholds")
            )
        if (self.scale <= 0).any() or (self.thresholds is not None and (self.thresholds < 0).any()):
            raise PolydiagError("Scales must be positive, and thresholds must not be negative.")
        self.order_of_faults.check(signature.shape[1], residuals)

    @cached_property
    def order_of_faults(self) -> Ranking:
        return self.ranking or fewest_silent_tests(self.signature)

    @cached_property
    def has_test_per_residual(self) -> bool:
        return all((test.first, test.size) == (at, 1) for at, test in enumerate(self.tests))

    @property
    def promise(self) -> str:
        """What the thresholds were set for, in words; empty where no rate was asked for."""
        if self.event_rate:
            return f"false events at {self.event_rate}"
        return f"{100 * self.false_alarm:g}% false alarms" if self.false_alarm else ""

    def required_thresholds(self) -> Floats:
        if self.thresholds is None:
            raise PolydiagError(
                "This diagnoser has no thresholds, so it gives residuals but no alarms. Add "
                "[noise] to the model, or give design a fault-free log as `normal`."
            )
        return self.thresholds

    def normalized(self, residuals: Floats, ready: Flags) -> Floats:
        with np.errstate(over="ignore"):
            z = (residuals - self.center) / self.scale
        np.clip(z, -LARGEST_RESIDUAL, LARGEST_RESIDUAL, out=z)
        return z if ready.all() else np.where(ready, z, 0.0)

    def tests_ready(self, ready: Flags) -> Flags:
        if self.has_test_per_residual:
            return ready
        return np.stack([in_every_column(ready[:, test.span]) for test in self.tests], axis=1)

    def statistics(self, residuals: Floats, ready: Flags) -> Floats:
        """A column per test, zero where the test is not ready."""
        result = np.empty((len(residuals), len(self.tests)))
        able, block = self.tests_ready(ready), max(256, _VALUES_AT_ONCE // len(self.scale))
        with np.errstate(over="ignore", invalid="ignore"):
            for first in range(0, len(residuals), block):
                rows = slice(first, first + block)
                self._fill(result[rows], residuals[rows])
                if not able[rows].all():
                    result[rows][~able[rows]] = 0
        return result

    def _fill(self, statistics: Floats, residuals: Floats) -> None:
        if self.has_test_per_residual:
            z = np.subtract(residuals, self.center, out=statistics)
        else:
            z = residuals - self.center if self.center.any() else residuals
        if (self.scale != 1).any():
            z = np.divide(z, self.scale, out=None if z is residuals else z)
        if self.has_test_per_residual and not any(test.one_sided for test in self.tests):
            np.abs(z, out=statistics)
        else:
            for column, test in zip(statistics.T, self.tests, strict=True):
                part = z[:, test.span]
                column[:] = part[:, 0] if test.one_sided else np.sqrt(np.vecdot(part, part))
        np.clip(statistics, -LARGEST_RESIDUAL, LARGEST_RESIDUAL, out=statistics)

    def judge(self, memory: Floats, residuals: Floats, ready: Flags) -> Verdict:
        """Which tests fire, updating the rule's `memory`. A test that is not ready abstains."""
        thresholds, able = self.required_thresholds(), self.tests_ready(ready)
        statistics = self.statistics(residuals, ready)
        followed = indicators(self.rule, memory, statistics, able, self.drift, ceilings(thresholds))
        return Verdict(followed, (followed > thresholds) & able)

    def explanations(self, residuals: Floats, ready: Flags, fired: Flags) -> Indices:
        """For alarmed samples, the numbers of the faults that explain them, padded with -1."""
        consistent = fired.astype(np.float32) @ ~self.signature == 0
        return self.order_of_faults.order(self.normalized(residuals, ready), consistent)

    def to_dict(self) -> dict[str, Any]:
        return fields.plain_fields(self) | {
            "signature": self.signature.astype(int).tolist(),
            "rule": None if self.rule is None else str(self.rule),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        tests = [ResidualTest(**test) for test in data["tests"]]
        ranking = data["ranking"] and Ranking.from_dict(data["ranking"])
        return cls(**{**data, "tests": tests, "ranking": ranking})


def one_test_each(names: Sequence[str], *, one_sided: bool = False) -> tuple[ResidualTest, ...]:
    return tuple(ResidualTest(name, at, 1, one_sided) for at, name in enumerate(names))
