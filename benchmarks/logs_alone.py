"""`fit` with default options on real and invented plants, beside PCA and gradient boosting.

Name plants, or "identify", to run only those. With --alone, scikit-learn's peers are left out.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from _harsher_logs import NETWORK_FAULTS, TRIP_FAULTS, network, trip, trip_errors
from _invented_logs import CAR_FAULTS, WATER_FAULTS, drive, waterworks
from common import data_path, print_table
from sklearn.decomposition import PCA
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polydiag

RATE = 0.01
FAULTY_SIGNALS = {
    "servo": {"f_v": "v", "f_i": "y_i", "f_w1": "y_w1", "f_w2": "y_w2"},
    "linearized_tanks": {"f_v1": "v1", "f_v2": "v2", "f_y1": "y1", "f_y4": "y4"},
    "tanks": {"f_y1": "y1", "f_y4": "y4"},
    "car": {"f_steer": "delta", "f_r": "y_r", "f_ay": "y_ay", "f_dw": "y_dw"},
    "motor": {"f_d": "yd", "f_q": "yq", "f_w": "yw"},
}


class Case(NamedTuple):
    """`tests` holds logs, each with its healthy rows and its faulty rows.

    `oracle` gives a log's errors in the relations that made it.
    """

    normal: list
    tests: list
    oracle: object = None


def healthy(log):
    return log, np.ones(len(log), bool), np.zeros(len(log), bool)


def faulty_from(log, row):
    return log, np.zeros(len(log), bool), np.arange(len(log)) >= row


def tennessee_eastman(folder):
    def read(name):
        return pd.DataFrame(np.loadtxt(folder / f"{name}.dat")).rename(columns=str)

    runs = [faulty_from(read(f"d{fault:02d}_te"), 160) for fault in (1, 4, 5, 10, 11, 19)]
    yield Case(
        [read("d00").T.reset_index(drop=True).rename(columns=str)], [healthy(read("d00_te")), *runs]
    )


def skab(folder, first):
    for number in range(first, 16, 2):
        log = pd.read_csv(folder / f"{number}.csv", sep=";")
        anomaly = log.anomaly[400:].to_numpy() == 1
        yield Case([log[:400]], [(log[400:], ~anomaly, anomaly)])


def turbine(path):
    raw = pd.read_csv(path, encoding="latin-1")
    log, half = pd.DataFrame({"power": raw.iloc[:, 1], "wind": raw.iloc[:, 2]}), len(raw) // 2
    running = (raw.ActivePower >= raw.TheoreticalPower - 500).to_numpy()
    later, on, none = log[half:], running[half:], np.zeros(len(log) - half, bool)
    weak = later.assign(power=0.7 * later.power), none, on & (later.wind > 6).to_numpy()
    yield Case([log[:half].where(pd.Series(running[:half]))], [(later, on, none), weak])


def air_handler(path):
    table = pd.read_csv(path, parse_dates=["Date"])
    days = [day for _, day in table.groupby(table.Date.dt.date)]
    good, bad = ([day for day in days if day.iloc[0, -1] == label] for label in (0, 1))
    yield Case(good[::2], [*map(healthy, good[1::2]), *(faulty_from(day, 0) for day in bad)])


def vehicle(normal, later, faults, onset, oracle=None):
    tests = [*map(healthy, later)]
    for name, fault in faults.items():
        for log in later[:3]:
            changed = log[name].where(log.index < onset, fault(log[name][onset:]))
            tests.append(faulty_from(log.assign(**{name: changed}), onset))
    yield Case(normal, tests, oracle)


def car():
    drives = [drive(seed) for seed in range(200, 214)]
    return vehicle(drives[:6], drives[6:], CAR_FAULTS, 1500)


def van():
    trips = [trip(seed) for seed in range(400, 421)]
    return vehicle(trips[:12], trips[12:], TRIP_FAULTS, 2000, trip_errors)


def episodes(faults, first, apart):
    """Each fault twice, for 60 hours."""
    starts = enumerate(2 * list(faults))
    return {first + apart * at + hour: fault for at, fault in starts for hour in range(60)}


def attacked(log):
    """The hours between the faults count as healthy, though the plant may still be recovering."""
    return log, log.ATT_FLAG.to_numpy() == 0, log.ATT_FLAG.to_numpy() == 1


def water():
    """The later years have 4% and 8% more demand."""
    faulty = waterworks(1, 4000, episodes(WATER_FAULTS, 200, 300))
    later = [healthy(waterworks(year)) for year in (1, 2)]
    yield Case([waterworks(0)], [*later, attacked(faulty)])


def zones():
    """Half a year trains. The later logs are rounded, and the second is of the other half."""
    later = [healthy(network(21 + k, start=4400 * k, decimals=2)) for k in (0, 1)]
    faulty = network(23, 3400, episodes(NETWORK_FAULTS, 150, 200), decimals=2)
    yield Case([network(20)], [*later, attacked(faulty)])


def components(rows):
    """Hotelling's T and the root of the squared prediction error, with 90% of the variance."""
    scaler, pca = (
        make_pipeline(StandardScaler(), PCA(0.9, whiten=True)).fit(rows).named_steps.values()
    )

    def errors(new):
        scores = pca.transform(scaled := scaler.transform(new))
        left = scaled - pca.inverse_transform(scores)
        return np.column_stack([np.linalg.norm(scores, axis=1), np.linalg.norm(left, axis=1)])

    return errors


