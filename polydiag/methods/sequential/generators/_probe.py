"""A candidate on the test bench: linearized, tuned and run, with faults put into its equations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.methods.sequential.generators._candidates import Candidate
from polydiag.methods.sequential.generators._feedback import Linearized, gain_schedule, strides
from polydiag.methods.sequential.generators._integration import MAX_SUBSTEPS, order_and_substeps
from polydiag.methods.sequential.generators._realization import (
    Realization,
    Settings,
    constant_table,
)
from polydiag.programs import Builder, Runner, Table, assign, output_slot
from polydiag.solving import Unsolvable

_DOUBT_IF_MEASURED, _DOUBTS_OTHERWISE = 5.0, (10.0, 300.0, 1e4)
_STABLE = 1 + 1e-6
UNDEFINED = "it is undefined on the fault-free data: a root of a negative, or no solution"


class Probe:
    """`windows` are short stretches of fault-free signals, spread over the log."""

    def __init__(
        self, candidate: Candidate, settings: Settings, windows: Sequence[Floats], *, probing: bool
    ) -> None:
        builder = Builder()
        self.candidate, self.settings, self.gaps = candidate, settings, strides(settings.horizon)
        ages = range(len(self.gaps) + 1) if settings.horizon else ()
        self.parts = parts = Realization(candidate, settings, builder, probing=probing, ages=ages)
        body = [*parts.statements, *map(assign, map(output_slot, (0, 1)), (parts.value, parts.raw))]
        self.width = len(parts.inputs) + len(candidate.faults) * probing
        self.runner = Runner(builder.finish(self.width, 2, body))
        self.windows = [self.padded(window) for window in windows]

    def padded(self, signals: Floats) -> Floats:
        rows = np.zeros((len(signals), self.width))
        rows[:, : signals.shape[1]] = signals
        return rows

    def tuned(self, settings: Settings) -> Runner:
        """The runner with these gains and starting values."""
        parts = self.parts
        tables = dict(zip(parts.gain_tables, settings.gains, strict=False))
        for state, value in zip(parts.states, settings.starts, strict=False):
            tables[parts.start_tables[state]] = constant_table(value)
        return self.runner.with_tables(tables)

    def residual(self, settings: Settings, rows: Floats) -> Floats:
        runner = self.tuned(settings)
        values = runner.run(runner.start(), rows)[:, 0]
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def first_points(self) -> list[Linearized]:
        """Linearizations just after starts. States with no given value are tried at 0, then 1."""
        system, states = self.parts.system, self.parts.states
        for default in (0.0, 1.0):
            starts = tuple(system.guess(state, default) for state in states)
            self.settings = replace(self.settings, starts=starts)
            points, _ = self._points(self.settings, self.parts.depth + 1)
            if 2 * len(points) >= len(self.windows) and any(point.C.any() for point in points):
                return points
        if not points:
            raise Unsolvable(UNDEFINED)
        return points

    def _points(self, settings: Settings, samples: int) -> tuple[list[Linearized], Floats]:
        """Linearizations, and the states, after so many samples of each window."""
        runner, slots = self.tuned(settings), [slot[1] for slot in self.parts.dynamic]
        open_loop, points, states = self.runner, [], []
        for window in self.windows:
            memory = runner.start().tolist()
            runner.run_lists(memory, window[:samples].tolist())
            if memory[self.parts.age[1]] <= self.parts.depth:
                continue
            memory[self.parts.age[1]] = self.parts.depth + 1.0  # so it looks up the zero gains
            point = _linearized(open_loop, memory, slots, window[samples].tolist())
            if point is not None:
                points.append(point)
                states.append([memory[slot] for slot in slots[: len(self.parts.states)]])
        return points, np.array(states)

    def variants(self, memories: Sequence[float]) -> list[Settings]:
        """Tunings that are stable, for memories from long to short."""
        if not self.parts.states:
            return [self.settings]
        points = self.first_points()
        if not self.settings.horizon:
            return [self.settings]
        if unmeasured := self.parts.states.keys() - self.parts.measured:
            points = self._settled_points(points, memories[-1])
        found = []
        for memory in memories:
            doubts = _DOUBTS_OTHERWISE if unmeasured else _DOUBTS_OTHERWISE[:1]
            tunings = [t for doubt in doubts if (t := self._tuning(points, memory, doubt))]
            if tunings:
                found.append(min(tunings, key=self._early_error) if unmeasured else tunings[0])
            if found and max(point.radius() for point in points) < np.exp(-0.5 / memories[-1]):
                break  # it forgets so fast by itself that the memory makes no difference
        if not found:
            raise Unsolvable("no constant feedback keeps its integrators stable on the data")
        return found

    def _settled_points(self, points: list[Linearized], memory: float) -> list[Linearized]:
        """States that no sensor gives are better known once feedback has worked on them."""
        tunings = [t for d in _DOUBTS_OTHERWISE if (t := self._tuning(points, memory, d))]
        # A start far from rest may look unstable, and then the plant's own decay must settle it.
        best = min(tunings, key=self._early_error, default=self.settings)
        settled, states = self._points(best, len(self.windows[0]) - 1)
        if 2 * len(settled) < len(self.windows):
            return points
        system, typical = self.parts.system, np.median(states, axis=0).tolist()
        starts = tuple(map(system.guess, self.parts.states, typical))
        self.settings = replace(self.settings, starts=starts)
        return settled

    def _tuning(self, points: list[Linearized], memory: float, doubt: float) -> Settings | None:
        """Gains designed where the errors grow fastest, if they hold at most other points too."""
        parts = self.parts
        doubts = np.array(
            [_DOUBT_IF_MEASURED if x in parts.measured else doubt for x in parts.states]
        )
        best, least = None, len(points) / 4
        for point in sorted(points, key=lambda point: -round(point.radius(), 8)):
            try:
                with np.errstate(all="ignore"):
                    ages, gains = gain_schedule(point, memory, doubts, parts.depth, self.gaps)
                    unstable = sum(other.radius(gains[-1]) > _STABLE for other in points)
            except np.linalg.LinAlgError:
                continue
            if unstable < least and np.isfinite(gains).all():
                best, least = tuple(Table.of(ages, column) for column in gains.T), unstable
            if not least:
                break
        return None if best is None else replace(self.settings, gains=best, memory=memory)

    def _early_error(self, settings: Settings) -> float:
        """The mean square soon after starts, or infinity if one of them fails."""
        values = [self.residual(settings, w)[self.parts.settling :] for w in self.windows]
        return float(np.nan_to_num(np.mean(np.square(values)), nan=np.inf, posinf=np.inf))


def _linearized(
    runner: Runner, memory: list[float], slots: list[int], row: list[float]
) -> Linearized | None:
    def step(slot: int, nudge: float) -> Floats:
        moved = list(memory)
        moved[slot] += nudge
        _, raw = runner.run_lists(moved, [row])
        return np.array([*(moved[k] for k in slots), raw])

    nudges = np.array([1e-6 * max(abs(memory[slot]), 1e-3) for slot in slots])
    with np.errstate(all="ignore"):
        jacobian = (np.array([*map(step, slots, nudges.tolist())]) - step(slots[0], 0.0)).T / nudges
    return Linearized(jacobian[:-1], jacobian[-1]) if np.isfinite(jacobian).all() else None


def modes(candidate: Candidate, dt: float, windows: Sequence[Floats]) -> np.ndarray:
    """The integrators' eigenvalues times dt, a row for each window in which they are defined."""
    probe = Probe(candidate, Settings(dt, order=1), windows, probing=False)
    count = len(candidate._states)
    return np.array([np.linalg.eigvals(p.A[:count, :count]) - 1 for p in probe.first_points()])


def discretized(settings: Settings, eigenvalues: np.ndarray) -> Settings:
    """Settings whose integration is accurate and stable for these modes."""
    speeds = np.abs(eigenvalues).max(axis=1)
    # The slope of a square root is unbounded near zero, so one point must not decide.
    order, substeps = order_and_substeps(min(speeds.max(), 3 * np.median(speeds)))
    if substeps > MAX_SUBSTEPS:
        raise Unsolvable(f"it is too stiff: a sample would take over {MAX_SUBSTEPS} steps")
    return replace(settings, order=order, substeps=substeps)
