"""A closer look at the residuals of a diagnoser from `fit`, or of a parity space.

With z the normalized residuals and Q_k an orthonormal basis of what an error in signal k can do to
them, its reconstruction-based contribution (Alcala and Qin) is |Q_k' z|^2.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.text import Printable, table
from polydiag.commissioning.ranking import span
from polydiag.diagnosis import Diagnoser, Result
from polydiag.diagnosis.generators import WindowFilter
from polydiag.diagnosis.generators.learnt import LearntRelations

_SIGNALS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Contributions(Printable):
    """The result of `contributions`.

    Attributes
    ----------
    by_sample : DataFrame
        For each sample and signal, the part of the residuals' squared norm that an error in that
        signal alone can explain. It is zero where the diagnoser is not ready.
    ranking : Series
        Each signal's mean share of the squared norm, the largest first. The mean is over the
        alarms, or over all ready samples if there are none. Shares overlap, so their sum is not 1.
    alarms : int
        The number of alarms.
    """

    by_sample: pd.DataFrame
    ranking: pd.Series
    alarms: int

    def __str__(self) -> str:
        over = f"{self.alarms:,} alarms" if self.alarms else "all samples, since none alarms"
        rows = self.ranking.head(_SIGNALS_SHOWN).items()
        return f"Contributions over {over}\n{table(['signal', 'share explained'], rows)}"


def contributions(result: Result) -> Contributions:
    """How much of each residual an error in each signal can explain, for a `Diagnoser.run`.

    These are reconstruction-based contributions, with a signal free to err throughout the window.
    So where one signal alone is wrong, no other can have a larger contribution, but for noise.
    In learnt relations a signal explains what an offset on it would, or else its own residuals.
    """
    if not isinstance(result, Result):
        raise PolydiagError("contributions takes the result of diagnoser.run(log).")
    generator, z = _generator(result.diagnoser), _normalized(result)
    if isinstance(generator, LearntRelations):
        z = z[:, : len(generator.owners)]
        own = z**2 @ np.eye(len(generator.signals))[generator.owners]
        parts = np.maximum(own, _explained(z, _offset_effects(generator)))
    else:
        weights = generator.weights / result.diagnoser.decision.scale[:, None, None]
        parts = _explained(z, weights.transpose(2, 0, 1))
    decided = result.diagnoser.decision.thresholds is not None
    alarms = int(result.alarm.sum()) if decided else 0
    rows = (result.alarm if alarms else result.ready).to_numpy()
    shares = parts[rows] / (z[rows] ** 2).sum(axis=1, keepdims=True).clip(1e-300)
    names = list(generator.signals)
    ranking = pd.Series(shares.sum(axis=0) / max(len(shares), 1), names, name="share")
    ranking = ranking.sort_values(ascending=False, kind="stable")
    return Contributions(pd.DataFrame(parts, result.index, names), ranking, alarms)


def _explained(z: Floats, effects: Floats) -> Floats:
    return np.column_stack([((z @ span(own)) ** 2).sum(axis=1) for own in effects])


def _offset_effects(generator: LearntRelations) -> Floats:
    """For each signal, a settled offset's effect in two columns: on z, and on its running mean."""
    A, B, C, D = generator.linear_terms()
    settled = (C @ np.linalg.solve(np.eye(len(A)) - A, B) + D)[: len(generator.owners)]
    sudden = np.arange(len(settled)) < generator.values["relation_count"]
    return np.stack([settled.T * sudden, settled.T * ~sudden], axis=2)


@dataclass(frozen=True, eq=False, repr=False)
class ResidualClouds(Printable):
    """The result of `residual_clouds`: `points` has each log's normalized residuals, by name."""

    points: dict[str, pd.DataFrame]

    def __str__(self) -> str:
        rows = [
            (
                name,
                len(cloud),
                float(np.linalg.norm(cloud.mean())),
                float(cloud.var().mean() ** 0.5),
            )
            for name, cloud in self.points.items()
        ]
        return table(["log", "samples", "norm of the mean", "standard deviation"], rows)


def residual_clouds(diagnoser: Diagnoser, logs: Mapping[str, Any]) -> ResidualClouds:
    """The residuals of several named logs, which `polydiag.plot` draws as in the paper."""
    if not isinstance(logs, Mapping) or not logs:
        raise PolydiagError("logs must map names to logs, as in {'healthy': log, 'leak': other}.")
    _generator(diagnoser)
    points = {}
    for name, log in logs.items():
        result = diagnoser.run(log)
        if result.ready.sum() < 2:
            raise PolydiagError(f"The log {name!r} ends within start-up. Give a longer one.")
        cloud = pd.DataFrame(_normalized(result), result.index, list(diagnoser.residuals))
        points[str(name)] = cloud[result.ready.to_numpy()]
    return ResidualClouds(points)


def _generator(diagnoser: Diagnoser) -> WindowFilter | LearntRelations:
    method = getattr(diagnoser, "method", type(diagnoser).__name__)
    if method not in ("relations", "pca", "parity_space") or not isinstance(
        diagnoser.generators[0], WindowFilter | LearntRelations
    ):
        raise PolydiagError(
            f"This needs whitened residuals, which {method!r} does not give. Use a diagnoser from "
            "fit, or from the method 'parity_space' or 'pca'."
        )
    return diagnoser.generators[0]


def _normalized(result: Result) -> Floats:
    residuals, ready = result.residuals.to_numpy(), result.ready.to_numpy()
    return result.diagnoser.decision.normalized(residuals, ready[:, None])
