"""From residuals to alarms and diagnoses."""

from polydiag.diagnosis.decision._decision import (
    Decision,
    ResidualTest,
    one_test_each,
)
from polydiag.diagnosis.decision._ranked import Ranked, ranking_values
from polydiag.diagnosis.decision._ranking import Hypothesis, Ranking
from polydiag.diagnosis.decision._rules import (
    Cusum,
    Persistence,
    Rule,
    ceilings,
    indicators,
    initial_memory,
    read_rule,
)
from polydiag.diagnosis.decision._tests import ALARM, READY, UNSURE, Tests