def boosting(rows):
    """Each signal predicted from the others."""
    columns = range(rows.shape[1])
    learner = HistGradientBoostingRegressor
    models = [learner(early_stopping=False).fit(np.delete(rows, k, 1), rows[:, k]) for k in columns]
    return lambda new: (
        new - np.column_stack([models[k].predict(np.delete(new, k, 1)) for k in columns])
    )


def peer_scores(learn, case, signals):
    """The largest error over its held-out spread, in units of the threshold for RATE."""
    rows = pd.concat(case.normal)[signals].dropna().to_numpy(float)
    held_out = np.vstack([learn(rows[a])(rows[b]) for a, b in KFold(3).split(rows)])
    spread = np.maximum(np.sqrt(np.mean(held_out**2, axis=0)), 1e-6)
    limit, errors = np.quantile(np.abs(held_out / spread).max(axis=1), 1 - RATE), learn(rows)
    logs = (log[signals].ffill().bfill().to_numpy(float) for log, _, _ in case.tests)
    return [np.abs(errors(log) / spread).max(axis=1) / limit for log in logs]


def oracle_scores(case, window):
    """The largest running median of the true relations' errors, in units of its threshold."""

    def medians(log):
        return case.oracle(log).abs().rolling(window, min_periods=window // 2).median()

    seen = pd.concat(map(medians, case.normal))
    limits = seen.quantile(1 - RATE / seen.shape[1])
    return [(medians(log) / limits).fillna(0).max(axis=1) for log, _, _ in case.tests]


def measure(title, cases, alone):
    names = ["fit", 'fit, method="pca"', "scikit-learn PCA", "gradient boosting"][: 4 - 2 * alone]
    scores, seconds = {name: [] for name in names}, dict.fromkeys(names, 0.0)
    for case in cases:
        kinds = {}
        for name, method in zip(names, ["relations", "pca", components, boosting], strict=False):
            start = time.process_time()
            if isinstance(method, str):
                diagnoser = polydiag.fit(case.normal, false_alarm=RATE, method=method)
                scores[name] += [2.0 * diagnoser.run(log).alarm for log, _, _ in case.tests]
                # The peers get the columns that vary among those that `fit` chose.
                kinds = diagnoser.details.get("columns") or kinds
            else:
                signals = [signal for signal, kind in kinds.items() if kind != "constant"]
                scores[name] += peer_scores(method, case, signals)
            seconds[name] += time.process_time() - start
        for window in (150, 400) if case.oracle else ():
            scores[name := f"true relations, median of {window}"] = oracle_scores(case, window)
            seconds[name] = ""
    good, bad = (np.concatenate([t[k] for case in cases for t in case.tests]) for k in (1, 2))
    rows, ours = [], (np.concatenate(scores["fit"])[good] > 1).mean()
    for name in scores:
        alarm = (score := np.concatenate(scores[name])) > 1
        f1 = 2 * alarm[bad].sum() / (alarm[good | bad].sum() + bad.sum())
        matched = (score[bad] > np.quantile(score[good], 1 - ours)).mean()
        shares = [f"{share:.1%}" for share in (alarm[good].mean(), alarm[bad].mean(), matched)]
        rows.append([name, *shares[:2], "" if name in names[:2] else shares[2], f1, seconds[name]])
    header = [
        "method",
        "false alarms",
        "detected",
        "detected at fit's false alarms",
        "F1",
        "CPU (s)",
    ]
    print_table(title, header, rows)


def identified(plant, faults, unit, conditions):
    """For each condition, the shares of samples that are false alarms, unfamiliar, and named."""
    normal = plant.logs([(0, ())], 4000, conditions["off"], unit)[0]
    model = polydiag.identify(normal, plant.inputs, list(plant.noise))
    diagnoser = polydiag.design(model)  # on the log that the model came from
    runs = [(seed, ()) for seed in range(1, 5)] + [(7 + k, (f,)) for k, f in enumerate(faults)]
    for condition in (conditions["off"], conditions["wide"]):
        results = [*map(diagnoser.run, plant.logs(runs, 2000, condition, unit, condition.wide))]
        pairs = zip(results[4:], faults.values(), strict=True)
        yield [
            np.mean([result.alarm for result in results[:4]]),
            np.mean([result.unfamiliar for result in results[:4]]),
            np.mean([[d[:1] == (f"f_{name}",) for d in r.diagnosis[1100:]] for r, name in pairs]),
        ]


def identification(folder):
    sys.path.insert(0, str(folder))
    from plants import PLANTS
    from rig import CONDITIONS

    rows = []
    for name, faults in FAULTY_SIGNALS.items():
        found = [[*identified(PLANTS[name], faults, unit, CONDITIONS)] for unit in (0, 1, 2)]
        for kind, units in zip(("off", "wide"), np.transpose(found, (1, 2, 0)), strict=True):
            false, unfamiliar, named = units
            shares = false.mean(), false.max(), unfamiliar.mean(), named.mean(), named.min()
            rows.append([name, kind, *(f"{share:.1%}" for share in shares)])
    header = ["plant", "condition", "false", "false, worst", "unfamiliar", "named", "named, worst"]
    print_table("`identify`, then `design`, on three units of each plant", header, rows)
    print(
        "\nEach gets 4,000 fault-free samples of a plant of the proving ground, and no model. The "
        "faults are offsets on its sensors and inputs. The last three are not linear, and "
        "`wide` leaves the log's range: the tanks' levels fall by a third, and the car, whose "
        "steering is four pure sines, goes 60% faster. The motor is far from linear and has a "
        "load that is not recorded, which `identify` and `design` warn of. All were in view."
    )


def main(words):
    chosen = [word for word in words if word != "--alone"]
    warnings.simplefilter("ignore", polydiag.PolydiagWarning)  # such as on gaps in time
    plants = {
        "Tennessee Eastman": ("tennessee_eastman", tennessee_eastman),
        "SKAB, even files": ("skab", lambda folder: skab(folder, 0)),
        "SKAB, odd files": ("skab", lambda folder: skab(folder, 1)),
        "Wind turbine": ("wind_turbine.csv", turbine),
        "Air handler": ("air_handler/MZVAV-2-2.csv", air_handler),
        "Invented car": (None, lambda _: car()),
        "Invented van": (None, lambda _: van()),
        "Invented waterworks": (None, lambda _: water()),
        "Invented network": (None, lambda _: zones()),
    }
    for title, (name, cases) in plants.items():
        wanted = not chosen or any(word.lower() in title.lower() for word in chosen)
        if wanted and (path := name is None or data_path(f"data/{name}")):
            measure(title, list(cases(path)), "--alone" in words)
    print(
        "\nAll are trained for 1% false alarms, and scored per sample. The peers' thresholds come "
        "from three held-out blocks; the fourth column sets them on the test data instead. "
        "Tennessee Eastman (Braatz group, University of Illinois): faults 1, 4, 5, 10, 11 and 19. "
        "SKAB (data and labels by Katser and Kozitsin): each file's first 400 rows train. Turbine: "
        "the first half of the year trains, and the second loses 30% of its power, counted above "
        "6 m/s. Air handler (Lawrence Berkeley National Laboratory): every other healthy day "
        "trains. No SKAB file is unseen any more. The default method was developed on the even "
        "files, but the odd ones were measured on its first version, and their false alarms led to "
        "the baseline that follows wander. PCA's constants were set with all 16 in view. All the "
        "other data were in view. The van's true relations know its equations and gears, but "
        "nothing that is not logged; 9% of its faulty samples are unchanged, since a gain error "
        "leaves a zero alone. In the two water plants, the hours between faults count as healthy."
    )
    if (not chosen or "identify" in chosen) and (folder := data_path("proving_ground")):
        identification(folder)


if __name__ == "__main__":
    main(sys.argv[1:])
