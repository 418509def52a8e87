"""Moving a model to the plant, by a fault-free log."""

from polydiag.commissioning.fitting._fit import Knowledge, fit_model, knowledge_from
from polydiag.commissioning.fitting._result import FittedModel
from polydiag.commissioning.fitting._rows import read_logs
from polydiag.commissioning.fitting._search import FREEDOM
