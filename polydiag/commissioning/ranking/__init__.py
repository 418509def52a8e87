"""Ranking faults on one sample. A method says what each fault does; `rank_faults` does the rest."""

from polydiag.commissioning.ranking._costs import (
    LEARNT_ANGLE,
    MODEL_ANGLE,
    Background,
    Effect,
    rank_faults,
    span,
    spread_of,
)
from polydiag.commissioning.ranking._modelled import (
    FEWEST_SPARE,
    FaultPattern,
    FaultShape,
    StepResponse,
)
from polydiag.commissioning.ranking._recorded import FaultCloud, FaultTrace
