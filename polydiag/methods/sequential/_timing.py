"""The time scales and the integration scheme of a design, taken from the model and the log."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.moments import Gaussian
from polydiag.methods.sequential._trial_signals import Bench
from polydiag.methods.sequential.generators import (
    Candidate,
    Equations,
    Probe,
    Settings,
    discretized,
    modes,
)
from polydiag.simulation import plant_plan
from polydiag.solving import Unsolvable, needed_steps

INTEGRATIONS = ("held", "smooth", "euler")
_SHORTEST_MEMORY, _USUAL_MEMORY, _LONGEST_MEMORY = 3.0, 100.0, 5000.0
_FASTER = 8  # the second tuning forgets this many times faster
_MEMORIES_TO_SETTLE = 4
_JUDGES, _SAMPLES_JUDGED, _RIDGE = 8, 2000, 0.01
# What another scheme must gain on held inputs, in the logarithm of the covariance's determinant.
_CLEARLY_BETTER, _BY_CHANCE = 0.1, 10.0


@dataclass(frozen=True, eq=False)
class Timing:
    """`eigenvalues` holds, for each candidate that integrates, its modes or why it has none."""

    dt: float
    integration: str
    memories: tuple[float, ...]
    smoothing: float
    feedback: bool
    held: frozenset[str]
    eigenvalues: dict[Candidate, np.ndarray | Unsolvable]

    def settings(self, candidate: Candidate) -> Settings:
        held = self.held if self.integration == "held" else frozenset()
        horizon = int(_MEMORIES_TO_SETTLE * self.memories[0]) * bool(
            candidate._states and self.feedback
        )
        settings = Settings(self.dt, held, smoothing=self.smoothing, horizon=horizon)
        found = self.eigenvalues.get(candidate)
        if isinstance(found, Unsolvable):
            raise found
        if self.integration == "euler":
            return replace(settings, order=1)
        return settings if found is None else discretized(settings, found)


def choose_timing(
    candidates: Sequence[Candidate],
    bench: Bench,
    dt: float,
    integration: str | None,
    memory: float | None,
    smoothing: float | None,
    feedback: bool,
) -> Timing:
    """What is given as None is chosen."""
    eigenvalues: dict[Candidate, np.ndarray | Unsolvable] = {}
    for candidate in candidates:
        try:
            if candidate._states:
                eigenvalues[candidate] = modes(candidate, dt, bench.windows)
        except Unsolvable as reason:
            eigenvalues[candidate] = reason
    if memory is None:
        longest = _longest_memory(eigenvalues, bench)
        memories: tuple[float, ...] = (longest, max(longest / _FASTER, _SHORTEST_MEMORY))
    else:
        memories = (memory,)
    if smoothing is None:
        smoothing = float(np.clip(memories[-1], 5, 50))
    held = _held_signals(candidates[0]._source)
    timing = Timing(
        dt, integration or INTEGRATIONS[0], memories, smoothing, feedback, held, eigenvalues
    )
    return timing if integration else _best_integration(timing, candidates, bench)


def _longest_memory(eigenvalues: dict[Candidate, np.ndarray | Unsolvable], bench: Bench) -> float:
    """Twice the plant's slow time constant, so that feedback is weak beside the plant's own decay.

    It is at most a quarter of the log, as a slower drift would not show there.
    """
    slowest = []
    for found in eigenvalues.values():
        if isinstance(found, np.ndarray) and (found.real < -1e-6).any():
            slowest.append(1 / -found.real[found.real < -1e-6].max())
    wanted = np.clip(2 * np.median(slowest or [0.0]), _USUAL_MEMORY, _LONGEST_MEMORY)
    return float(round(max(min(wanted, bench.longest / 4), _SHORTEST_MEMORY)))


def _held_signals(source: Equations) -> frozenset[str]:
    """The inputs, and the outputs that jump when they do."""
    model = source.model
    inputs, held = {model.variables[name] for name in model.inputs}, set(model.inputs)
    if inputs and model.is_dynamic:
        with suppress(PolydiagError):
            steps = plant_plan(source.system).steps
            needs = {
                name: needed_steps(steps, [model.variables[name]])[1] for name in model.outputs
            }
            held.update(name for name, needed in needs.items() if needed & inputs)
    return frozenset(held)


def _best_integration(timing: Timing, candidates: Sequence[Candidate], bench: Bench) -> Timing:
    """The scheme that leaves a few generators quietest, which is the one that made the log."""
    firsts: dict[tuple[str, ...], Candidate] = {}
    integral = [candidate for candidate in candidates if candidate.causality == "integral"]
    for candidate in integral or candidates:
        if candidate.causality != "algebraic":
            firsts.setdefault(candidate.equations, candidate)
    judges = list(firsts.values())
    judges = judges[:: max(len(judges) // _JUDGES, 1)][:_JUDGES]
    if not judges:
        return timing
    rivals = [replace(timing, integration=name) for name in INTEGRATIONS]
    rows = bench.shortened(0).rows[:_SAMPLES_JUDGED]
    runs = np.array(
        [[_residual(judge, rival, bench, rows) for judge in judges] for rival in rivals]
    )
    working = 2 * np.isfinite(runs).sum(axis=2) > len(rows)
    able = working.sum(axis=1) == working.sum(axis=1).max()
    common = working[able].all(axis=0)
    # Taken jointly, since an error that hides in each one's noise may show in their differences.
    levels = np.full(len(rivals), np.inf)
    for index in np.flatnonzero(able) if common.any() else ():
        covariance = Gaussian.of(runs[index, common].T).covariance
        levels[index] = np.linalg.slogdet(covariance + _RIDGE * np.diag(covariance.diagonal()))[1]
    levels[1:] += _CLEARLY_BETTER + _BY_CHANCE / len(rows)
    return rivals[int(levels.argmin())]


def _residual(candidate: Candidate, timing: Timing, bench: Bench, rows: Floats) -> Floats:
    try:
        probe = Probe(candidate, timing.settings(candidate), bench.windows, probing=True)
        return probe.residual(probe.variants(timing.memories[:1])[0], probe.padded(rows))
    except Unsolvable:
        return np.full(len(rows), np.nan)
