"""Hypotheses by which the faults are ranked."""

from polydiag.commissioning.ranking._by_angle import (
    FEWEST_SPARE,
    LEARNT_ANGLE,
    MODEL_ANGLE,
    FaultShape,
    ranking_by_angle,
    span,
    spread_of,
)
from polydiag.commissioning.ranking._by_response import rank_by_response
from polydiag.commissioning.ranking._learnt_faults import FaultTrace, learnt_ranking
