"""How far the numbers of a model may be from those that were meant."""

from polydiag._support.errors import warn
from polydiag.methods.linear.relations import SUSPECTED_ERROR
from polydiag.models import UncertainModel

_GROWTH = 4  # of one entry's error, in the few products that make a coefficient


def data_error(model: UncertainModel) -> float:
    """Relative: as stated, or else that of a numerical linearization if the data are rounded."""
    given = model.continuous or model
    guessed = given.rounding and given.precision is None
    return _GROWTH * (max(given.rounding, SUSPECTED_ERROR) if guessed else given.rounding)


def warn_if_guessed(model: UncertainModel, subject: str) -> None:
    if (model.continuous or model).precision is None:
        warn(
            f"Nearly dependent columns were taken as dependent: {subject} is no more than "
            "numerical linearization errs by. If it is real, state the data's precision, as in "
            "precision=1e-15."
        )
