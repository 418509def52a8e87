"""`rank_faults` under the names that methods/pca calls."""

from dataclasses import replace
from typing import Any

from polydiag.commissioning.ranking._costs import LEARNT_ANGLE, Background, rank_faults
from polydiag.diagnosis.decision import Ranking


def ranking_by_angle(shapes: Any, dimension: int, spread: float, angle: float) -> Ranking:
    return rank_faults(enumerate(shapes), len(shapes), Background(dimension, None, spread, angle))


def learnt_ranking(traces: Any, trained: int, window: int, spread: float) -> Ranking:
    effects = [replace(trace, trained=trained, window=window) for trace in traces]
    return ranking_by_angle(effects, len(traces[0].mean), spread, LEARNT_ANGLE)
