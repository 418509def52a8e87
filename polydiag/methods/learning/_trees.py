"""Gradient-boosted trees, learnt by scikit-learn and kept as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError

_MOST_ROWS = 8000
_RATE = 0.25


@dataclass(frozen=True, eq=False)
class Trees:
    """`baseline` plus a leaf of each tree. Nodes have scikit-learn's fields."""

    model: Any
    baseline: float
    nodes: list[np.ndarray]
    rows: int

    def predict(self, inputs: Floats) -> Floats:
        return self.model.predict(inputs)

    def slopes(self, inputs: Floats) -> Floats:
        """For each input, the slope of the line that would explain as much as its splits do."""
        nodes = np.concatenate(self.nodes)
        splits = nodes[nodes["is_leaf"] == 0]
        gains = np.bincount(splits["feature_idx"], splits["gain"], inputs.shape[1])
        return np.sqrt(gains * _RATE * (2 - _RATE) / self.rows) / inputs.std(axis=0).clip(1e-9)


def training_rows(count: int, without: Sequence[slice]) -> Indices:
    rows = np.delete(np.arange(count), np.r_[(*without, slice(0))])
    if len(rows) <= _MOST_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))


def boosted(
    inputs: Floats, target: Floats, count: int, leaves: int, quantile: float | None = None
) -> Trees:
    """Trees for the mean of `target`, or for a quantile."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    leaf = np.clip(len(target) // 50, 5, 20) if quantile is None else 2 / (1 - quantile)
    model = HistGradientBoostingRegressor(
        "squared_error" if quantile is None else "quantile", quantile=quantile, learning_rate=_RATE,
        max_iter=count, max_leaf_nodes=leaves, min_samples_leaf=int(leaf), early_stopping=False,
        max_bins=255 if quantile is None else 48, random_state=0,
    ).fit(inputs, target)  # fmt: skip
    try:
        nodes = [predictor.nodes for (predictor,) in model._predictors]
        return Trees(model, float(model._baseline_prediction.item()), nodes, len(target))
    except AttributeError:
        raise PolydiagError(
            "This version of scikit-learn keeps its trees in a form that polydiag cannot read. "
            "Install an earlier one, or use method='pca'."
        ) from None
