"""From residuals to alarms: tests, their thresholds, and the faults that each may react to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from polydiag._support import fields
from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag.diagnosis.decision._ranked import Ranked, ranking_values
from polydiag.diagnosis.decision._ranking import Ranking, fewest_silent_tests
from polydiag.diagnosis.decision._rules import Cusum, Persistence, Rule, read_rule
from polydiag.diagnosis.decision._tests import Tests
from polydiag.programs.kernels import Machine, with_sizes

_LARGEST_RESIDUAL = 1e100  # in standard deviations; its square must not overflow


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


@dataclass(frozen=True, eq=False)
class Decision:
    """Tests on residuals that are each normalized as (r - center) / scale.

    `signature[i, j]` says that test i may react to fault j. A fault explains an alarm where every
    test that fires may react to it. `thresholds=None` gives residuals but no alarms. `drift` is
    what a CUSUM rule subtracts from each statistic. `false_alarm` and `basis` record what the
    thresholds were set for, and from what. With an `event_rate`, such as "1/day", `false_alarm` is
    the probability per sample that a false event starts.

    With `widest`, tests grow lenient where the plant leaves what the design covers. From the
    residuals c of the diagnoser's coverage, each sample updates an excursion

        e <- min(max(fade e, excursion_weights[j] (|c[j]| - 1) for each j), max(widest) - 1),

    and statistic i is divided by min(1 + e, widest[i]) before the rule sees it.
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
    widest: Floats | None = None
    excursion_weights: Floats | None = None
    fade: float = 0.0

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
        fields.settle(self, fade=fields.real(self.fade, "fade"))
        if self.widest is not None:
            widest = fields.float_array(self.widest, (count,), "widest")
            weights = fields.float_array(self.excursion_weights, (-1,), "excursion_weights")
            if (widest < 1).any() or (weights < 0).any() or not 0 <= self.fade <= 1:
                raise PolydiagError(
                    "Widening needs widest >= 1, weights >= 0, and a fade in 0 to 1."
                )
            fields.settle(self, widest=widest, excursion_weights=weights)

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
        np.clip(z, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL, out=z)
        return z if ready.all() else np.where(ready, z, 0.0)

    def tests_ready(self, ready: Flags) -> Flags:
        if self.has_test_per_residual:
            return ready
        return np.stack([ready[:, test.span].all(axis=1) for test in self.tests], axis=1)

    def statistics(self, residuals: Floats, ready: Flags) -> Floats:
        """A column per test, before any rule over time; zero where the test is not ready."""
        marked = residuals if ready.all() else np.where(ready, residuals, np.nan)
        signals = [np.asarray(marked, float), np.broadcast_to(1.0, (len(residuals), 1))]
        results = [np.empty((len(residuals), width)) for width in (len(self.tests), 1)]
        self._instant.wired(self._instant.start(), signals, results)()
        return results[0]

    def kernel_values(self, generators: Sequence[Any] = (), coverage: Any = None) -> dict[str, Any]:
        """Those of `Tests`, for the residuals of these generators."""
        ranges = len(coverage.residuals) if coverage else 0
        widest, weights = np.ones(len(self.tests)), np.zeros(ranges)
        if ranges and self.widest is not None:
            widest = self.widest
            weights = fields.float_array(self.excursion_weights, (ranges,), "excursion_weights")
        tests, rule, decided = self.tests, self.rule, self.thresholds is not None
        persistence = rule if isinstance(rule, Persistence) and decided else None
        return with_sizes(Tests, {
            "signal_count": len(self.scale) + 1 + ranges,
            "result_count": len(tests) + 1,
            "startup": max((generator.startup for generator in generators), default=0),
            "recovery": max((generator.recovery for generator in generators), default=0),
            "bridges": all(generator.bridges_gaps for generator in generators),
            "decided": decided,
            "sums": isinstance(rule, Cusum),
            "needed": persistence.k if persistence else 0,
            "window": persistence.n if persistence else 0,
            "largest": _LARGEST_RESIDUAL,
            "center": self.center,
            "scale": self.scale,
            "thresholds": self.thresholds if decided else np.zeros(len(tests)),
            "drift": self.drift,
            "widens": widest.max() > 1,
            "widest": widest,
            "furthest": widest.max() - 1,
            "excursion_weights": weights,
            "fade": self.fade,
            "first": [test.first for test in tests],
            "span": [test.size for test in tests],
            "one_sided": [test.one_sided for test in tests],
        })  # fmt: skip

    @cached_property
    def _instant(self) -> Machine:
        return Machine(Tests, self.kernel_values() | {"decided": 1, "sums": 0, "window": 0})

    @cached_property
    def ranker(self) -> Machine:
        """Runs `Ranked`, which remembers nothing."""
        values = ranking_values(self.order_of_faults, self.signature, len(self.scale), False)
        return Machine(Ranked, with_sizes(Ranked, {**self._instant.values, **values}))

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
