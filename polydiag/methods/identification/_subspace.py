"""Predictor-based subspace identification (PBSID), which feedback does not bias.

With z = (u, y), a long autoregression gives y(k) = sum_j M_j z(k - j) + D u(k) + e(k). What the
past alone predicts of the next outputs, sum_(j > i) M_j z(k + i - j) for i = 0, 1, ..., is a linear
function of the state x(k), so its singular vectors give the state. Least squares then gives

    y(k) = C x(k) + D u(k) + e(k),    x(k + 1) = A x(k) + B u(k) + K e(k).

Where an input holds only a few frequencies, its past values are collinear and many M_j fit. A ridge
then picks the smallest, whose response is tame at the frequencies that the log lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from polydiag._support.arrays import Flags, Floats, Indices

_RIDGE = 1e-10
_LARGEST_STEPS = 5
_SMOOTH = 1e-7  # of an input's variance is new, at most, if it holds only a few frequencies
_SMOOTH_RIDGE = 1e-5
_RARE = 0.3  # a median size over the standard deviation, which for noise is 0.67
_BOUND = 1e-3  # of what is new in an input is its own, at most, if nothing but feedback moves it
_DIRECT = 0.5  # of an output's innovation, for the present inputs to count as acting at once


@dataclass(frozen=True, eq=False)
class Innovations:
    """The model above, with `bias` added to the states and outputs, and the covariance of e."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    K: Floats
    bias: Floats
    covariance: Floats

    def errors(self, log: Floats, *, corrected: bool) -> Floats:
        """Of one-step predictions if `corrected`, and else of a simulation from the best start."""
        n, K = len(self.A), self.K * corrected
        u, y = np.hsplit(log, [self.B.shape[1]])
        y = y - u @ self.D.T - self.bias[n:]
        A, drive = self.A - K @ self.C, u @ self.B.T + y @ K.T + self.bias[:n]
        # The first column is the forced response, and the others answer each initial state.
        x, responses = np.eye(n, n + 1, 1), np.empty((*y.shape, n + 1))
        with np.errstate(all="ignore"):
            for response, push in zip(responses, drive, strict=True):
                response[:] = self.C @ x
                x = A @ x
                x[:, 0] += push
        if not np.abs(responses).max() < 1e8:
            return np.full_like(y, np.inf)
        free, errors = responses[:, :, 1:].reshape(y.size, n), (y - responses[:, :, 0]).ravel()
        return (errors - free @ np.linalg.lstsq(free, errors, rcond=1e-8)[0]).reshape(y.shape)


