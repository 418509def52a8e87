"""`design(model, normal=log)` on plants that differ from their models, beside a yardstick.

Name plants, conditions or numbers of units to run only those.
"""

import sys
import tempfile
import time
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_path, print_table

import polydiag

SAMPLES, SETTLED, HEALTHY_RUNS = 2000, 1100, 6
UNITS = (0, 1, 2)


def model_of(plant):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.toml").write_text(plant.toml)
        return polydiag.load_model(Path(folder, "model.toml"))


def first_named(result):
    return np.array([named[0] if named else "" for named in result.diagnosis])


def shares(verdicts, faults):
    """False alarms, and by fault the shares detected and named. Each fault has two runs."""
    false = np.mean([alarm.mean() for alarm, _ in verdicts[:HEALTHY_RUNS]])
    late = [(alarm[SETTLED:], first[SETTLED:]) for alarm, first in verdicts[HEALTHY_RUNS:]]
    pairs = zip(late, np.repeat(faults, 2), strict=True)
    rows = [(alarm.mean(), np.mean(alarm & (first == fault))) for (alarm, first), fault in pairs]
    return false, *np.reshape(rows, (-1, 2, 2)).mean(axis=1).T


def cell(plant, condition, unit, yardstick=None):
    faults = list(plant.sizes)[:8]
    runs = [(seed + 1, ()) for seed in range(HEALTHY_RUNS)]
    runs += [(seed, (fault,)) for fault in faults for seed in (7, 8)]
    normal = plant.logs([(0, ())], 2 * SAMPLES, condition, unit)[0]
    logs = plant.logs(runs, SAMPLES, condition, unit, condition.wide)
    model, start = model_of(plant), time.process_time()
    diagnoser = polydiag.design(model, normal=normal)
    row = {"seconds": time.process_time() - start}
    results = map(diagnoser.run, logs)
    false, detected, named = shares([(r.alarm.to_numpy(), first_named(r)) for r in results], faults)
    forecast = diagnoser.rehearsal["named"][faults].to_numpy()
    row |= {"false": false, "detected": detected.mean(), "named": named.mean()}
    row |= {"forecast": np.abs(forecast - named).max()}
    if yardstick:
        start = time.process_time()
        monitor = yardstick(plant, normal)
        row["its seconds"] = time.process_time() - start
        row["its false"], _, theirs = shares(monitor(logs), faults)
        row["its named"] = theirs.mean()
    return row


def pairs_named(plant, condition):
    """The share of samples that name both of two faults, for each pair of the first six."""
    normal = plant.logs([(0, ())], 2 * SAMPLES, condition)[0]
    diagnoser = polydiag.design(model_of(plant), normal=normal, simultaneous=2)
    pairs = list(combinations(list(plant.sizes)[:6], 2))
    logs = plant.logs(list(enumerate(pairs, 7)), SAMPLES, condition)
    firsts = (first_named(diagnoser.run(log))[SETTLED:] for log in logs)
    return [np.mean(first == "+".join(pair)) for first, pair in zip(firsts, pairs, strict=True)]


def main(words):
    if not (folder := data_path("proving_ground")):
        return
    sys.path.insert(0, str(folder))
    from _further_plants import FURTHER
    from plants import PLANTS
    from rig import CONDITIONS
    from yardstick import yardstick

    warnings.simplefilter("ignore")
    plants, rows = PLANTS | FURTHER, []
    names = [word for word in words if word in plants] or list(plants)
    units = [int(word) for word in words if word.isdigit()] or UNITS
    for name in names:
        kinds = [word for word in words if word in CONDITIONS] or CONDITIONS
        peers = {("rough", 0): yardstick} if name in PLANTS else {}
        cells = pd.DataFrame(
            [
                cell(plants[name], CONDITIONS[kind], unit, peers.get((kind, unit)))
                for kind in kinds
                for unit in units
            ]
        )
        worst, mean = cells.agg(["min", "max"]), cells.mean()
        percents = (
            worst["false"]["max"],
            worst["detected"]["min"],
            mean["named"],
            worst["named"]["min"],
        )
        theirs = (
            [f"{mean['its named']:.0%}", mean["its seconds"]] if "its named" in mean else ["", ""]
        )
        rows.append(
            [
                name,
                *(f"{x:.1%}" for x in percents),
                worst["forecast"]["max"],
                cells["seconds"].median(),
                *theirs,
            ]
        )
    header = ["plant", "false, worst", "detected, worst", "named", "named, worst", "forecast error"]
    print_table(
        "Over four conditions and three units",
        [*header, "design s", "yardstick named", "yardstick s"],
        rows,
    )
    small = [name for name in names if name in ("servo", "tanks", "motor", "car")]
    found = {name: np.array(pairs_named(plants[name], CONDITIONS["off"])) for name in small}
    rows = [[name, len(x), f"{x.mean():.0%}", int((x >= 0.9).sum())] for name, x in found.items()]
    print_table("Two faults at once, `off`", ["plant", "pairs", "named", "pairs over 90%"], rows)
    print(
        "\nEach design gets the model and 4,000 fault-free samples, and 1% false alarms are asked "
        "for. The plant has the model's parameters (`exact`), has them 3% to 5% off (`off`), is "
        "then run beyond the log's range (`wide`), or also has lagging actuators and sensors with "
        "offsets, coloured noise, finite resolution and lost samples (`rough`). A unit is another "
        'individual of the plant. Shares count from 100 samples after the onset; "worst" is the '
        "worst condition and unit, and the forecast error is the rehearsal's largest for a fault. "
        "The yardstick fits the true equations and runs a Kalman filter per fault, in numpy; it is "
        "run on `rough`, unit 0. Times are CPU seconds. All plants were seen in development: "
        "the last seven only once the method was built. The reactor, the cylinder and the "
        "induction motor then showed faults in it, which were mended."
    )


if __name__ == "__main__":
    main(sys.argv[1:])
