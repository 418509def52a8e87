"""`read_log` against `pandas.read_csv` on clean files.

Usage: python benchmarks/reading.py [ROWS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

import polydiag

TURNS = 5


def spellings(rows):
    """For each: the log, how it is written, and what more pandas must be told to read it."""
    rng = np.random.default_rng(0)
    log = pd.DataFrame(rng.normal(size=(rows, 6)), columns=[f"y{k}" for k in range(6)])
    log.insert(0, "time", np.arange(rows) / 10)
    stamps = pd.date_range("2024-01-13", periods=rows, freq="s")
    lost = rng.random(log.shape) < 0.02
    dates = {"parse_dates": ["time"]}
    return {
        "commas, 17 digits": (log, {}, {}),
        "commas, 3 decimals": (log.round(3), {}, {}),
        "2% of cells empty": (log.mask(lost).assign(time=log.time), {}, {}),
        "Windows line ends": (log, {"lineterminator": "\r\n"}, {"lineterminator": None}),
        "semicolons, decimal commas": (log, {"sep": ";", "decimal": ","}, {}),
        "spaces": (log, {"sep": " "}, {"sep": r"\s+"}),
        "a column of words": (log.assign(mode=rng.choice(["idle", "run"], rows)), {}, {}),
        "ISO timestamps": (log.assign(time=stamps), {}, dates),
        "day-first timestamps": (
            log.assign(time=stamps),
            {"date_format": "%d.%m.%Y %H:%M:%S"},
            dates,
        ),
    }


def timed(work):
    """Wall-clock seconds, CPU seconds over all threads, and the result."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return time.perf_counter() - wall, time.process_time() - cpu, result


def compare(path, log, dialect, told):
    log.to_csv(path, index=False, **dialect)
    works = [lambda: polydiag.read_log(path), lambda: pd.read_csv(path, **dialect | told)]
    ours, theirs = np.min([[timed(work)[:2] for work in works] for _ in range(TURNS)], axis=0)
    written = log.iloc[:, 1:]
    inexact = [
        int(((work().iloc[:, 1:] != written) & written.notna()).sum().sum()) for work in works
    ]
    return [ours[0], *(ours / theirs), *inexact]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "log.csv"
        table = [[label, *compare(file, *case)] for label, case in spellings(count).items()]
    header = ["spelling", "read_log (s)", "wall time / pandas'", "CPU time / pandas'"]
    header += ["inexact values, read_log", "inexact values, read_csv"]
    print_table(f"Reading {count:,} rows of 7 columns", header, table)
    print(
        f"\nBest of {TURNS}, by turns. pandas {pd.__version__} is told the spelling, and read_log "
        "finds it. A value is inexact if it differs from the double that was written."
    )
