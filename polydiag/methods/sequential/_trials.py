"""Every candidate tuned and run on fault-free signals, and its answer to each fault simulated.

A generator whose equations hold the true fault gives zero on faulty data. So the residual that a
fault causes is, to first order, minus the change when that fault is put into the equations and the
data stay the same. This needs no simulation of the plant, which may be unstable or run under an
unknown controller, and it holds at the operating points of the log itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.moments import tamed
from polydiag._support.progress import progress
from polydiag.methods.sequential._timing import Timing
from polydiag.methods.sequential._trial_signals import Bench
from polydiag.methods.sequential.generators import UNDEFINED, Candidate, Dropped, Probe, Settings
from polydiag.programs import compile_together
from polydiag.solving import Unsolvable

_SMALL_FAULT = 1e-5  # of the typical size
_BELIED, _FIRES = 10.0, 3.0  # first-order effect over the full one; that over the noise
_SAME = 1 - 1e-4  # a correlation beyond which two generators of one set are the same
_LEAST_READY, _RELIABLE = 0.5, 0.995
_WILD, _DIVERGENT = 2.0, 1000.0  # the spread with outliers over that without
_SAMPLES_WORTH_COMPILING = 3000  # for each program


@dataclass(frozen=True, eq=False)
class Trial:
    """`residual` is NaN where it is not ready. `shifts` holds what each fault adds to it."""

    probe: Probe
    settings: Settings
    residual: Floats
    ready_share: float
    reliable: bool
    shifts: dict[str, Floats] = field(default_factory=dict)

    @property
    def candidate(self) -> Candidate:
        return self.probe.candidate

    @property
    def name(self) -> str:
        memory = self.settings.memory
        return self.candidate.name + ("" if memory is None else f" (memory {memory:.0f})")

    @property
    def time_constant(self) -> float:
        """In samples, that of the slowest noise which the generator itself makes."""
        settings = self.settings
        return max(settings.memory or 0.0, settings.smoothing * self.probe.parts.depth)

    def on(self, signals: Floats) -> Floats:
        return self.probe.residual(self.settings, self.probe.padded(signals))


def try_out(
    candidates: Sequence[Candidate], timing: Timing, bench: Bench, *, every: bool
) -> tuple[list[Trial], list[Dropped]]:
    """With `every`, a candidate has only its longest memory, and twins are not dropped."""
    tuned, dropped, trials = [], [], list[Trial]()

    def drop(candidate: Candidate, reason: str) -> None:
        dropped.append(Dropped(candidate.equations, candidate.residual_equation, reason))

    def attempt(probe: Probe, settings: Settings) -> str:
        """Why it fails, if it does."""
        try:
            trials.append(_trial(probe, settings, bench, () if every else trials))
        except Unsolvable as reason:
            return str(reason)
        return ""

    with progress("Trying generators", 2 * len(candidates)) as advance:
        for candidate in candidates:
            try:
                probe = Probe(candidate, timing.settings(candidate), bench.windows, probing=True)
                tuned.append((probe, probe.variants(timing.memories)[: 1 if every else None]))
            except Unsolvable as reason:
                drop(candidate, str(reason))
            advance()
        runs = sum(
            len(variants) * (1 + 2 * len(probe.candidate.faults)) for probe, variants in tuned
        )
        if runs * len(bench.rows) > _SAMPLES_WORTH_COMPILING * (len(tuned) + 30):
            compile_together([probe.runner for probe, _ in tuned], optimize=False)
        for probe, variants in tuned:
            reasons = [attempt(probe, settings) for settings in variants]
            # Feedback may push hidden states out of their domain, where their own decay would not.
            if set(reasons) == {UNDEFINED} and probe.parts.states.keys() - probe.parts.measured:
                reasons.append(attempt(probe, probe.settings))
            if all(reasons):
                drop(probe.candidate, reasons[0])
            advance()
    return trials, dropped


def _trial(probe: Probe, settings: Settings, bench: Bench, earlier: Sequence[Trial]) -> Trial:
    rows = probe.padded(bench.rows)
    residual = probe.residual(settings, rows)
    ready = np.isfinite(residual)
    share = ready.sum() / max((bench.age >= probe.parts.settling).sum(), 1)
    if share < _LEAST_READY:
        raise Unsolvable(UNDEFINED)
    if not np.ptp(residual[ready]):
        raise Unsolvable("it is constant, whatever the signals are")
    wildness = residual[ready].std() / tamed(residual[ready], 4).std()
    if wildness > _DIVERGENT:
        raise Unsolvable("it diverges on part of the fault-free data")
    for other in earlier:
        if other.candidate.equations == probe.candidate.equations and other.ready_share >= share:
            both = ready & np.isfinite(other.residual)
            if abs(np.corrcoef(residual[both], other.residual[both])[0, 1]) > _SAME:
                twin = other.candidate.residual_equation
                raise Unsolvable(f"it is the same as with {twin} for the residual equation")
    trial = Trial(probe, settings, residual, float(share), share >= _RELIABLE and wildness < _WILD)
    return replace(trial, shifts={f: _shift(trial, f, rows, bench) for f in trial.candidate.faults})


def _shift(trial: Trial, fault: str, rows: Floats, bench: Bench) -> Floats:
    """The first-order effect, unless a rehearsal at the fault's full size belies it.

    A switch has no first-order effect. A generator that divides by something near zero has a huge
    one, but saturates, and if it is then still within its noise it will never fire.
    """
    probe, rows, model = trial.probe, rows.copy(), trial.candidate._source.model
    column = bench.rows.shape[1] + trial.candidate.faults.index(fault)

    def change(share: float) -> Floats:
        rows[:, column] = (
            share * model.fault_sizes[fault] * (bench.fault_shape if model.is_dynamic else 1)
        )
        return trial.residual - probe.residual(trial.settings, rows)

    noise, small, full = np.nanstd(trial.residual), change(_SMALL_FAULT), change(1.0)
    linear, real = (_limited(values, 1e-9 * noise) for values in (small, full))
    if not linear.any():
        return real
    defined = np.isfinite(full) & (linear != 0)
    if 2 * defined.sum() > np.count_nonzero(linear):
        promised, kept = (np.sqrt(np.mean(x[defined] ** 2)) for x in (linear / _SMALL_FAULT, real))
        if promised > _BELIED * kept:
            return real * (kept > _FIRES * noise)
    return linear / _SMALL_FAULT


def _limited(change: Floats, least: float) -> Floats:
    """A few samples near a singularity must not pass for a strong answer."""
    change = np.nan_to_num(change)
    if not np.abs(change).max() > least:
        return np.zeros(len(change))
    most = 3 * np.quantile(np.abs(change[change != 0]), 0.98)
    return np.clip(change, -most, most)
