"""A model with dead time, sampled exactly, with its delays left as lags of whole samples.

A held signal that is delayed by (n + f) dt, 0 <= f < 1, has the value w(k - n - 1) for the first
f dt of sample k and w(k - n) for the rest. With H(t) the integral of exp(A s) B up to t dt, its
effect on the state at (k + p) dt is therefore

    exp(A (p - g) dt) H(g) w(k - n - 1) + H(p - g) w(k - n),    g = min(f, p).

p = 1 gives the next state. An output delayed by (m - p) dt is read at p into sample k - m.
"""

import math
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag._support.response import frequency_response
from polydiag.models.linear._delays import Column, Delays
from polydiag.models.linear._hold import held

MAX_DELAY_STATES = 500
MAX_LAG = 10**7
_WHOLE = 1e-9


class Tap(NamedTuple):
    """The signal numbered `source`, as it was `lag` samples ago."""

    source: int
    lag: int


class LaggedForm(NamedTuple):
    """x(k + 1) = A x(k) + B t(k) and y_i(k) = C_i x(k - output_lags[i]) + D_i t(k), for taps t.

    The sources are the inputs, disturbances, faults and process noise. `to_state` maps the
    model's state to x.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    taps: list[Tap]
    output_lags: Indices
    to_state: Floats

    @property
    def longest_lag(self) -> int:
        """At most how many samples a source takes to reach an output."""
        return max((tap.lag for tap in self.taps), default=0) + int(self.output_lags.max())

    def response(self, points: np.ndarray, sources: int) -> np.ndarray:
        """The gain from each source to each output, at each point z."""
        z, (source, lag) = points[:, None, None], np.reshape(self.taps, (-1, 2)).astype(int).T
        gains = frequency_response(self.A, self.B, self.C, 0 * self.D, points)
        gains = (gains * z ** -self.output_lags[:, None] + self.D) * z**-lag
        return gains @ np.eye(sources)[source]


def in_samples(delay: Fraction, dt: float) -> float:
    """A delay over dt, whole where only rounding says otherwise."""
    ratio = float(delay) / dt
    if ratio > MAX_LAG:
        raise PolydiagError(
            f"A dead time of {float(delay):g} is over the limit of {MAX_LAG:,} samples at "
            f"dt = {dt:g}. Check that both are in the same unit."
        )
    return round(ratio) if abs(ratio - round(ratio)) <= _WHOLE * ratio else ratio


def lagged(form: Any, delays: Delays, sources: int, dt: float) -> LaggedForm:
    """From the explicit `form` of the core. Its process noise is numbered on from `sources`."""
    A, B, C, D = form.A, form.B, form.C.copy(), form.D[0]
    noise = (
        Column(sources + j, Fraction(0), False) for j in range(B.shape[1] - len(delays.columns))
    )
    columns = [*delays.columns, *noise]
    late = np.array([in_samples(delay, dt) for delay in delays.outputs], dtype=float)
    output_lags = np.ceil(late).astype(int)

    @cache
    def over(share: float) -> tuple[Floats, Floats]:
        if not share:
            return np.eye(len(A)), 0 * B
        return held(A, B, share * dt) if delays.core.dt is None else (A, B)

    def effects(j: int, fraction: float, until: float) -> tuple[Floats, Floats]:
        """On the state, of the newer value and of the older."""
        first = min(fraction, until)
        carried, newer = over(until - first)
        return newer[:, j], carried @ over(first)[1][:, j]

    gains: dict[Tap, Floats] = {}  # on the next state, then on the outputs

    def add(tap: Tap, rows: Any, values: Any) -> None:
        if np.any(values):
            gains.setdefault(tap, np.zeros(len(A) + len(C)))[rows] += values

    for j, (source, delay, direct) in enumerate(columns):
        fraction, whole = math.modf(in_samples(delay, dt))
        for older, effect in enumerate(effects(j, fraction, 1.0)):
            add(Tap(source, int(whole) + older), slice(len(A)), effect)
        for i, lag in enumerate(output_lags.tolist()):
            for older, effect in enumerate(effects(j, fraction, lag - late[i])):
                add(Tap(source, int(whole) + older + lag), len(A) + i, C[i] @ effect)
            total = delay if direct else delay + delays.outputs[i]
            add(Tap(source, math.ceil(in_samples(total, dt))), len(A) + i, D[i, j])
    for i, lag in enumerate(output_lags):
        C[i] = C[i] @ over(lag - late[i])[0]
    taps = sorted(gains)
    both = np.reshape([gains[tap] for tap in taps], (len(taps), len(A) + len(C))).T
    driven, passed = np.vsplit(both, [len(A)])
    return LaggedForm(over(1.0)[0], driven, C, passed, taps, output_lags, form.to_state)


def with_delay_states(form: LaggedForm, sources: int) -> LaggedForm:
    """The same system with a state for each sample of each lag, and a plain tap per source."""
    own, gains = len(form.A), np.vstack([form.B, form.D])
    # Signals that act alike, as an input and its fault do, pass along one chain as their sum.
    chains: list[tuple[list[int], dict[int, Floats]]] = []
    for source in range(sources):
        by_lag = {tap.lag: gains[:, t] for t, tap in enumerate(form.taps) if tap.source == source}
        if members := next((those for those, other in chains if _alike(by_lag, other)), None):
            members.append(source)
        else:
            chains.append(([source], by_lag))
    added = sum(max(by_lag, default=0) for _, by_lag in chains) + form.output_lags.sum()
    if added > MAX_DELAY_STATES:
        raise TooManyDelayStates(
            f"As states, the dead times come to {added:,}, and the limit is {MAX_DELAY_STATES}. "
            'Take a longer dt, or the method "minimal_basis", which keeps delays in buffers.'
        )
    size = own + int(added)
    whole = np.zeros((size + len(form.C), size + sources))  # [[A, B], [C, D]]
    whole[:own, :own], rows, free = form.A, np.r_[:own, size : len(whole)], own
    for members, by_lag in chains:
        latest = [size + source for source in members]
        for lag in range(max(by_lag, default=0) + 1):
            if lag:
                whole[free, latest], latest, free = 1, [free], free + 1
            whole[np.ix_(rows, latest)] += by_lag.get(lag, np.zeros(len(rows)))[:, None]
    start = np.eye(size, own)  # before the log, the inputs rest and the outputs keep their values
    for i, lag in enumerate(form.output_lags):
        for step, row in enumerate([*range(free, free + lag), size + i]):
            if step:
                whole[row, free + step - 1] += 1
            else:
                whole[row, :own] += form.C[i]
        start[free : free + lag], free = form.C[i], free + lag
    (A, B), (C, D) = (np.hsplit(half, [size]) for half in np.vsplit(whole, [size]))
    taps = [Tap(source, 0) for source in range(sources)]
    return LaggedForm(A, B, C, D, taps, 0 * form.output_lags, start @ form.to_state)


def _alike(one: dict[int, Floats], other: dict[int, Floats]) -> bool:
    """Equal but for the last digits, in which sampling may set equal columns apart."""
    return one.keys() == other.keys() and all(
        (np.abs(gains - other[lag]) <= 1e-13 * np.abs(gains)).all() for lag, gains in one.items()
    )


class TooManyDelayStates(PolydiagError):
    """The dead times are too long to be written as states."""
