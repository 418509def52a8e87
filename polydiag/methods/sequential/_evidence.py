"""The moments that the choice rests on, from simulated trials and from recorded faults."""

from collections.abc import Mapping, Sequence

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.moments import Gaussian
from polydiag.commissioning.thresholds import uncertainty
from polydiag.methods.sequential._choice import Evidence, Moments
from polydiag.methods.sequential._trial_signals import Bench
from polydiag.methods.sequential._trials import Trial
from polydiag.models import EquationModel

# Caution: a share of each residual's own variance, and a multiple of that of its block means.
_RIDGE_IF_STATIC, _RIDGE_IF_DYNAMIC = 1e-4, 0.05
_BLOCKS = 8
_BIAS = 1.0
_FEWEST_FAULTY = 20


def halves(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """All rows, those to fit and those held out: long blocks by turns, as neighbours are alike."""
    held_out = np.arange(len(rows)) * _BLOCKS // len(rows) % 2 == 1
    return rows, rows[~held_out], rows[held_out]


def gather_evidence(
    trials: Sequence[Trial], bench: Bench, recorded: Mapping[str, Floats], *, exact: bool
) -> Evidence:
    """With `exact`, the bench's noise has just the model's covariance, and nothing wanders."""
    model = trials[0].candidate._source.model
    residuals = np.column_stack([trial.residual for trial in trials])
    normal = [Gaussian.of(part) for part in halves(residuals)]
    faulty: list[dict[int, Gaussian]] = [{}, {}, {}]
    present = bench.fault_present if model.is_dynamic else bench.age > 0
    for index, fault in enumerate(model.faults):
        if fault in recorded:
            moments = [*map(Gaussian.of, halves(_recorded(trials, recorded[fault], fault)))]
        else:
            shifts = [trial.shifts.get(fault, np.zeros(len(present)))[present] for trial in trials]
            effect = Gaussian.of(np.column_stack(shifts))
            moments = [part + effect for part in normal]
        for part, gaussian in zip(faulty, moments, strict=True):
            part[index] = gaussian
    caution = ridge(model) * np.diag(np.diag(normal[0].covariance))
    # A filter takes time to build up a bias, and weights could fit that rise to a chance drift.
    rising = [trial.probe.parts.is_dynamic for trial in trials]
    caution += _BIAS * np.diag(rising * normal[0].mean ** 2)
    if not exact:
        memories = np.array([trial.time_constant for trial in trials])
        caution += uncertainty(residuals, memories, bench.source_samples)
    sets = [trial.candidate.equations for trial in trials]
    signature = [[fault in trial.candidate.faults for fault in model.faults] for trial in trials]
    whole, fitted, held_out = map(Moments, normal, faulty)
    return Evidence(
        whole,
        fitted,
        held_out,
        signature=np.array(signature, dtype=bool),
        caution=caution,
        groups=np.array([sets.index(equations) for equations in sets]),
        reliable=np.array([trial.reliable for trial in trials]),
    )


def ridge(model: EquationModel) -> float:
    return _RIDGE_IF_DYNAMIC if model.is_dynamic else _RIDGE_IF_STATIC


def _recorded(trials: Sequence[Trial], signals: Floats, fault: str) -> Floats:
    rows = np.column_stack([trial.on(signals) for trial in trials])
    rows = rows[np.isfinite(rows).mean(axis=1) > 0.5]
    if len(rows) < _FEWEST_FAULTY:
        raise PolydiagError(
            f"The log for {fault!r} leaves {len(rows)} usable samples after start-up and gaps, and "
            f"{_FEWEST_FAULTY} are needed. Give a longer log, or leave it out."
        )
    return rows
