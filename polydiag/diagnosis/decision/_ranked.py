"""A `Ranking` for one sample, with its matrices stored compactly.

A hypothesis costs sum_r weight_r (row_r z - center_r)^2. Those of one fault often differ only in
how far they stretch the same axes: their matrices P = M' W M are then all diagonal in the basis of
the generalized eigenvectors of two of them, so they share one set of rows and keep only weights.
In float32, a large table holds its rows as 16-bit whole numbers, with their scales in the weights.
"""

import math
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.decision._ranking import Hypothesis, Ranking
from polydiag.diagnosis.decision._tests import Tests
from polydiag.programs.kernels import Rows, constant, indices, packed, scratch, size

# Costs this close count as equal, by their size and by the residuals' energy.
_TIES, _TIES_IN_SINGLE = (1e-7, 1e-13), (1e-5, 1e-9)
_WORTH_ROUNDING, _STEPS = 1024, 32767  # entries, and the steps in the largest of a row
_DIAGONAL = 1e-8


class Ranked(Tests, Rows):
    """The vector holds the normalized residuals. A group is hypotheses that share their rows.

    Its signals are the residuals and the statistics of an alarm. Its results are like a Kalman
    bank's findings: the likeliest fault's size, NaN for its error, and the diagnosis, then -1.
    """

    faults: int = size()
    groups: int = size()
    hypotheses: int = size()
    terms: int = size()
    most_rows: int = size()
    has_sizes: int = size()
    energy_weight: float = constant()
    limit_growth: float = constant()
    tie_in_cost: float = constant()
    tie_in_energy: float = constant()
    fault: Indices = indices("groups", below="faults")
    first_row: Indices = indices("groups", below="starts")
    row_count: Indices = indices("groups", below="starts")
    first_hypothesis: Indices = indices("groups", below="hypotheses")
    hypothesis_count: Indices = indices("groups", below="hypotheses")
    first_term: Indices = indices("hypotheses", below="terms")
    limited: Indices = indices("hypotheses", below=2)
    limit: Floats = constant("hypotheses")
    price: Floats = constant("hypotheses")
    weight: Floats = constant("terms")
    target: Floats = constant("terms")
    signature: Indices = indices("tests", "faults", below=2)
    sized: Indices = indices("faults", below=2)
    size_gain: Floats = constant("faults", "width")

    longest_diagnosis: int = size()
    possible: Flags = scratch("faults", kind=bool)
    cost: Floats = scratch("faults")
    along: Floats = scratch("most_rows")
    diagnosis: Indices = scratch("longest_diagnosis", kind=int)
    diagnosis_count: int = scratch(kind=int)
    fault_size: float = scratch()

    def step(self) -> None:
        for i in range(self.width):
            self.residuals[i] = self.signals[i]
        self.normalize()
        for i in range(self.tests):
            self.fired[i] = self.is_able(i) and self.signals[self.width + i] > self.thresholds[i]
        self.diagnosis_count = 0
        self.fault_size = math.nan
        self.rank()
        self.results[0] = self.fault_size
        self.results[1] = math.nan
        for j in range(self.faults):
            self.results[2 + j] = self.diagnosis[j] if j < self.diagnosis_count else -1

    def rule_out(self) -> None:
        """A fault is possible where every test that fires may react to it."""
        for j in range(self.faults):
            self.possible[j] = True
            for i in range(self.tests):
                if self.fired[i] and self.signature[i, j] == 0:
                    self.possible[j] = False

    def rank(self) -> None:
        """List the faults that are possible, by rising cost, and give the size of the first."""
        self.rule_out()
        energy = 0.0
        for i in range(self.width):
            energy += self.vector[i] * self.vector[i]
        for j in range(self.faults):
            self.cost[j] = math.inf
        for group in range(self.groups):
            if self.possible[self.fault[group]]:
                self.weigh(group, energy)
        for j in range(self.faults):
            # Costs that differ only by rounding keep the order of the faults.
            tie = self.tie_in_cost * (1 + abs(self.cost[j])) + self.tie_in_energy * energy
            self.cost[j] += j * tie
        for j in range(self.faults):
            if math.isfinite(self.cost[j]):
                place = 0
                for k in range(self.faults):
                    if self.cost[k] < self.cost[j] or (k < j and self.cost[k] <= self.cost[j]):
                        place += int(math.isfinite(self.cost[k]))
                self.diagnosis[place] = j
                self.diagnosis_count += 1
        if self.has_sizes == 1 and self.diagnosis_count > 0 and self.sized[self.diagnosis[0]] == 1:
            self.fault_size = 0
            for i in range(self.width):
                self.fault_size += self.size_gain[self.diagnosis[0], i] * self.vector[i]

    def weigh(self, group: int, energy: float) -> None:
        """A hypothesis is one way in which a fault may show. A fault costs the least of its own."""
        j = self.fault[group]
        for r in range(self.row_count[group]):
            self.along[r] = self.row_product(self.first_row[group] + r)
        for k in range(self.hypothesis_count[group]):
            h = self.first_hypothesis[group] + k
            misfit = self.energy_weight * energy
            for r in range(self.row_count[group]):
                distance = self.along[r] - self.target[self.first_term[h] + r]
                misfit += self.weight[self.first_term[h] + r] * distance * distance
            if self.limited[h] == 0 or misfit <= self.limit[h] + self.limit_growth * energy:
                self.cost[j] = min(self.cost[j], misfit + self.price[h])


