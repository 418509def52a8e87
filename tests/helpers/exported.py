"""Compile or import an exported diagnoser, run it on a log, and compare it with `run`."""

import importlib.util
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import polydiag

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wshadow", "-Wdouble-promotion"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
DRIVER = """
#include <stdio.h>
#include "mon.h"
int main(void)
{
    static mon_state state;
    mon_result result;
    REAL signals[MON_SIGNALS];
    mon_init(&state);
    while (fread(signals, sizeof signals, 1, stdin) == 1) {
        mon_step(&state, signals, &result);
        printf("%d %d %d", result.ready, result.alarm, result.unfamiliar);
        printf(" %.17g %.17g", (double)result.fault_size, (double)result.fault_size_error);
        for (int i = 0; i < MON_RESIDUALS; i++) printf(" %.17g", (double)result.residuals[i]);
        for (int i = 0; i < result.diagnosis_count; i++) printf(" %d", result.diagnosis[i]);
        printf("\\n");
    }
    return 0;
}
"""


def signal_rows(diagnoser, log):
    def numbers(name):
        words = diagnoser.levels.get(name)
        return [*map(words.index, log[name])] if words else np.asarray(log[name], dtype=float)

    return np.column_stack([*map(numbers, diagnoser.signals)]).astype(float)


def run_c(diagnoser, log, folder, precision="float64", extra_sources=()):
    compiler = shutil.which("cc") or pytest.skip("there is no C compiler")
    folder = Path(folder)
    polydiag.export(diagnoser, "c", folder, name="mon", precision=precision)
    (folder / "main.c").write_text(DRIVER)
    real = "-DREAL=" + ("double" if precision == "float64" else "float")
    command = [compiler, *STRICT, *SANITIZERS, real, "main.c", "mon.c", *extra_sources, "-lm"]
    built = subprocess.run([*command, "-o", "mon"], cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    samples = signal_rows(diagnoser, log).astype(precision).tobytes()
    ran = subprocess.run(folder / "mon", input=samples, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    rows = [line.split() for line in ran.stdout.decode().splitlines()]
    end = 5 + len(diagnoser.residuals)
    numbers = np.array([row[:end] for row in rows], dtype=float)
    return SimpleNamespace(
        ready=numbers[:, 0] == 1,
        alarm=numbers[:, 1] == 1,
        unfamiliar=numbers[:, 2] == 1,
        fault_size=numbers[:, 3],
        fault_size_error=numbers[:, 4],
        residuals=numbers[:, 5:],
        diagnosis=[tuple(diagnoser.diagnoses[int(i)] for i in row[end:]) for row in rows],
    )


def import_python(diagnoser, folder):
    (path,) = polydiag.export(diagnoser, "python", folder, name="mon")
    spec = importlib.util.spec_from_file_location("mon", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def run_python(diagnoser, log, folder):
    return import_python(diagnoser, folder).run(signal_rows(diagnoser, log))


def assert_same(result, other, tolerance=1e-9):
    """Residuals agree to `tolerance` of their largest value (or of 1), and verdicts exactly."""
    residuals = result.residuals.to_numpy()
    size = np.maximum(np.abs(residuals).max(axis=0), 1)
    np.testing.assert_allclose(np.asarray(other.residuals) / size, residuals / size, 0, tolerance)
    np.testing.assert_array_equal(other.ready, result.ready)
    np.testing.assert_array_equal(other.unfamiliar, result.unfamiliar)
    if result.diagnoser.decision.thresholds is not None:
        np.testing.assert_array_equal(other.alarm, result.alarm)
        assert list(other.diagnosis) == list(result.diagnosis)
        for name in ("fault_size", "fault_size_error"):
            np.testing.assert_allclose(getattr(other, name), getattr(result, name), 1e-6, 1e-9)


def assert_exports_agree(diagnoser, log, folder, tolerance=1e-9):
    result = diagnoser.run(log)
    assert result.ready.any()
    assert_same(result, run_c(diagnoser, log, folder), tolerance)
    assert_same(result, run_python(diagnoser, log, folder), tolerance)
