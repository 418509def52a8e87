"""Two more invented plants, harder than the first: a diesel van, and a network of pumped zones."""

import numpy as np
import pandas as pd
from _invented_logs import GEARS, wander
from scipy.signal import lfilter


def trip(seed, seconds=900):
    """A dongle asks for one value a row, five rows a second, and repeats the rest.

    The van has a turbocharger, cruise control and an engine that stops at the lights. Its
    throttle is open but for recirculation. Trips differ in road, load, weather and warmth.
    """
    rng, rows, dt = np.random.default_rng([seed, 3]), 5 * seconds, 0.2
    ambient, barometer = rng.uniform(-8, 32), rng.normal(99, 1.5)
    limits = [[0, 0, 15, 30, 50], [0, 30, 50, 70, 100], [0, 50, 100, 120, 120, 150]][seed % 3]
    wishes = np.repeat(rng.choice(limits, 99), rng.integers(50, 500, 99))[:rows]
    mass, shift, cruises = rng.uniform(0.9, 1.25), rng.uniform(1700, 2400), rng.random() < 0.5
    coolant = rng.choice([ambient, ambient + 15, 80])
    speed = load = boost = soak = recirculated = 0.0
    gear = clutch = standing = 0
    rpm, table = 800.0, []
    for wish, hill, foot in zip(wishes, wander(rng, rows, 300), wander(rng, rows, 12), strict=True):
        cruising = cruises and wish > 90 and abs(wish - speed) < 4
        wanted = 0.04 * (wish - speed) + speed / 400 + 0.07 * foot * (not cruising)
        load += 0.35 * (min(max(wanted, 0), 0.9) * (wish > 0 and clutch <= 0) - load)
        standing = (standing + 1) * (wish == 0 and speed == 0)
        running = standing < 15 or coolant < 60
        idle = 800 + 2.5 * max(60 - coolant, 0) + 900 * load * (gear == 0)
        rpm += 0.5 * (running * max(GEARS[gear] * speed * 0.85, idle) - rpm)
        clutch -= 1
        if clutch < -5 and (step := int(rpm > shift + 1200 * load and gear < 5) - int(rpm < 1100)):
            gear, clutch = max(gear + step, 0), 4 * (gear + step >= 0)
        boost += 0.15 * (170 * load * min(rpm / 2000, 1) ** 2 + (rpm / 700) ** 2 - boost)
        recirculated += 0.3 * (
            0.4 * (0.02 < load < 0.3 or speed < 5) * (coolant > 40) - recirculated
        )
        throttle = 83.5 - 120 * max(recirculated - 0.1, 0) * (rpm < 1300)
        pressure = barometer + boost - 0.12 * (83.5 - throttle) * running
        soak += (0.2 * (coolant - ambient) / (1 + speed / 20) + 0.08 * boost - soak) / 300
        air = pressure * rpm * (1 - recirculated) / (273 + ambient + soak) / 21
        push = (load - 0.04) * GEARS[gear] * 0.17 / mass * (clutch <= 0)
        brake = min(0.3 * max(speed - wish - 4, 0), 6) + 2 * (wish == 0)
        speed = max(0, speed + dt * (push - brake - 0.25 * hill - 0.2 - (speed / 170) ** 2))
        coolant += dt * (0.04 * running + 0.3 * load * rpm / 2000 - 0.04 * max(coolant - 86, 0))
        pedal = 14.1 + 70 * load * (not cruising)
        table.append([coolant, pressure, rpm, speed, ambient + soak, air, throttle, pedal, pedal])
    steps = {"coolant": 1, "manifold": 1, "rpm": 1, "speed": 1, "intake": 1, "air_flow": 0.01}
    steps |= dict.fromkeys(["throttle", "pedal_d", "pedal_e"], 100 / 255) | {"ambient": 1}
    log = pd.DataFrame(np.c_[table, ambient + wander(rng, rows, 4000)], columns=list(steps))
    log[["manifold", "rpm", "air_flow"]] *= rng.normal(1, [0.004, 0.005, 0.02], (rows, 3))
    log["air_flow"] *= rng.normal(1, 0.015)
    log["pedal_e"] += 0.4 + rng.normal(0, 0.05, rows)
    for turn, (name, step) in enumerate(steps.items()):
        asked = log.index % len(steps) == turn
        log[name] = ((log[name] / step).round() * step).round(2).where(asked).ffill()
    return log.assign(time=rng.uniform(0.15, 0.25, rows).cumsum())


