"""The filter M through which an estimate follows its fault, and the fault column that it leaves.

In x' = A x + b f + ..., 0 = C x + d f + ..., no stable filter returns f itself if d = 0, or if the
system has a zero z that is not stable. Then f is replaced by M f, one factor of M at a time:

    1 / (q - p)        for d = 0:      b <- (A - p) b,      d <- C b
    (q - z) / (q - p)  for a zero z:   b <- b - (z - p) x,  where (z - A) x = b and C x + d = 0

Only that column changes, so whatever the relations decouple stays decoupled.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats

UNDAMPED = 0.01  # the damping of a zero that is too light to cancel
_NONE = 1e-9  # of the terms that would make up a direct term
_UNSEEN, _ON_THE_BOUNDARY = 1e-7, 1e-4


@dataclass(frozen=True)
class Reference:
    """M = gain (q - zeros) / (q - poles), with q = z if there is a `dt`, and else q = s."""

    dt: float | None
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    gain: complex = 1.0
    low_pass: float | None = None  # the pole that it has for want of a direct term, or by request

    @property
    def rest(self) -> float:
        """The q of a constant signal."""
        return 0.0 if self.dt is None else 1.0

    def pole(self, bandwidth: float | None) -> float:
        """Of a low-pass. Without a bandwidth that is a delay, which only samples can have."""
        if bandwidth is None:
            return 0.0
        return -bandwidth if self.dt is None else float(np.exp(-bandwidth * self.dt))

    def rate(self, q: complex) -> complex:
        """A zero or a pole in the s-plane."""
        return complex(q if self.dt is None else np.log(q + 1e-300 + 0j) / self.dt)

    def times(self, zero: complex | None, pole: complex) -> Self:
        """The new factor has gain 1 at rest or, with a zero there, at high frequencies."""
        zeros = () if zero is None else (zero,)
        if zero == self.rest:
            gain = 1 if self.dt is None else (1 + pole) / 2
        else:
            gain = (self.rest - pole) / (1 if zero is None else self.rest - zero)
        return replace(
            self, zeros=self.zeros + zeros, poles=(*self.poles, pole), gain=self.gain * gain
        )

    def lagged(self, pole: float, count: int) -> Self:
        for _ in range(count):
            self = replace(self.times(None, pole), low_pass=pole)
        return self

    def at(self, points: np.ndarray) -> np.ndarray:
        tops, bottoms = (
            (points[:, None] - roots).prod(axis=1) for roots in (self.zeros, self.poles)
        )
        return self.gain * tops / bottoms

    def to_dict(self) -> dict[str, list[float]]:
        """Coefficients from the highest power down."""
        top, bottom = self.gain * np.poly(self.zeros), np.poly(self.poles)
        return {
            "numerator": np.ravel(top).real.tolist(),
            "denominator": np.ravel(bottom).real.tolist(),
        }


class Column(NamedTuple):
    """One fault's part in a system."""

    A: Floats
    b: np.ndarray
    C: Floats
    d: np.ndarray

    def lagged(self, pole: float, rest: float) -> tuple["Column", int]:
        """With a direct term, and the number of factors 1 / (q - pole) that it took."""
        A, b, C, d = self
        rate = np.linalg.norm(A - rest * np.eye(len(A))) or 1.0
        size = np.linalg.norm(C) * np.linalg.norm(b) / rate
        for count in range(len(A) + 1):
            if np.linalg.norm(d) > _NONE * size:
                return Column(A, b, C, d), count
            b, d, size = A @ b - pole * b, C @ b, np.linalg.norm(C) * np.linalg.norm(b)
        return self, 0

    def zeros(self) -> np.ndarray:
        """Given a direct term: the modes that the constraints do not show once f is solved for."""
        A, b, C, d = self
        solved = d @ C / (d @ d)
        values, vectors = scipy.linalg.eig(A - np.outer(b, solved)) if len(A) else (b, A)
        shown = np.linalg.norm((C - np.outer(d, solved)) @ vectors, axis=0)
        return values[shown <= _UNSEEN * np.linalg.norm(C)]

    def moved(self, zero: complex, pole: complex) -> "Column":
        """Without a zero, which `pole` replaces."""
        A, b, C, d = self
        size = np.linalg.norm(np.append(b, d))
        pencil = np.block([[A - zero * np.eye(len(A)), b[:, None] / size], [C, d[:, None] / size]])
        null = np.linalg.svd(pencil)[2][-1].conj()
        return self._replace(b=b - (zero - pole) * null[:-1] / null[-1] * size)


def invertible(
    column: Column, dt: float | None, bandwidth: float | None, slowest: float, *, sampled: bool
) -> tuple[Column, Reference]:
    """The column of M f, which a stable filter can solve for, and M.

    Its poles fade at `slowest` or more.
    """
    reference = Reference(dt)
    low = reference.pole(bandwidth)
    column, lags = column.lagged(low, reference.rest)
    reference = reference.lagged(low, lags)
    for zero in column.zeros():
        if abs(zero - reference.rest) < _ON_THE_BOUNDARY * slowest * (dt or 1):
            zero = reference.rest
        rate = reference.rate(zero)
        if dt is not None and zero.real < 0 and (sampled or abs(zero) > 0.99):
            pole: complex = low  # sampling made this one, and to cancel it would ring
        elif -rate.real <= min(slowest, UNDAMPED * abs(rate.imag)):
            rate = -max(rate.real, slowest) + 1j * rate.imag
            pole = rate if dt is None else np.exp(rate * dt)
        else:
            continue
        column, reference = column.moved(zero, pole), reference.times(zero, pole)
    b, d = (np.real(part / reference.gain) for part in (column.b, column.d))
    return column._replace(b=b, d=d), reference
