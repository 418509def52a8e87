"""False events against the rate asked for, and naming while signals are lost, on `rough` plants.

Name plants to run only those.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import data_path, print_table
from proving_ground import SAMPLES, SETTLED, UNITS, first_named, model_of

import polydiag

NAMES = ("servo", "linearized_tanks", "tanks", "motor", "car", "battery")
RUNS, ASKED = 200, 40
BREAK = 40  # missing samples between two runs, after which a monitor starts again
LOSSES = {
    "dead": lambda rng: np.arange(SAMPLES) < 100,
    "a fifth as fast": lambda rng: np.arange(SAMPLES) % 5 == 0,
    "5% lost": lambda rng: rng.random(SAMPLES) > 0.05,
}
INPUT_LOSS = "an input's, dead"


def events(plant, condition, unit):
    """Counted over asked, by default and by the paper's method."""
    normal = plant.logs([(0, ())], 2 * SAMPLES, condition, unit)[0]
    runs = plant.logs([(seed + 1, ()) for seed in range(RUNS)], SAMPLES, condition, unit)
    log = pd.concat([run.reindex(range(SAMPLES + BREAK)) for run in runs], ignore_index=True)
    log["time"] = plant.dt * log.index
    rate, found = f"{3600 * ASKED / (RUNS * SAMPLES * plant.dt):g}/hour", []
    for options in ({}, {"evidence": False}):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            diagnoser = polydiag.design(model_of(plant), normal=normal, false_alarm=rate, **options)
        doubted = any(diagnoser.decision.event_rate in str(each.message) for each in caught)
        found.append(f"{len(diagnoser.run(log).events()) / ASKED:.2f}{'*' * doubted}")
    return found


def losses(plant, condition):
    """For each kind of loss, on each sensor in turn: a row of shares."""
    faults, rng = list(plant.sizes)[:8], np.random.default_rng(0)
    normal = plant.logs([(0, ())], 2 * SAMPLES, condition)[0]
    diagnoser = polydiag.design(model_of(plant), normal=normal)
    logs = plant.logs([(1, ()), *((7, (fault,)) for fault in faults)], SAMPLES, condition)
    of_inputs = {INPUT_LOSS: LOSSES["dead"]} if plant.inputs else {}
    for kind, present in (LOSSES | of_inputs).items():
        healthy, named, listed = [], [], []
        for sensor in plant.inputs if kind == INPUT_LOSS else plant.noise:
            quiet, *results = (
                diagnoser.run(log.assign(**{sensor: log[sensor].where(present(rng))}))
                for log in logs
            )
            healthy.append((quiet.alarm.mean(), quiet.ready.mean()))
            for fault, result in zip(faults, results, strict=True):
                if quiet.unwatched[fault][SETTLED:].mean() < 0.9:
                    named.append(np.mean(first_named(result)[SETTLED:] == fault))
                    listed.append(np.mean([fault in each for each in result.diagnosis[SETTLED:]]))
        false, ready = np.transpose(healthy)
        shares = false.max(), ready.min(), np.mean(named), np.mean(listed)
        good = f"{np.sum(np.array(named) >= 0.9)} of {len(named)}"
        yield [kind, *(f"{share:.1%}" for share in shares), good]


def main(words):
    if not (folder := data_path("proving_ground")):
        return
    sys.path.insert(0, str(folder))
    from plants import PLANTS
    from rig import CONDITIONS

    warnings.simplefilter("ignore")
    names, rough = words or NAMES, CONDITIONS["rough"]
    rows = []
    for name in names:
        found = [events(PLANTS[name], rough, unit) for unit in UNITS]
        rows.append([name, *(", ".join(column) for column in zip(*found, strict=True))])
    header = ["plant", "default", "`evidence=False`"]
    print_table("False events, counted over asked, on three units", header, rows)
    rows = [[name, *row] for name in names for row in losses(PLANTS[name], rough)]
    header = ["plant", "one sensor", "false, worst", "ready, worst", "named", "listed", "over 90%"]
    print_table("The default design while a sensor is lost", header, rows)
    print(
        f"\nEach design gets 4,000 fault-free samples. {ASKED} events are asked for in "
        f"{RUNS * SAMPLES:,} fresh ones, so chance alone moves a ratio by about 0.16. A star marks "
        "a design that warned that its log may not support the rate. `evidence=False` chooses the "
        "paper's method: minimal bases or sequential residuals. In the second table each sensor "
        "is lost in turn, and each fault counts that the result does not mark as unwatched."
    )


if __name__ == "__main__":
    main(sys.argv[1:])
