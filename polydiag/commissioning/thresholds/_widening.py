"""What a fault-free log covered, and thresholds that widen where the plant leaves that.

What a fitted model still gets wrong grows about as the square of the signals. So the thresholds
rise by twice the share by which any signal is beyond its range. They stop at a third of what a
fault of its stated size gives, so that no such fault is lost.

Where the log has shown the plant to bend, errors of the next order are certain. They then stop only
at a half, and stay wide for as long as the bank's evidence looks back.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.commissioning.plants import roughness
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import WindowFilter
from polydiag.diagnosis.kalman import LIFE_EXTENSION, LIFE_RATIO

_MARGIN = 0.1  # of a signal's range: how far outside it a sample is still familiar
_LIVELY = 30.0  # a range of fewer times the noise says nothing of the model, and counts as this
_WIDEST, _ROOM, _ROOM_IF_BENT = 10.0, 3.0, 2.0
_MEMORY = 20.0  # samples in which the thresholds narrow again, unless the filters take longer


def with_coverage(diagnoser: Diagnoser, rows: Floats, strengths: Mapping[str, Floats]) -> Diagnoser:
    """`strengths` has, for each fault, every test's statistic over its threshold."""
    low, high = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
    reach = np.maximum((0.5 + _MARGIN) * (high - low), 1e-6 * np.maximum(np.abs(high), 1e-20))
    signals, decision = diagnoser.signals, diagnoser.decision
    box = WindowFilter(signals, signals, np.diag(1 / reach)[:, None], (low + high) / 2)
    if decision.thresholds is None or any(test.one_sided for test in decision.tests):
        return replace(diagnoser, coverage=box)
    bent = diagnoser.kalman_bank and diagnoser.kalman_bank.bends
    room, memory = (_ROOM_IF_BENT, LIFE_EXTENSION * LIFE_RATIO**2) if bent else (_ROOM, _MEMORY)
    widest = np.full(len(decision.tests), _WIDEST)
    for fault, strength in strengths.items():
        reacts = decision.signature[:, diagnoser.faults.index(fault)]
        best = np.where(reacts, strength, -1).argmax()
        # A fault that is too faint within the range may show beyond it, if it has its own test.
        if strength[best] > 1 or (reacts[best] and decision.signature[best].sum() == 1):
            widest[best] = np.clip(strength[best] / room, 1, widest[best])
    decision = replace(
        decision,
        widest=widest,
        excursion_weights=2 * reach / np.maximum(reach, _LIVELY * roughness(rows)),
        fade=1 - 1 / max(memory, diagnoser.settling / 4),
    )
    return replace(diagnoser, coverage=box, decision=decision)
