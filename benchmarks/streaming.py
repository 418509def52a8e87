"""`polydiag run` and `polydiag watch`, each on a long log and on a tenth of it.

Usage: python benchmarks/streaming.py [ROWS]. Needs about 3 GB of temporary disk space.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import print_table

import polydiag
from polydiag.files.logs._writing import log_writer

PIECE = 100_000
# The command is started by a small process, since a child's peak memory counts its parent's.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss, file=sys.stderr)
"""


def make_log(model, path, rows):
    """One simulated stretch repeated: reading and filtering cost the same for any values."""
    piece = polydiag.simulate(model, min(PIECE, rows), seed=0)
    with log_writer(path) as write:
        for start in range(0, rows, len(piece)):
            write(piece.assign(time=np.arange(start, start + len(piece)) / 10)[: rows - start])
    return path


def measure(command, stream=None):
    """Its output, processor time and peak memory."""
    done = subprocess.run(
        [sys.executable, "-c", MEASURE, *command],
        stdin=stream, capture_output=True, text=True, check=True,
    )  # fmt: skip
    seconds, peak = map(float, done.stderr.split()[-2:])
    return done.stdout, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure_run(diagnoser, log, rows, *arguments):
    command = [sys.executable, "-m", "polydiag", "run", diagnoser, log, "--json", *arguments]
    output, seconds, megabytes = measure(command)
    assert json.loads(output)["samples"] == rows
    return seconds, rows / seconds, megabytes


def streaming(folder, model, rows):
    polydiag.save(polydiag.design(model), folder / "f16.json")
    polydiag.save(polydiag.design(model, evidence=False), folder / "filters.json")
    cases = [
        ("summary", "f16.json", []),
        ("CSV", "f16.json", ["-o", folder / "out.csv"]),
        ("summary, `evidence=False`", "filters.json", []),
    ]
    table = []
    for count in (rows // 10, rows):
        log = make_log(model, folder / "log.csv", count)
        size = log.stat().st_size / 2**20
        for label, name, arguments in cases:
            figures = measure_run(folder / name, log, count, *arguments)
            table.append([f"{count:,}", size, label, *figures])
    header = ["rows", "log (MB)", "output", "CPU seconds", "rows a second", "peak memory (MB)"]
    print_table("polydiag run on the F-16", header, table)
    print("\nProcessor time and peak resident memory of the whole command, start-up included.")


def watching(folder, model, rows):
    table = []
    for count in (rows // 10, rows):
        log = make_log(model, folder / "log.csv", count)
        command = [sys.executable, "-m", "polydiag", "watch", folder / "f16.json", "-"]
        with open(log, "rb") as stream:
            table.append([f"{count:,}", *measure(command, stream)[1:]])
    print_table("polydiag watch on a pipe", ["rows", "CPU seconds", "peak memory (MB)"], table)
    pace = (table[1][1] - table[0][1]) / (rows - rows // 10)
    print(f"\nEach further row takes {1e6 * pace:.0f} µs.")


if __name__ == "__main__":
    if os.name != "posix":
        sys.exit("Skipped: peak memory is measured in a way that needs Linux or macOS.")
    total = int(sys.argv[1]) if sys.argv[1:] else 10_000_000
    f16 = polydiag.load_model(polydiag.example_path("f16"))
    with tempfile.TemporaryDirectory() as scratch:
        streaming(Path(scratch), f16, total)
        watching(Path(scratch), f16, total // 10)
