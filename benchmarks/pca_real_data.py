"""`fit` with default settings on Tennessee Eastman and SKAB."""

import warnings

import numpy as np
import pandas as pd
from common import data_path, print_table
from scipy.stats import chi2

import polydiag

FAULTS, ONSET, TRAINING = (1, 4, 5, 10, 11, 19), 160, 400


def tennessee_eastman(folder):
    normal, healthy = np.loadtxt(folder / "d00.dat").T, np.loadtxt(folder / "d00_te.dat")
    runs = [np.loadtxt(folder / f"d{fault:02d}_te.dat") for fault in FAULTS]
    settings = {"defaults": {}, "window=1": {"window": 1}, "rule='cusum'": {"rule": "cusum"}}
    rows = []
    for name, options in settings.items():
        diagnoser = polydiag.fit(normal, **options)
        found = [diagnoser.run(log).alarm[ONSET:].mean() for log in runs]
        result = diagnoser.run(healthy)
        limit = chi2.isf(0.01, len(diagnoser.residuals))
        textbook = f"{(result.statistics['chi_square'] ** 2 > limit).mean():.1%}"
        rates = (f"{rate:.1%}" for rate in [result.alarm.mean(), np.mean(found), *found])
        rows.append(
            [name, diagnoser.details["window"], *rates, "" if "rule" in options else textbook]
        )
    header = [
        "settings",
        "window",
        "false alarms",
        "mean detection",
        *map("fault {}".format, FAULTS),
    ]
    print_table("Tennessee Eastman", [*header, "false alarms, chi-square threshold"], rows)
    print(
        "\nData from the Braatz group, University of Illinois. Trained on d00 for 1% false alarms, "
        f"which are counted on d00_te; detection is counted after row {ONSET}."
    )


def skab(folder):
    logs = [pd.read_csv(path, sep=";") for path in sorted(folder.rglob("*.csv"))]
    logs = [log for log in logs if "anomaly" in log]
    truth = np.concatenate([log.anomaly[TRAINING:] == 1 for log in logs])
    rows = []
    for name, options in {"defaults": {}, "drift=False": {"drift": False}}.items():
        results = (polydiag.fit(log[:TRAINING], **options).run(log[TRAINING:]) for log in logs)
        alarm = np.concatenate([result.alarm for result in results])
        f1 = 2 * (alarm & truth).sum() / (alarm.sum() + truth.sum())
        rows.append([name, f1, f"{alarm[~truth].mean():.1%}", f"{1 - alarm[truth].mean():.1%}"])
    print_table(
        f"SKAB, {len(logs)} files", ["settings", "F1", "false alarms", "missed alarms"], rows
    )
    print(
        f"\nData and labels by Katser and Kozitsin. Trained on each file's first {TRAINING} rows "
        "for 1% false alarms, and scored on the rest, pooled over the files. A sample that is not "
        "ready counts as no alarm. The method's fixed constants were chosen with the 16 "
        "inlet-valve files and the Tennessee Eastman runs in view, so these are not held-out "
        "figures, nor comparable one to one with published ones over all 34 files."
    )


def main():
    warnings.filterwarnings("ignore", "The log has .* gap")  # some SKAB files pause for a minute
    for name, measure in (("tennessee_eastman", tennessee_eastman), ("skab", skab)):
        if folder := data_path(f"data/{name}"):
            measure(folder)


if __name__ == "__main__":
    main()
