"""Test vectors with the design's own answers, a self-test that checks them, and a CMake file."""

from collections.abc import Callable
from itertools import product

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag.codegen._c_monitor import CMonitor
from polydiag.codegen._host import NotBuilt, Run
from polydiag.codegen._precision import designed_run, smooth_residuals
from polydiag.codegen._templates import render
from polydiag.diagnosis import Diagnoser

_QUIET, _FAULTY, _MOST = 120, 80, 20_000  # samples
_STEPS = (10, 100, 1000)  # in a signal's usual changes from sample to sample
# By whether it is float32: a residual's tolerance, and the share of samples that may differ.
_TOLERANCE, _ALLOWED = {False: 1e-6, True: 0.1}, {False: 0.0, True: 0.02}


def self_test_files(
    monitor: CMonitor, rows: Floats | None, built: Callable[[], Callable[[Floats], Run]]
) -> dict[str, str]:
    assembly, name = monitor.assembly, monitor.name
    signals, expected = _vectors(assembly.diagnoser, rows)
    scale, tolerance = assembly.diagnoser.decision.scale, _TOLERANCE[assembly.single]
    allowed = int(_ALLOWED[assembly.single] * len(signals))
    compared = smooth_residuals(assembly.diagnoser) if assembly.single else len(scale)
    try:
        found = built()(signals)
        room = tolerance * (scale + np.abs(expected.residuals))
        wrong = (np.abs(found.residuals - expected.residuals) > room)[:, :compared]
        count = (wrong.any(axis=1) | np.not_equal(found[:3], expected[:3]).any(axis=0)).sum()
        if count > allowed:
            warn(f"The self-test fails here too: {count} of {len(signals)} samples differ.")
    except NotBuilt:
        pass  # the target will be the first to run it
    context = monitor.context | {
        "signals": np.nan_to_num(signals, nan=2 * monitor.context["largest_signal"]),
        "alarms": expected.alarm.sum(),
        "verdicts": np.column_stack(expected[:3]).astype(int),
        "residuals": expected.residuals[:, :compared],
        "scale": scale[:compared],
        "tolerance": tolerance,
        "allowed": allowed,
    }
    return {
        f"{name}_selftest.c": render("selftest.c.j2", **context),
        "CMakeLists.txt": render("CMakeLists.txt.j2", **context),
    }


def _vectors(diagnoser: Diagnoser, rows: Floats | None) -> tuple[Floats, Run]:
    """Quiet samples, then a step in a signal that raises an alarm, and then a missing value."""
    count = diagnoser.settling + _QUIET + _FAULTY
    if count > _MOST:
        raise PolydiagError(
            f"Test vectors would need {count:,} samples to get past the start-up, and the limit is "
            f"{_MOST:,}. Export without them, or choose faster poles."
        )
    if rows is None:  # any signals will do to compare arithmetic, if they are in the usual range
        usual = dict.fromkeys(diagnoser.signals, 1.0)
        for generator in diagnoser.generators:
            usual |= dict(zip(generator.signals, getattr(generator, "offset", ()), strict=False))
        rows = [*usual.values()] + 1e-3 * np.random.default_rng(0).normal(size=(count, len(usual)))
    rows = np.pad(rows[:count], ((0, max(count - len(rows), 0)), (0, 0)), "reflect")
    changes = np.nan_to_num(np.abs(np.diff(rows, axis=0))).mean(axis=0)
    for size, column in product(_STEPS, range(rows.shape[1])):
        signals = rows.copy()
        signals[-_FAULTY:, column] += size * changes[column]
        signals[-_FAULTY // 8, column] = np.nan
        signals = signals.astype(np.float32).astype(
            float
        )  # short to write, and exact in both types
        expected = designed_run(diagnoser, signals)
        if diagnoser.decision.thresholds is None or expected.alarm[-_FAULTY:].mean() > 0.5:
            break
    if not expected.ready.any():
        raise PolydiagError("No test vector is ready. Give a fault-free log as `normal`.")
    return signals, expected
