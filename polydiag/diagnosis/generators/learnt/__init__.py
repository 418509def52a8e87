"""What runs a diagnoser that was learnt from logs alone."""

from polydiag.diagnosis.generators.learnt._history import (
    FEATURES,
    PREDICTED,
    STUCK,
    TAPS,
    features_of,
)
from polydiag.diagnosis.generators.learnt._ranges import KnownRanges
from polydiag.diagnosis.generators.learnt._relations import MEMORY, TESTS, LearntRelations
