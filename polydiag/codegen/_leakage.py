"""What linear filters lose when their coefficients and signals are rounded to float32."""

from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.commissioning.checks import PlantResponse, bank_response, leakage
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import LinearFilter, WindowFilter

_ROUNDING = 2.0**-24 / np.sqrt(3)  # the largest relative deviation that rounding to float32 adds
_SERIOUS_LEAKAGE = 1e-3
_POINTS = np.exp(1j * np.pi * (np.arange(256) + 0.5) / 256)


def linear_loss(diagnoser: Diagnoser) -> tuple[dict[str, float], list[str], list[str]]:
    """Measurements by name, the same in sentences, and what in them is cause for doubt."""
    if not all(isinstance(g, LinearFilter | WindowFilter) for g in diagnoser.generators):
        return {}, [], []
    rounded = [_rounded(generator) for generator in diagnoser.generators]
    checks, notes, doubts = {}, [], []
    if "plant_response" in diagnoser.details:
        checks["leakage_in_float64"] = _leakage(diagnoser, diagnoser.generators)
        checks["leakage"] = _leakage(diagnoser, rounded)
        notes.append(
            f"In float32 the leakage is {checks['leakage']:.1e} of the fault response, against "
            f"{checks['leakage_in_float64']:.1e} in float64."
        )
        if checks["leakage"] > _SERIOUS_LEAKAGE:
            doubts.append(f"{notes[-1]} Ordinary inputs may then raise alarms: prefer float64.")
    if diagnoser.decision.thresholds is not None:
        gains = np.abs(bank_response(rounded, diagnoser.signals, _POINTS))
        per_size = (
            _ROUNDING * np.sqrt((gains**2).mean(axis=0).sum(axis=1)) / diagnoser.decision.scale
        )
        checks["largest_signal"] = float(0.1 / per_size.max())
        notes.append(
            f"Rounding the signals adds under a tenth to the noise while they stay below "
            f"{checks['largest_signal']:.1e}."
        )
        offsets = [np.abs(generator.offset).max() for generator in rounded]
        if max(offsets) > checks["largest_signal"]:
            doubts.append(f"{notes[-1]} The operating point is beyond that: prefer float64.")
    return checks, notes, doubts


def _rounded(generator: Any) -> Any:
    keys = ["weights"] if isinstance(generator, WindowFilter) else list("ABCD")
    try:
        with np.errstate(over="ignore"):
            rounded = {key: getattr(generator, key).astype(np.float32) for key in keys}
            if "A" in rounded:  # the code holds A - I
                identity = np.eye(generator.order)
                rounded["A"] = identity + (generator.A - identity).astype(np.float32)
            return replace(generator, **rounded)
    except PolydiagError as error:
        raise PolydiagError(
            f"float32 cannot hold this diagnoser. {error} Or use float64."
        ) from None


def _leakage(diagnoser: Diagnoser, generators: Any) -> float:
    counts = len(diagnoser.signals), len(diagnoser.faults)
    plant = PlantResponse.from_dict(diagnoser.details["plant_response"], *counts)
    signature = np.zeros((len(diagnoser.residuals), len(diagnoser.faults)), dtype=bool)
    for test, row in zip(diagnoser.decision.tests, diagnoser.decision.signature, strict=True):
        signature[test.span] |= row
    bank = bank_response(generators, diagnoser.signals, plant.points)
    return float(leakage(bank @ plant.decoupled, bank @ plant.faults, signature).max())
