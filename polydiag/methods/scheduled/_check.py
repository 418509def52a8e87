"""Trying finished filters on a plant whose parameters jump about, simulated apart from them."""

from collections.abc import Sequence

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import listed, warn
from polydiag.commissioning import LEAKAGE_TARGET
from polydiag.diagnosis.generators import ScheduledFilters
from polydiag.methods.linear.filters import Target
from polydiag.methods.scheduled._schedule import Schedule
from polydiag.models import sampled_form

_SAMPLES, _MOST_GROWTH = 30, 1e3
_LOST = 1e-6  # of what a test shows of a fault at rest


def checked(
    plan: Schedule, filters: ScheduledFilters, targets: Sequence[Target], dt: float | None
) -> tuple[dict[str, float], list[str]]:
    """The leakage, and notes on tests that have no relation while the parameters move."""
    model, trial = plan.model, _Trial(plan, filters, dt)
    sees = np.array([[f in target.seen for f in model.faults] for target in targets], dtype=bool)
    blind = np.array([[f in target.blind for f in model.faults] for target in targets], dtype=bool)
    moving, still = (trial.faults(moves=moves) for moves in (True, False))
    first = len(model.inputs + model.disturbances)
    ignored = np.column_stack([trial.peaks(range(first), moves=True), moving * blind]).max(axis=1)
    seen = np.maximum(moving * sees, still * sees).max(axis=1, initial=0)
    leakage, notes = float((ignored / np.where(seen > 0, seen, 1)).max()), []
    if not leakage <= 100 * LEAKAGE_TARGET:
        notes.append(
            f"The scheduled filters leak {leakage:.1e} of their fault response. Large inputs or "
            "disturbances may raise false alarms."
        )
    for number, lost in enumerate(sees & (moving < _LOST * still), 1):
        if lost.any():
            names = listed(fault for fault, gone in zip(model.faults, lost, strict=True) if gone)
            notes.append(f"The test 'r{number}' sees {names} only while the parameters are still.")
    for note in notes:
        warn(note)
    return {"leakage": leakage}, notes


class _Trial:
    def __init__(self, plan: Schedule, filters: ScheduledFilters, dt: float | None) -> None:
        self.plan, self.filters = plan, filters
        self.forms = [sampled_form(plan.model.substitute(p), dt or 1.0) for p in plan.points]
        growth = max(np.abs(np.linalg.eigvals(form.A)).max(initial=1.001) for form in self.forms)
        self.samples = (
            plan.model.states + 2 + int(min(np.log(_MOST_GROWTH) / np.log(growth), _SAMPLES))
        )

    def faults(self, *, moves: bool) -> Floats:
        """Each test's peak for each fault."""
        model = self.plan.model
        first = len(model.inputs + model.disturbances)
        peaks = [self.peaks([first + k], moves=moves) for k in range(len(model.faults))]
        return np.reshape(peaks, (len(peaks), self.filters.values["filters"])).T

    def peaks(self, causes: Sequence[int], *, moves: bool) -> Floats:
        """Each test's largest residual, with white signals of size 1 on these causes."""
        rng, rows, model = np.random.default_rng(0), [], self.plan.model
        x: np.ndarray = np.zeros(model.states)
        for k in range(self.samples):
            A, B, C, (D, *_), to_state = self.forms[at := k * moves % len(self.forms)]
            w = np.zeros(B.shape[1])
            w[list(causes)] = rng.standard_normal(len(causes))
            x = to_state @ x
            rows.append([*(C @ x + D @ w), *w[: len(model.inputs)], *self.plan.points[at].values()])
            x = np.linalg.solve(to_state, A @ x + B @ w)
        values = np.array(rows, dtype=float) + self.filters.values["offset"]
        residuals = np.nan_to_num(self.filters.advance(self.filters.start(), values)[0])
        return np.abs(residuals).reshape(len(rows), -1, len(model.outputs)).max(axis=(0, 2))
