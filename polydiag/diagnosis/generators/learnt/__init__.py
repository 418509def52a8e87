"""What runs a diagnoser that was learnt from logs alone."""

from polydiag.diagnosis.generators.learnt._generator import LearntRelations
from polydiag.diagnosis.generators.learnt._history import (
    FEATURES,
    PREDICTED,
    STUCK,
    TAPS,
    features_of,
)
from polydiag.diagnosis.generators.learnt._ranges import DUTY_MEMORY, KnownRanges
from polydiag.diagnosis.generators.learnt._ratios import GAINS, LEAST_GAIN, RATIO_STEP, RATIO_STEPS
from polydiag.diagnosis.generators.learnt._relations import (
    MEMORY,
    SLOWER,
    TESTS,
    USUAL_SIZE,
    WILDEST,
)
