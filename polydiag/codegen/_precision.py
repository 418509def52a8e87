"""The float32 code against the design, on fault-free signals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag.codegen._host import NotBuilt, Run
from polydiag.codegen._leakage import linear_loss
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import SetTest, each_log
from polydiag.diagnosis.signals import LARGEST_SIGNAL

_TOLERATED, _REFUSED = 0.005, 0.05  # shares of samples with another verdict
_LARGEST_ERROR = 0.2  # of a residual's scale; it would add half again to 1% of false alarms
_FEWEST_READY = 50


def fault_free_rows(diagnoser: Diagnoser, normal: Any) -> Floats | None:
    """The signals of the given logs, or else of the excerpt that the design kept."""
    width = len(diagnoser.signals)
    if normal is not None:
        gap = np.full((1, width), np.nan)
        logs = (diagnoser.run(log).measured.to_numpy() for log in each_log(normal))
        rows = np.vstack([part for log in logs for part in (gap, log)][1:])
    else:
        try:
            rows = np.array(diagnoser.details.get("excerpt") or [], float).reshape(-1, width)
        except (TypeError, ValueError):
            raise PolydiagError(
                "The diagnoser's excerpt is damaged. Give a log as `normal`."
            ) from None
    rows = np.where(np.abs(rows) < LARGEST_SIGNAL, rows, np.nan)
    if np.isfinite(rows).any(axis=0).all():
        return rows
    if normal is not None:
        raise PolydiagError("The log given as `normal` has no value for one of the signals.")
    return None


def designed_run(diagnoser: Diagnoser, rows: Floats) -> Run:
    """What the diagnoser itself makes of the rows."""
    numbers = {name: k for k, name in enumerate(diagnoser.diagnoses)}
    result = diagnoser.run(dict(zip(diagnoser.signals, rows.T, strict=True)))
    alarm, likeliest = np.zeros(len(rows), bool), np.full(len(rows), -1)
    if diagnoser.decision.thresholds is not None:
        alarm = result.alarm.to_numpy()
        likeliest = np.array([numbers[names[0]] if names else -1 for names in result.diagnosis])
    return Run(result.ready.to_numpy(), alarm, likeliest, result.residuals.to_numpy())


def smooth_residuals(diagnoser: Diagnoser) -> int:
    """How many residuals, from the first on, change only a little with rounding.

    A Kalman bank's others rest on choices, such as when to start a tracker again, that may tip.
    """
    return len(bank.outputs if (bank := diagnoser.kalman_bank) else diagnoser.residuals)


def single_precision_loss(
    diagnoser: Diagnoser, rows: Floats | None, built: Callable[[], Callable[[Floats], Run]]
) -> tuple[dict[str, float], list[str]]:
    """Measurements by name, and the same in sentences. It warns or refuses where they are bad."""
    checks, notes, doubts = linear_loss(diagnoser)
    guaranteed = all(isinstance(generator, SetTest) for generator in diagnoser.generators)
    if guaranteed:
        notes.append(
            "In float32 the margins are widened to cover rounding, at a little sensitivity."
        )
    try:
        if rows is None:
            raise NotBuilt("there are no fault-free signals; give a log as `normal`")
        designed = designed_run(diagnoser, rows)
        if designed.ready.sum() < _FEWEST_READY:
            raise NotBuilt("too few of the fault-free samples are ready; give more as `normal`")
        found = built()(rows)
    except NotBuilt as reason:
        note = f"In float32 the code was not run against the design, since {reason}."
        if not checks and not guaranteed:
            doubts.append(f"{note} Compare it with `run` before relying on it.")
        for doubt in doubts:
            warn(doubt)
        return checks, [*notes, note]
    judged = designed.ready | found.ready
    differ = ((designed.alarm != found.alarm) | (designed.ready != found.ready))[judged].mean()
    errors = (found.residuals - designed.residuals)[judged] / diagnoser.decision.scale
    error = np.sqrt(np.square(errors).mean(axis=0))[: smooth_residuals(diagnoser)]
    note = (
        f"In float32, on {judged.sum():,} fault-free samples, alarms differ from the design's on "
        f"{differ:.2%}, and residuals by up to {error.max():.1e} of their scale "
        f"({diagnoser.residuals[error.argmax()]!r})."
    )
    if differ > _REFUSED:
        raise PolydiagError(
            f"{note} Export in float64, or log the signals less their usual values."
        )
    scaled = diagnoser.decision.thresholds is not None and not guaranteed
    if differ > _TOLERATED or (scaled and error.max() > _LARGEST_ERROR):
        warn(f"{note} Where the target allows it, prefer float64.")
    return checks | {"alarms_differ": float(differ), "residual_error": float(error.max())}, [
        *notes,
        note,
    ]
