"""Time and memory of `mso_sets` beside Fault Diagnosis Toolbox, whose search is in C++."""

import subprocess
import sys
from importlib import metadata, util
from itertools import combinations
from pathlib import Path

import numpy as np
from common import best_seconds, data_path, print_table

import polydiag
from polydiag import EquationModel

METHOD = """
Both start from a model that is already built. `mso_sets` returns every set, sorted, as a row of
bits in a sequence that makes the tuple of names when a set is read. "With names" also makes and
keeps all those tuples. The peer returns an array of equation numbers for each set, unsorted.
Times are the best of several runs, or of one where a run takes over 3 s. The two results are
compared set by set.
"""


def sparse(unknowns, spare, width, seed):
    rng, X = np.random.default_rng(seed), np.eye(unknowns + spare, unknowns, dtype=int)
    for row in X:
        row[rng.choice(unknowns, width, replace=False)] = 1
    return X


def chain(length, sensors):
    X = np.eye(length, dtype=int)
    measured = np.linspace(length // sensors, length - 1, sensors).astype(int)
    return np.vstack([X + np.eye(length, k=-1, dtype=int), X[measured]])


def network(nodes):
    X = np.eye(nodes, dtype=int)
    return np.array([X[a] + X[b] for a, b in combinations(range(nodes), 2)])


def models():
    for name in ("triple", "water_tanks"):
        yield name, polydiag.load_model(polydiag.example_path(name))
    for name in ("three_tank", "engine", "engine_7"):
        if path := data_path(f"cases/{name}.toml"):
            yield name, polydiag.load_model(path)
    matrices = {
        "all pairs of 5 unknowns": network(5),
        "all pairs of 6 unknowns": network(6),
        "16 sensors on one unknown": np.ones((16, 1), int),
        "chain, 2 sensors": chain(1000, 2),
        "chain, 10 sensors": chain(1000, 10),
        "full": np.ones((18, 10), int),
        "full, low redundancy": np.ones((22, 16), int),
        "random, small": sparse(10, 6, 2, 0),
        "random, high redundancy": sparse(11, 9, 3, 1),
        "random, medium": sparse(40, 5, 2, 1),
        "random, large": sparse(400, 3, 2, 0),
    }
    for name, X in matrices.items():
        yield name, EquationModel.from_incidence(X, check=False)


def timed(*works):
    """The best time and the result of each. They take turns, so a busy spell hits all alike."""
    first = [best_seconds(work, 1) for work in works]
    times = [seconds for seconds, _ in first]
    for _ in range(min(50, max(2, int(1 / sum(times))))):
        times = [
            t if t > 3 else min(t, best_seconds(w, 1)[0]) for t, w in zip(times, works, strict=True)
        ]
    return times, [result for _, result in first]


def peer_of(model):
    from faultdiagnosistoolbox import DiagnosisModel

    X = [[name in held for name in model.unknowns] for held in model.structure.values()]
    return DiagnosisModel({"type": "MatrixStruc", "X": X, "F": [], "Z": []})


def require_same(ours, theirs):
    flags = np.zeros((len(theirs), len(ours.equations)), bool)
    for row, numbers in zip(flags, theirs, strict=True):
        row[numbers] = True
    both = [sorted(map(bytes, np.packbits(each, axis=1))) for each in (ours.incidence(), flags)]
    assert both[0] == both[1], "the peer found other sets"


def speed_row(name, model, has_peer):
    works = [lambda: polydiag.mso_sets(model), lambda: len(list(polydiag.mso_sets(model)))]
    times, (sets, _, *theirs) = timed(*works, *([peer_of(model).MSO] if has_peer else []))
    redundancy = polydiag.structure.redundancy(model)
    row = [name, len(model.structure), redundancy, f"{len(sets):,}", *(1e3 * t for t in times)]
    if not has_peer:
        return row
    require_same(sets, *theirs)
    ours, named, peer = times
    target = 20 if name == "engine_7" else 10 if len(sets) >= 20_000 else 1
    return [*row, peer / ours, target, peer / named]


def megabytes():
    """Peak resident memory. Unlike getrusage, this does not inherit the parent's peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def report_memory(unknowns, spare):
    model = EquationModel.from_incidence(sparse(unknowns, spare, 2, 0), check=False)
    before = megabytes()
    seconds, sets = best_seconds(lambda: polydiag.mso_sets(model), 1)
    assert sum(1 for _ in sets) == len(sets)
    print(len(model.structure), len(sets), seconds, before, megabytes())


def memory_row(unknowns, spare):
    command = [sys.executable, __file__, str(unknowns), str(spare)]
    equations, count, *rest = subprocess.check_output(command, text=True).split()
    return [equations, f"{int(count):,}", *map(float, rest)]


def main():
    has_peer = util.find_spec("faultdiagnosistoolbox") is not None
    header = ["structure", "equations", "redundancy", "sets", "mso_sets (ms)", "with names (ms)"]
    title = "MSO sets"
    if has_peer:
        header += ["peer (ms)", "times faster", "target", "times faster, with names"]
        title += f", beside Fault Diagnosis Toolbox {metadata.version('faultdiagnosistoolbox')}"
    else:
        print("Skipped the comparison: faultdiagnosistoolbox is not installed.")
    print(METHOD)
    print_table(title, header, [speed_row(name, model, has_peer) for name, model in models()])
    if not Path("/proc/self/status").exists():
        print("Skipped the memory test, which needs Linux.")
        return
    print_table(
        "Peak memory of a process that finds and reads every set (target: 300 MB for a million)",
        ["equations", "sets", "search (s)", "before (MB)", "peak (MB)"],
        [memory_row(50, 7), memory_row(360, 4)],
    )


if __name__ == "__main__":
    report_memory(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
