"""From residuals to alarms and diagnoses."""

from polydiag.diagnosis.decision._decision import (
    LARGEST_RESIDUAL,
    Decision,
    ResidualTest,
    Verdict,
    one_test_each,
)
from polydiag.diagnosis.decision._ranking import TIE_IN_COST, TIE_IN_ENERGY, Hypothesis, Ranking
from polydiag.diagnosis.decision._rules import (
    Cusum,
    Persistence,
    Rule,
    ceilings,
    indicators,
    initial_memory,
    read_rule,
)