def trip_errors(log):
    """In the equations of `trip`, with the gear and the recirculation that fit each row best."""

    def from_nearest(ratio, values):
        errors = np.log(ratio.to_numpy()[:, None] / values)
        return np.abs(errors).min(axis=1)

    log = log.bfill()
    fresh = log.air_flow * 21 * (273 + log.intake) / log.manifold / log.rpm
    gear = (log.rpm / log.speed / 0.85).where((log.rpm > 1050) & (log.speed > 0))
    heat = 0.2 * (log.coolant - log.ambient) / (1 + log.speed / 20) + 0.08 * (log.manifold - 99)
    errors = {
        "air": from_nearest(fresh.where((log.rpm > 500) & (fresh > 0)), np.array([0.6, 1])),
        "gear": from_nearest(gear, GEARS),
        "pedal": log.pedal_e - log.pedal_d - 0.4,
        "intake": log.intake - log.ambient - lfilter([1 / 300], [1, 1 / 300 - 1], heat),
        "coolant": log.coolant.cummax() - log.coolant,
    }
    return pd.DataFrame(errors)


TRIP_FAULTS = {
    "air_flow": lambda x: (0.7 * x).round(2),
    "manifold": lambda x: x + 20,
    "rpm": lambda x: (1.25 * x).round(),
    "speed": lambda x: (0.7 * x).round(),
    "pedal_d": lambda x: x + 6,
    "coolant": lambda x: x - 30,
    "intake": lambda x: x + 25,
}
NETWORK_FAULTS = (
    "slow pump", "overflow", "replayed level", "level offset", "hidden stop", "pressure drift",
    "flow gain", "pump held off",
)  # fmt: skip


def network(seed, hours=4400, faults=None, start=0, decimals=9):
    """Hourly records of four zones, each with a tank and pumps that switch within the hour.

    Zone 1 feeds 2 and 3, and 3 feeds 4. Standby pumps run rarely, and one never. `start` is the
    hour of the year, and `faults` maps an hour of the log to the fault present then.
    """
    rng, hour = np.random.default_rng([seed, 4]), start + np.arange(hours)
    daily = 0.3 * np.sin(hour * np.pi / 12) + 0.15 * np.sin(hour * np.pi / 6 + 1)
    pattern = (1 + daily - 0.1 * (hour // 24 % 7 > 4)) * (1 - 0.12 * np.cos(hour * np.pi / 4380))
    local = np.column_stack([wander(rng, hours, 2) + wander(rng, hours, 100) for _ in range(4)])
    demands = [70, 22, 25, 14] * pattern[:, None] * (1 + 0.08 * local)
    zone, starts, stops = (
        [0, 0, 1, 1, 2, 3, 3],
        [4, 2, 2, 0.9, 2, 1.5, -1],
        [6.3, 4.5, 5, 3, 4, 4.5, 0],
    )
    feeds = np.zeros((4, 4))
    feeds[[0, 0, 2], [1, 2, 3]] = 1
    rated, pipe = np.array([120.0, 36, 62, 32]), np.array([4e-4, 8e-3, 3e-3, 1e-2])
    level, on, flow, rows = np.full(4, 3.0), np.zeros(7, dtype=bool), np.zeros(4), []
    for now, demand in enumerate(np.repeat(demands, 2, axis=0)):
        fault = (faults or {}).get(now // 2)
        on = (level[zone] < starts) | on & (level[zone] < stops)
        on[4] = on[4] or fault == "overflow"
        on[5] = on[5] and fault not in ("pump held off", "hidden stop")
        on[2] = on[2] and (fault != "replayed level" or level[1] < 1)
        count, head = (
            np.bincount(zone, on),
            80 * np.array([1 - 0.15 * (fault == "slow pump"), 1, 1, 1]),
        )
        for _ in range(4):
            into = flow - demand - feeds @ flow
            node = level + pipe * into * np.abs(into) + 15 * (level >= 6.5) * (into > 0)
            inlet, outlet = node @ feeds - 0.4 * pipe * flow**2, node + 0.5 * pipe * flow**2
            flow += 0.8 * (
                count * rated * np.sqrt((head - 30 - outlet + inlet).clip(0) / 40) - flow
            )
            flow *= count > 0
        if now % 2 == 0:
            rows.append(
                [*level, *(on * (flow / count.clip(1))[zone]), *on, *inlet + 25, *outlet + 60]
            )
        level = (level + (flow - demand - feeds @ flow) / [700, 110, 220, 90]).clip(0, 6.5)
    counts = {"L_T": 4, "F_PU": 7, "S_PU": 7, "P_J": 8}
    log = pd.DataFrame(rows, columns=[f"{k}{i + 1}" for k, n in counts.items() for i in range(n)])
    present = pd.Series(faults or {}, dtype=object).reindex(log.index)
    log["L_T2"] = log.L_T2.mask(present == "replayed level", log.L_T2.shift(96))
    log["L_T1"] -= 1.0 * (present == "level offset")
    log["F_PU1"] *= 1 + 0.08 * (present == "flow gain")
    log["P_J7"] += (
        0.1 * (drifting := present == "pressure drift").groupby((~drifting).cumsum()).cumsum()
    )
    for name in ("F_PU6", "S_PU6", "L_T4"):
        log[name] = log[name].mask(present == "hidden stop", log[name].shift(96))
    stamps = pd.Timestamp(2014, 1, 1) + pd.to_timedelta(hour, "h")
    return log.round(decimals).assign(ATT_FLAG=present.notna().astype(int), DATETIME=stamps)
