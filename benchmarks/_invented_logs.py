"""Logs of two invented plants, with the habits of real ones: a car, and a town's water supply."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

GEARS = np.array([115, 62, 42, 31, 25, 21])  # rpm per km/h


def wander(rng, samples, memory):
    """Noise of unit variance that changes over about `memory` samples."""
    pole = np.exp(-1 / memory)
    noise = rng.normal(size=samples) * np.sqrt(1 - pole**2)
    return lfilter([1], [1, -pole], noise, zi=[pole * rng.normal()])[0]


def drive(seed, samples=3000):
    """What an OBD dongle logs at 2 Hz: whole numbers, each read every other row, in any weather."""
    rng = np.random.default_rng([seed, 1])
    ambient, top = rng.uniform(-3, 28), rng.choice([50, 70, 100, 140])
    wishes = top * rng.choice([0, 0.4, 0.7, 1, 1.1], samples)
    wishes = np.repeat(wishes, rng.integers(30, 200, samples))[:samples]
    slope, mass, shift = (
        0.2 * wander(rng, samples, 200),
        rng.uniform(0.9, 1.15),
        rng.uniform(1900, 2700),
    )
    speed, gear, pedal, coolant, soak = 0.0, 0, 0.0, rng.choice([ambient, ambient, 70]), 0.0
    pressure, barometer, rows = 30.0, rng.normal(99, 1), []
    for wish, hill, foot in zip(wishes, slope, wander(rng, samples, 6), strict=True):
        wanted = np.clip(0.03 * (wish - speed) + speed / 350 + 0.04 * foot, 0, 1) * (wish > 0)
        pedal += 0.5 * (wanted - pedal)
        rpm = max(GEARS[gear] * speed, 780 + 4 * (90 - coolant) + 900 * pedal * (gear == 0))
        gear += int(rpm > shift + 1200 * pedal and gear < 5) - int(rpm < 1200 and gear > 0)
        throttle = 0.03 + pedal**1.4
        pressure += 0.6 * (barometer * (0.22 + 0.78 * np.tanh(throttle * 5500 / rpm)) - pressure)
        soak += (25 / (1 + speed / 15) * (coolant - ambient) / 80 - soak) / 150
        air = pressure * rpm * (0.85 - ((rpm - 3500) / 7000) ** 2) / (273 + ambient + soak) / 20
        push = (pressure - 25) * GEARS[gear] / 1500 / mass * (pedal > 0.01)
        brake = min(0.15 * max(speed - wish - 3, 0), 3) + (wish == 0)
        speed = max(0, speed + push - brake - hill - 0.1 - (speed / 190) ** 2)
        coolant += 0.006 * air * (coolant < 90) + 0.02 - 0.02 * max(coolant - 88, 0)
        rows.append(
            [
                coolant,
                pressure,
                rpm,
                speed,
                ambient + soak + 3,
                air,
                12 + 75 * throttle,
                14 + 70 * pedal,
            ]
        )
    names = ["coolant", "manifold", "rpm", "speed", "intake", "air_flow", "throttle", "pedal_d"]
    log = pd.DataFrame(rows, columns=names)
    log += rng.normal(size=log.shape) * [0.1, 0.5, 12, 0, 0.1, 0.15, 0.15, 0.1]
    log["air_flow"] *= 1 + 0.02 * wander(rng, samples, 3) + rng.normal(0, 0.01)
    log = log.assign(pedal_e=log.pedal_d + 0.4, ambient=ambient + 0.7 * wander(rng, samples, 900))
    log = log.round({name: 1 if name[:3] in ("air", "thr", "ped") else 0 for name in log})
    for turn, name in enumerate(log):
        log[name] = log[name].where((log.index + turn) % 2 == 0).ffill().bfill()
    return log.assign(time=0.5 * log.index, run_time=log.index // 2, fuel_system="closed loop")


CAR_FAULTS = {
    "air_flow": lambda x: 0.75 * x,
    "manifold": lambda x: x + 15,
    "rpm": lambda x: 1.3 * x,
    "throttle": lambda x: x + 8,
    "pedal_d": lambda x: x + 5,
    "speed": lambda x: x * 0 + x[x > 20].iloc[0],
}
WATER_FAULTS = {
    "weak pump": "F_PU1",
    "level offset": "L_T2",
    "level frozen": "L_T1",
    "no flow": "F_PU3",
    "pressure offset": "P_J2",
    "overflow": "L_T3",
}


def waterworks(year, hours=8760, faults=None):
    """Hourly records of three tanks in a row, whose pumps switch on the levels.

    `faults` maps an hour to the fault present then. Demand has days, seasons and a yearly growth.
    """
    rng, hour = np.random.default_rng([year, 2]), np.arange(hours)
    pattern = 1 + 0.35 * np.sin(hour * 2 * np.pi / 24) + 0.15 * np.sin(hour * 2 * np.pi / 8760)
    local = np.column_stack([wander(rng, hours, 4) + wander(rng, hours, 300) for _ in range(3)])
    demands = [50, 25, 18] * (pattern[:, None] * (1 + 0.04 * year) + 0.07 * local)
    feeds, starts, stops = [0, 0, 1, 2, 2], [4, 1.5, 1.5, 2, 0.9], [6.3, 4.5, 5, 4.5, 3]
    level, on, rows = np.full(3, 3.0), np.zeros(5, dtype=bool), []
    for now, demand in enumerate(demands):
        fault = (faults or {}).get(now)
        on = (level[feeds] < starts) | on & (level[feeds] < stops)
        on[3] |= fault == "overflow"
        lift = np.array([level[0] + 4 * on[:2].sum(), level[1] - level[0], level[2] - level[1]])[
            feeds
        ]
        flow = (
            on * np.array([135, 120, 95, 29, 20]) * np.sqrt(1 - lift / 45) * rng.normal(1, 0.004, 5)
        )
        flow[0] *= 0.85 if fault == "weak pump" else 1
        flow[2] *= fault != "no flow"
        inflow = np.bincount(feeds, flow)
        outlet = 30 + level + [4e-4, 1e-3, 6e-3] * (inflow - demand) * np.abs(inflow - demand)
        inlet = 20 + np.r_[0, level[:2]] - [2e-4, 1e-3, 5e-3] * inflow**2 - 0.03 * demand
        rows.append([*level, *flow, *on, *outlet, *inlet])
        level = np.clip(level + (inflow - demand - np.r_[inflow[1:], 0]) / [200, 100, 45], 0, 6.5)
    counts = {"L_T": 3, "F_PU": 5, "S_PU": 5, "P_J": 6}
    log = pd.DataFrame(rows, columns=[f"{k}{i + 1}" for k, n in counts.items() for i in range(n)])
    log.iloc[:, -6:] += rng.normal(0, 0.05, (hours, 6))
    present = pd.Series(faults or {}, dtype=object).reindex(hour)
    log["L_T2"] += 1.5 * (present == "level offset")
    log["P_J2"] += 2.0 * (present == "pressure offset")
    log["L_T1"] = log.L_T1.mask(present == "level frozen").ffill()
    stamps = pd.Timestamp(2014 + year, 1, 1) + pd.to_timedelta(hour, "h")
    return log.round(2).assign(F_PU6=0.0, ATT_FLAG=present.notna().astype(int), DATETIME=stamps)
