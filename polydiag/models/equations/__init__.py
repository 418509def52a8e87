"""Models given as equations."""

from polydiag.models.equations._conversions import linear_keywords
from polydiag.models.equations._model import EquationModel
from polydiag.models.equations._reading import by_kind
from polydiag.models.equations._terms import ExternalFunction, der, peel
