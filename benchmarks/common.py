"""What the benchmark scripts share: outside data, timing and Markdown tables."""

import os
import time
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("POLYDIAG_DATA", Path(__file__).parents[2] / "shared"))


def data_path(relative):
    """A path under POLYDIAG_DATA, or None, having said that it is absent."""
    path = DATA / relative
    if path.exists():
        return path
    print(f"Skipped: {relative} is absent. Point POLYDIAG_DATA at the folder that holds it.")
    return None


def best_seconds(work, repeats=3):
    """The shortest wall-clock time of `work()`, and its last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def seconds_by_turns(works, turns):
    """A row per turn and a column per work, alternating so that all meet the same conditions."""
    return np.array([[best_seconds(work, 1)[0] for work in works] for _ in range(turns)])


def print_table(title, header, rows):
    print(f"\n**{title}**\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (_number(cell) if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def _number(value):
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"
