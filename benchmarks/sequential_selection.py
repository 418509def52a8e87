"""How well sequential diagnosers do: the water tanks campaign, and residuals of a real engine."""

import warnings

import numpy as np
import pandas as pd
from common import best_seconds, data_path, print_table

import polydiag
from polydiag.methods.sequential import divergence, select_residuals

DT, RUN, ONSET, FULL, HOUR = 0.1, 400, 150, 170, 36_000
FRESH_RUNS, FAULT_RUNS = 50, 5


def controller(time, outputs):
    return {"u1": max(1 + (4 + 0.5 * np.sin(0.3 * time) - outputs["y1"]), 0)}


def water_tanks():
    model = polydiag.load_model(polydiag.example_path("water_tanks"))

    def run(seed, samples=RUN, fault=None):
        faults = fault and {fault: polydiag.Fault(0.1, start=ONSET, ramp=FULL - ONSET)}
        return polydiag.simulate(model, samples, dt=DT, inputs=controller, faults=faults, seed=seed)

    fresh, hour = [run(100 + k) for k in range(FRESH_RUNS)], run(99, HOUR)
    faulty = {f: [run(200 + k, fault=f) for k in range(FAULT_RUNS)] for f in model.faults}
    alarms, naming = [], []
    for title, normal in {"40 s": run(0), "400 s": run(1, 4000), "none": None}.items():
        seconds, diagnoser = best_seconds(
            lambda normal=normal: polydiag.design(
                model, "sequential", DT, normal=normal, evidence=False, fit_model=False
            ),
            1,
        )
        flags = np.array([diagnoser.run(log).alarm for log in fresh])
        rates = flags[:, :50].mean(), flags.mean(), diagnoser.run(hour).alarm.mean()
        alarms.append([title, seconds, len(diagnoser.tests), *(f"{rate:.2%}" for rate in rates)])
        naming.append([title, *(named_first(diagnoser, f, logs) for f, logs in faulty.items())])
    header = ["fault-free log", "design (s)", "tests", "first 5 s", "runs of 40 s", "one hour"]
    print_table("Water tanks: false alarms on fresh runs, with 1% asked for", header, alarms)
    title = "Water tanks: samples on which a fault of 0.1 is named first"
    print_table(title, ["fault-free log", *model.faults], naming)
    print(
        f"\nDefault options, dt = {DT} s, level control to a sinusoid. {FRESH_RUNS} fault-free "
        f"runs, and {FAULT_RUNS} for each fault, judged from 17 s on; ff2 and fl3 count as one."
    )


def named_first(diagnoser, fault, logs):
    alike = {"ff2", "fl3"} if fault in ("ff2", "fl3") else {fault}
    named = [names[:1] for log in logs for names in diagnoser.run(log).diagnosis[FULL:]]
    return f"{np.mean([not alike.isdisjoint(names) for names in named]):.0%}"


def engine():
    path = data_path("data/engine_residuals.csv")
    if path is None:
        return
    signature = pd.read_csv(path.with_name("engine_residuals_signature.csv"), index_col=0)
    tables = dict(list(pd.read_csv(path).groupby("mode", sort=False)))

    def selected(chosen, **options):
        faulty = {name: rows for name, rows in chosen.items() if name != "NF"}
        return select_residuals(chosen["NF"], faulty, signature, **options)

    everything, divergences, confusions = selected(tables), [], []
    for fold in range(3):
        # Whole blocks are kept back, since neighbouring samples are nearly the same.
        back = {name: np.arange(len(rows)) // 20 % 3 == fold for name, rows in tables.items()}
        selection = selected({name: rows[~back[name]] for name, rows in tables.items()})
        unseen = {name: rows[back[name]] for name, rows in tables.items()}
        detecting = selection.choices[selection.choices["isolated_from"].isna()]
        divergences.append([on_unseen(choice, unseen) for choice in detecting.itertuples()])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", polydiag.PolydiagWarning)  # few rows for a rate of 1%
            confusions.append(selection.confusion(unseen))
    means = np.exp(np.log(divergences).mean(axis=0)).tolist()
    rows = [
        [fault, best, f"{everything.divergences.loc[best, fault]:.2f}", *pair, pair[1] / pair[0]]
        for (fault, best), pair in zip(everything.best.items(), means, strict=True)
    ]
    header = ["fault", "best single", "on all rows", "single, unseen", "weighted, unseen", "gain"]
    print_table("Real engine: Kullback-Leibler divergence", header, rows)
    confusion = sum(confusions) / len(confusions)
    cells = [[name, *(f"{share:.0%}" for share in row)] for name, row in confusion.iterrows()]
    title = "Real engine: what the selected tests name first, on unseen rows"
    print_table(title, ["present", *confusion.columns], cells)
    print(
        "\nData of Frisk and Krysander (2018). In three turns, every third block of 20 rows is "
        "unseen by selection, weights and thresholds; divergences are geometric means over the "
        "turns. Thresholds are for 1% false alarms, and NF is no fault."
    )


def on_unseen(choice, unseen):
    return [
        divergence(*(unseen[name][weights.index] @ weights for name in (choice.fault, "NF")))
        for weights in (pd.Series({choice.best_single: 1.0}), pd.Series(choice.weights))
    ]


if __name__ == "__main__":
    water_tanks()
    engine()
