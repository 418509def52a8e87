"""A linear model's bank, on a plant whose only other terms are of second order."""

import numpy as np
import pandas as pd
import pytest
from exported import assert_exports_agree

import polydiag

pytestmark = pytest.mark.filterwarnings("error")


def model_of(**more):
    return polydiag.LinearModel(
        A=[[0.9, 0], [0.1, 0.8]], Bu=[[0.1], [0]], C=np.eye(2), dt=1, faults="all",
        inputs=["u"], outputs=["a", "b"], noise={"R": [1e-4, 1e-4]},
        fault_sizes={"f_u": 0.3, "f_a": 0.15, "f_b": 0.15}, **more,
    )  # fmt: skip


def log_of(seed, low, high, bend=1.0, gain=0.0, delay=0, samples=1500):
    """Feedback, if there is any, acts on the noisy `a` within the sample."""
    rng, a, b, rows = np.random.default_rng(seed), 0.0, 0.0, []
    wishes = rng.uniform(low, high, samples // 50).repeat(50)
    for wish, noise in zip(wishes, rng.normal(0, 0.01, (samples, 2)), strict=True):
        rows.append([wish - gain * (a + noise[0]), a + noise[0], b + noise[1]])
        u = rows[max(len(rows) - 1 - delay, 0)][0]
        a, b = 0.9 * a + 0.1 * u - 0.003 * bend * a * u, 0.1 * a + 0.8 * b + 0.002 * bend * a * a
    return pd.DataFrame(rows, columns=["u", "a", "b"])


def test_the_bank_follows_the_bend_beyond_the_log(tmp_path):
    delay = 6
    model = model_of(input_delays={"u": delay})
    logs = [log_of(seed, -1, 1, delay=delay) for seed in (0, 1)]
    logs[0].loc[5::40, "a"] = logs[1].loc[700:705, "u"] = np.nan
    polydiag.save(polydiag.design(model, normal=logs), tmp_path / "bank.json")
    diagnoser, wide = polydiag.load_diagnoser(tmp_path / "bank.json"), log_of(2, 0, 4, delay=delay)
    straight = polydiag.design(model, "kalman", normal=logs, fit_model=False)
    assert diagnoser.kalman_bank.bends
    assert diagnoser.run(wide).alarm.mean() <= 0.02 < 0.1 < straight.run(wide).alarm.mean()
    for name in wide:
        faulty = wide.assign(
            **{name: wide[name] + (0.6 if name == "u" else 0.3) * (wide.index > 700)}
        )
        named = diagnoser.run(faulty).diagnosis[800:]
        assert np.mean([names[:1] == (f"f_{name}",) for names in named]) > 0.9
    assert_exports_agree(diagnoser, faulty[600:900], tmp_path)


def test_a_straight_plant_gets_no_bend_from_its_controller():
    diagnoser = polydiag.design(model_of(), normal=log_of(0, -1, 1, bend=0, gain=4))
    assert not diagnoser.kalman_bank.bends
