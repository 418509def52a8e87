"""Small logs for `fit`."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from shared_data import shared_path


def pump(samples, seed=0, on=0):
    """The head follows the flow, which is far higher when `on`. The temperature is steady."""
    noise = np.random.default_rng(seed).standard_normal((3, samples))
    flow = 20 + 15 * on + 2 * noise[0]
    return pd.DataFrame(
        {"flow": flow, "head": 10 + 2 * flow + 0.3 * noise[1], "temp": 30 + 0.3 * noise[2]}
    )


def six_sensors(samples, seed=0):
    """Two first-order sources seen through six noisy sensors."""
    rng = np.random.default_rng(seed)
    sources = lfilter([1], [1, -0.8], rng.standard_normal((samples, 2)), axis=0)
    mixing = np.random.default_rng(99).standard_normal((2, 6))
    values = sources @ mixing + 0.1 * rng.standard_normal((samples, 6))
    return pd.DataFrame(values, columns=list("abcdef"))


def on_tennessee_eastman(fit):
    """The share of false alarms, and the share of six faults' samples that alarm."""

    def read(name):
        return pd.DataFrame(np.loadtxt(shared_path(f"data/tennessee_eastman/{name}.dat")))

    diagnoser = fit(read("d00").T)
    runs = (read(f"d{fault:02d}_te") for fault in (1, 4, 5, 10, 11, 19))
    found = np.mean([diagnoser.run(log).alarm[160:].mean() for log in runs])
    return diagnoser.run(read("d00_te")).alarm.mean(), found


def named(result, fault):
    return np.array([names[:1] == (fault,) for names in result.diagnosis])