class _Group(NamedTuple):
    """`weights` has a row for each hypothesis."""

    hypotheses: list[Hypothesis]
    rows: Floats
    weights: Floats


def ranking_values(
    ranking: Ranking, signature: Flags, residuals: int, single: bool
) -> dict[str, Any]:
    tests, faults = signature.shape
    by_fault = groupby(ranking.hypotheses, lambda h: (h.fault, bool(h.center.any())))
    groups = [group for _, alike in by_fault for group in _grouped([*alike], residuals)]
    rows = np.vstack([np.zeros((0, residuals)), *(group.rows for group in groups)])
    scales = np.ones(len(rows))
    if single and np.count_nonzero(rows) >= _WORTH_ROUNDING:
        scales = np.where(rows.any(axis=1), np.abs(rows).max(axis=1) / _STEPS, 1)
        rows = np.round(rows / scales[:, None])
    lengths = np.array([len(group.rows) for group in groups], int)
    counts = np.array([len(group.hypotheses) for group in groups], int)
    weights, targets = list[float](), list[float]()
    for group, scale in zip(groups, np.split(scales, lengths.cumsum()), strict=False):
        for hypothesis, own in zip(group.hypotheses, group.weights, strict=True):
            weights += (own * scale**2).tolist()
            targets += ((hypothesis.center if hypothesis.center.any() else 0) / scale).tolist()
    hypotheses, terms = [h for group in groups for h in group.hypotheses], lengths.repeat(counts)
    gains = np.zeros((faults, residuals)) if ranking.size_gains is None else ranking.size_gains
    ties = _TIES_IN_SINGLE if single else _TIES
    return packed(rows) | {
        "signal_count": residuals + tests,
        "result_count": 2 + faults,
        "longest_diagnosis": faults,
        "signature": signature,
        "most_rows": lengths.max(initial=0),
        "has_sizes": gains.any(),
        "energy_weight": ranking.energy_weight,
        "limit_growth": ranking.limit_growth,
        "tie_in_cost": ties[0],
        "tie_in_energy": ties[1],
        "fault": [group.hypotheses[0].fault for group in groups],
        "first_row": lengths.cumsum() - lengths,
        "row_count": lengths,
        "first_hypothesis": counts.cumsum() - counts,
        "hypothesis_count": counts,
        "first_term": terms.cumsum() - terms,
        "limited": [h.limit is not None for h in hypotheses],
        "limit": [h.limit or 0 for h in hypotheses],
        "price": [h.offset for h in hypotheses],
        "weight": weights,
        "target": targets,
        "sized": gains.any(axis=1),
        "size_gain": gains,
    }


def _grouped(hypotheses: list[Hypothesis], residuals: int) -> list[_Group]:
    apart = [_Group([h], h.matrix.reshape(-1, residuals), h.weights[None]) for h in hypotheses]
    stored = sum(np.count_nonzero(group.rows) for group in apart)
    if stored <= residuals * (residuals + len(apart)) or hypotheses[0].center.any():
        return apart
    forms = np.array([group.rows.T * group.weights @ group.rows for group in apart])
    try:
        basis = scipy.linalg.eigh(forms[-1], forms[0])[1]
    except np.linalg.LinAlgError:
        return apart
    turned = basis.T @ forms @ basis
    weights = turned.diagonal(axis1=1, axis2=2)
    sizes = np.sqrt(np.abs(weights[:, None] * weights[..., None]))
    if (np.abs(turned - weights[:, None] * np.eye(residuals)) > _DIAGONAL * sizes).any():
        return apart
    return [_Group(hypotheses, np.linalg.inv(basis), weights)]
