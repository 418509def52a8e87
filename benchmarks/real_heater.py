"""`design(model, normal=logs)` on a real heater board, with a rough model and no other option."""

import warnings

import numpy as np
import pandas as pd
from common import data_path, print_table

import polydiag

ONSET, SETTLED = 400, 520
# The signal that is changed in the log, by what factor, and by what offset.
FAULTS = {"f_heater": ("Q1", 1 / 0.7, 0), "f_T1": ("T1", 1, 5), "f_T2": ("T2", 1, 5)}


def runs(folder, number):
    """The room's temperature is not logged, but both sensors start at it."""
    logs = map(pd.read_csv, sorted(folder.glob(f"*run_{number}.csv")))
    return [log.astype(float).assign(Ta=(log.T1[0] + log.T2[0]) / 2) for log in logs]


def named(diagnoser, log, fault):
    signal, factor, offset = FAULTS[fault]
    log = log.copy()
    log.loc[ONSET:, signal] = log[signal] * factor + offset
    return np.mean([first[:1] == (fault,) for first in diagnoser.run(log).diagnosis[SETTLED:]])


def main():
    if not (folder := data_path("data/heater")) or not (path := data_path("cases/heater.toml")):
        return
    warnings.simplefilter("ignore")
    rows = []
    for designed_on, tried_on in [(1, 2), (2, 1)]:
        diagnoser = polydiag.design(polydiag.load_model(path), normal=runs(folder, designed_on))
        logs = runs(folder, tried_on)
        shares = [np.mean([diagnoser.run(log).alarm.mean() for log in logs])]
        shares += [np.mean([named(diagnoser, log, fault) for log in logs]) for fault in FAULTS]
        rows.append([designed_on, tried_on, *(f"{share:.1%}" for share in shares)])
    header = ["designed on runs", "tried on runs", "false alarms", *(f"{f} named" for f in FAULTS)]
    print_table("Each experiment was run twice", header, rows)
    print(
        "\nThe faults are written into real, healthy runs from sample 400, and counted from 520: "
        "a heater that gives 70% of its power, and 5 K on either sensor. 1% false alarms are asked "
        "for. These data were in view during development."
    )


if __name__ == "__main__":
    main()