class Subspace:
    """`logs` are unbroken, scaled, and have the `inputs` in their first columns."""

    def __init__(
        self, logs: Sequence[Floats], inputs: int, past: int, feedthrough: bool | None
    ) -> None:
        self.past, width = past, logs[0].shape[1]
        rows, ends = lagged(logs, past)
        self._means = rows[:, :width].mean(axis=0)
        self.u, self.y, self._z = np.hsplit(rows - rows.mean(axis=0), [inputs, width])
        self._next = np.delete(np.arange(len(rows)), ends)
        self._feedthrough = feedthrough
        self._ridge = _SMOOTH_RIDGE if any(is_smooth(logs, k) for k in range(inputs)) else _RIDGE

    @cached_property
    def _new(self) -> tuple[Floats, Floats, Floats]:
        """The weights of the past, and what it leaves of the inputs and of the outputs."""
        present = np.hstack([self.u, self.y])
        weights = _solved(self._z, present, self._ridge)
        new_u, new_y = np.hsplit(present - self._z @ weights, [self.u.shape[1]])
        return weights, new_u, new_y

    @cached_property
    def feedback(self) -> tuple[Flags, Flags]:
        """The inputs that answer the outputs' noise, but for rare steps; those that do only that.

        Were it the output that answered, a sensor's noise would blur the relation in every sample.
        """
        _, new_u, new_y = self._new
        own = new_u - new_y @ _solved(new_y, new_u)
        noisy = (np.median(np.abs(new_u), axis=0) > _RARE * new_u.std(axis=0)) & (
            new_u.var(axis=0) > _SMOOTH
        )
        bound = noisy & (own.var(axis=0) < _BOUND * new_u.var(axis=0))
        return bound | noisy & (np.median(np.abs(own), axis=0) < _RARE * own.std(axis=0)), bound

    @cached_property
    def _acting(self) -> Flags:
        """The inputs that may have a D."""
        return ~self.feedback[0] | bool(self._feedthrough)

    @cached_property
    def _autoregression(self) -> tuple[Floats, Flags, Floats]:
        """The M_j side by side, which outputs have a D, and the innovations."""
        weights, new_u, new_y = self._new
        new_u = new_u * self._acting
        # Feedback also ties the inputs to the present outputs, but not in their largest steps.
        large = np.argsort(-np.abs(new_u), axis=0)[:_LARGEST_STEPS, self._acting].ravel()
        D, at_large = _solved(new_u, new_y), _solved(new_u[large], new_y[large])
        direct = (new_y - new_u @ at_large).var(axis=0) < _DIRECT * new_y.var(axis=0)
        if self._feedthrough is not None:
            direct[:] = self._feedthrough
        of_u, of_y = np.hsplit(weights, [self.u.shape[1]])
        return (of_y - of_u @ D * direct).T, direct, new_y - new_u @ D * direct

    @cached_property
    def states(self) -> Floats:
        """A column for each state that the log could have, the most telling first."""
        M, _, innovations = self._autoregression
        M, width = M / (innovations.std(axis=0)[:, None] + 1e-9), M.shape[1] // self.past
        blocks: list[Floats] = []
        for ahead in range(max(1, self.past // 2)):
            # Predicted outputs feed the later predictions, so these are of the plant itself.
            block = np.pad(M[:, ahead * width :], ((0, 0), (0, ahead * width)))
            for lag, earlier in enumerate(blocks[::-1]):
                outputs = M[:, lag * width + self.u.shape[1] : (lag + 1) * width]
                block = block + outputs * (innovations.std(axis=0) + 1e-9) @ earlier
            blocks.append(block)
        predicted = self._z @ np.vstack(blocks).T
        values, axes = np.linalg.eigh(predicted.T @ predicted / len(predicted))
        kept = np.flatnonzero(values > 1e-14 * values[-1])[::-1]
        return predicted @ (axes[:, kept] / np.sqrt(values[kept]))

    def model(self, order: int) -> Innovations:
        x, inputs, direct = self.states[:, :order], self.u.shape[1], self._autoregression[1]
        known = np.hstack([x, self.u])
        at_once = _solved(np.hstack([x, self.u * self._acting]), self.y)
        CD = np.where(direct, at_once, np.pad(_solved(x, self.y), ((0, inputs), (0, 0))))
        e, rows = self.y - known @ CD, self._next
        ABK = _solved(np.hstack([known, e])[rows], x[rows + 1]).T
        (A, B, K), (C, D) = np.hsplit(ABK, [order, order + inputs]), np.hsplit(CD.T, [order])
        u0, y0 = np.split(self._means, [inputs])
        drift = (x[rows + 1] - known[rows] @ ABK[:, : order + inputs].T).mean(axis=0)
        bias = np.r_[drift - B @ u0, y0 - D @ u0]
        return Innovations(A, B, C, D, K, bias, e.T @ e / len(e))


def is_smooth(logs: Sequence[Floats], column: int) -> bool:
    """Whether a signal's own past predicts it exactly, as it does a sum of a few sines."""
    rows = np.vstack([sliding_window_view(log[:, column], 16) for log in logs])
    past, present = np.hsplit(rows - rows.mean(axis=0), [-1])
    return bool((present - past @ _solved(past, present)).var() < _SMOOTH)


def lagged(logs: Sequence[Floats], past: int) -> tuple[Floats, Indices]:
    """A row of [z(k), z(k - 1), ..., z(k - past)] for each k, and the last row of each log."""
    windows = [sliding_window_view(log, past + 1, axis=0) for log in logs if len(log) > past + 1]
    rows = np.vstack([w[:, :, ::-1].transpose(0, 2, 1).reshape(len(w), -1) for w in windows])
    return rows, np.cumsum([len(w) for w in windows]) - 1


def gram_of(regressors: Floats, ridge: float = _RIDGE) -> Floats:
    rows, columns = regressors.shape
    return regressors.T @ regressors + ridge * max(rows, 1) * np.eye(columns)


def _solved(regressors: Floats, targets: Floats, ridge: float = _RIDGE) -> Floats:
    factor = scipy.linalg.cho_factor(gram_of(regressors, ridge))
    return scipy.linalg.cho_solve(factor, regressors.T @ targets)
