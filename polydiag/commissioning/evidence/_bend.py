"""Second-order terms for the bank of a linear model, where the log shows that the plant bends.

What is left after the best linear fit grows as the square of the signals. Within the log's range it
passes for noise, and beyond it for a fault. With z the model's outputs and inputs, standardized,
and a 1, each state's change and each output gains a term z' W z. To first order that takes J w from
the filter's whitened errors e, where J is the products z_i z_j run through the filter. So

    w = (J'J + ridge I)^-1 J'e,

where the ridge is a prior that keeps the terms small in directions that the log did not explore.
They are kept if the log is far likelier with them, that is, if e'J w - log det(I + J'J / ridge) is
large. Noise and thresholds stay as they were, which leaves room for the terms of third order.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.commissioning.plants import read_late
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.kalman import WARM_UP, LinearBank

_FEWEST_ROWS, _MOST_ROWS, _MOST_WEIGHTS, _MOST_TERMS = 400, 6000, 500, 5000
_RIDGE, _LINEAR_RIDGE = 300.0, 30.0  # a weight is expected to move e by 0.06, or by 0.2
_SURE = 20.0  # twice the logarithm of the odds
_ALIKE = 0.99  # the cosine between the effects of a fault and of the input that it offsets


class _Sample(NamedTuple):
    """The fault-free filter at one row. Points are [inputs, drifting signals, states, the rest]."""

    predicted: Floats
    corrected: Floats
    surprise: Floats
    whitening: Floats
    gain: Floats  # on the surprise
    settled: bool


def with_bend(diagnoser: Diagnoser, logs: Sequence[Floats]) -> Diagnoser:
    """`logs` are fault-free, with the bank's signals. Any other bank is returned as it is."""
    bank, rows = diagnoser.kalman_bank, sum(map(len, logs))
    if not isinstance(bank, LinearBank) or rows < _FEWEST_ROWS:
        return diagnoser
    v, tangent = bank.values, _Tangent(bank)
    directions, factors = v["outputs"] + v["states"], v["states"] + 2 * v["inputs"] + 1
    if directions * factors**2 > 2 * _MOST_TERMS:
        return diagnoser
    late = [read_late(log[: len(log) * _MOST_ROWS // rows], v["lag"]) for log in logs]
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            runs = [[*tangent.filtered(log[v["depth"] - 1 :])] for log in late]
            forms = _forms(tangent, runs)
    except (np.linalg.LinAlgError, FloatingPointError):  # unlike the bank, it keeps no square roots
        forms = None
    if forms is None:
        return diagnoser
    note = "The log shows that the plant bends, so the filters have terms of second order."
    bent = replace(bank, values={**v, **_terms(v, forms)})
    return replace(diagnoser, generators=(bent,), notes=(*diagnoser.notes, note))


class _Tangent:
    """The bank's plant at its parameters' estimates, from a point to outputs and the next point."""

    def __init__(self, bank: LinearBank) -> None:
        self.values = v = bank.values
        m, first, self.order = v["outputs"], v["first_input"], v["order"] - v["first_input"]
        self.slopes = np.delete(bank.slopes(), slice(m, m + first), axis=0)[:, first:]
        self.sensing, self.change = self.slopes[:m], self.slopes[m:]
        self.C = self.sensing[:, : self.order]
        self.A = self.change[:, : self.order] + np.diag(v["keep"][first:])
        self.states = slice(self.order - v["states"], self.order)

    def filtered(self, log: Floats) -> Iterator[_Sample]:
        v, n, A = self.values, self.order, self.A
        own, p = slice(v["first_input"], None), v["inputs"]
        y, u = np.hsplit((log - v["centre"]) / v["unit"], [v["outputs"]])
        points = np.zeros((len(log), self.slopes.shape[1]))
        points[1:, -1 - p : -1], points[:, -1] = np.nan_to_num(u[:-1] - u[1:]), 1
        Q = np.diag(v["spread"][own] ** 2) + v["source"][:, own].T @ v["source"][:, own]
        x, P = np.zeros(n), 100 * v["first_root"][:, own].T @ v["first_root"][:, own]
        R, unknown = np.diag(v["noise"] ** 2), np.ones((len(log), n), bool)
        unknown[:, :p] = np.isnan(u)
        for k, (point, seen) in enumerate(zip(points, np.isfinite(y), strict=True)):
            point[:n] = x
            np.copyto(point[:p], u[k], where=~unknown[k, :p])
            P, C = P * unknown[k] * unknown[k, :, None], self.C * seen[:, None]
            whitening = np.linalg.inv(np.linalg.cholesky(C @ P @ C.T + R)) * seen
            surprise = whitening @ np.where(seen, y[k] - self.sensing @ point, 0)
            gain, corrected = P @ (whitening @ C).T, point.copy()
            corrected[:n] += gain @ surprise
            yield _Sample(point, corrected, surprise, whitening, gain, k >= WARM_UP)
            change = self.change @ corrected
            x, P = v["keep"][own] * corrected[:n] + change, A @ (P - gain @ gain.T) @ A.T + Q
            P = (P + P.T) / 2 + np.diag((v["share"] * change) ** 2)

    def signals(self, points: Floats) -> Floats:
        """The rows that give z from a point: its principal components, as many as can be fitted."""
        v, unit = self.values, np.eye(points.shape[1])
        known = unit[: v["inputs"]].sum(axis=0) + unit[self.states].sum(axis=0)
        rows = np.vstack([self.sensing * known, unit[: v["inputs"]]])
        z = points @ rows.T
        moves = z.std(axis=0) > 1e-6 * np.abs(z).max(axis=0)
        rows = (rows - np.outer(z.mean(axis=0), unit[-1]))[moves] / z.std(axis=0)[moves, None]
        most = int(np.sqrt(2 * _MOST_WEIGHTS / (v["outputs"] + v["states"])) - 1.5)
        axes = np.linalg.svd(points @ rows.T, full_matrices=False)[2][:most]
        rows = np.vstack([axes @ rows, unit[-1]])
        # An actuator's offset bends with its input.
        causes = slice(self.order, self.order + v["causes"])
        inputs, faults = self.slopes[:, : v["inputs"]], self.slopes[:, causes]
        shared, squares = inputs.T @ faults, np.sum(inputs**2, axis=0)[:, None]
        alike = shared**2 > _ALIKE**2 * squares * np.sum(faults**2, axis=0)
        rows[:, causes] = rows[:, : v["inputs"]] @ (alike * shared / (squares + 1e-300))
        return rows

    def responses(self, run: Sequence[_Sample], sensed: Floats, moved: Floats) -> Floats:
        """J, by row, output, place and product. The places are the outputs, and then the states."""
        m, count, q = len(self.C), self.values["states"], sensed.shape[1]
        J, error = np.empty((len(run), m, m + count, q)), np.zeros((self.order, (m + count) * q))
        outputs, states = np.arange(m), np.arange(self.order)[self.states]
        for k, sample in enumerate(run):
            seen = self.C @ error
            seen.reshape(m, -1, q)[outputs, outputs] += sensed[k]
            white = np.matmul(sample.whitening, seen, out=J[k].reshape(m, -1))
            error = self.A @ (error - sample.gain @ white)
            error[: self.values["inputs"]] = 0
            error.reshape(self.order, m + count, q)[states, m + np.arange(count)] += moved[k]
        return J


def _forms(tangent: _Tangent, runs: Sequence[Sequence[_Sample]]) -> Floats | None:
    """For each output and state, a quadratic form in the point; None if the plant is straight."""
    settled = [sample for run in runs for sample in run if sample.settled]
    if len(settled) < _FEWEST_ROWS:
        return None
    rows = tangent.signals(np.array([sample.corrected for sample in settled]))
    i, j = np.triu_indices(len(rows))
    twice, linear = np.where(i == j, 1, np.sqrt(2)), j == len(rows) - 1  # so no axis is favoured

    def products(points: Sequence[Floats], used: Flags) -> Floats:
        z = np.array(points) @ rows.T * used[:, None]
        return z[:, i] * z[:, j] * twice

    parts = []
    for run in filter(None, runs):
        predicted, corrected, *_, flags = zip(*run, strict=True)
        used = np.array(flags)
        parts.append(
            tangent.responses(run, products(predicted, used), products(corrected, used))[WARM_UP:]
        )
    J, e = np.concatenate(parts), np.array([sample.surprise for sample in settled])
    scale = np.sqrt(np.mean(J[..., linear] ** 2, axis=(0, 1, 3)) * J.shape[1])[:, None]
    scale = np.where(scale > 1e-6 * scale.max(), scale, np.inf)  # a place that no sensor feels
    scale = np.tile(scale, len(i))
    # Through a controller, an input would seem to explain a sensor's noise within the sample.
    scale[: e.shape[1], linear & (i < j)] = np.inf
    J /= scale
    weights = _ridged(J.reshape(e.size, -1), e.ravel(), np.tile(linear, len(scale)))
    if weights is None:
        return None
    weights = weights.reshape(len(scale), -1) / scale * twice
    return rows[i].T * weights[:, None] @ rows[j]


def _ridged(J: Floats, e: Floats, linear: Flags) -> Floats | None:
    """The linear fit has taken over part of the bend, so the linear terms give that back."""
    straight, bent = J[:, linear], J[:, ~linear]
    gram = straight.T @ straight + _LINEAR_RIDGE * np.eye(linear.sum())
    taken = np.linalg.solve(gram, straight.T @ bent)
    bent = bent - straight @ taken
    whole = bent.T @ bent + _LINEAR_RIDGE * taken.T @ taken + _RIDGE * np.eye(bent.shape[1])
    weights = np.empty(len(linear))
    weights[~linear] = np.linalg.solve(whole, e @ bent)
    explained = e @ bent @ weights[~linear] / max(1.0, float(np.mean(e**2)))
    if explained - np.linalg.slogdet(whole / _RIDGE)[1] < _SURE:
        return None
    weights[linear] = -taken @ weights[~linear]
    return weights


def _terms(v: Mapping[str, Any], forms: Floats) -> dict[str, Any]:
    """The bank's terms, with those of the forms."""
    m, upper = v["outputs"], np.triu(forms) + np.triu(forms.transpose(0, 2, 1), 1)
    place, left, right = np.nonzero(upper)
    places: Indices = np.r_[v["sensor_of"], m + v["state_of"], place]
    order = np.argsort(places, kind="stable")
    places = places[order]
    return {
        "sensor_terms": int((places < m).sum()),
        "state_terms": int((places >= m).sum()),
        "sensor_of": places[places < m],
        "state_of": places[places >= m] - m,
        "factors": np.vstack([v["factors"], v["first_input"] + np.c_[left, right]])[order],
        "weight": np.r_[v["weight"], upper[place, left, right]][order],
    }
