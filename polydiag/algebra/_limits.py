"""Limits on size and work, so that a job too large for the machine is refused at its start.

Work is counted, not timed, so a job gets the same answer on every machine. Its unit is about a
nanosecond of one core, fitted to within a factor of three or so.
"""

from polydiag._support.errors import PolydiagError

MOST_ENTRIES = 2_000_000  # of an exact matrix, each of which is a Python object
MOST_WORDS = 2**24  # of 64 bits, in the coefficients of one result
MOST_ROUNDED_STATES = 2000
MOST_WORK = 6e10
# Shares of the most work. A forecast is believed after the first. A job that is let past the second
# may overrun by the third, since to refuse it near its end would waste the wait.
_GRACE, _ADMITTED, _OVERRUN = 1 / 30, 1 / 12, 3
_REMEDY = "Reduce the size, the degree or the digits of the data, or work in floating point."


def require_shape(shape: tuple[int, ...], what: str, most: int = MOST_ENTRIES) -> None:
    if shape[0] * shape[1] > most or max(shape) > most:
        raise PolydiagError(
            f"{what} would be {shape[0]:,} by {shape[1]:,}, and the limit is {most:,} entries. "
            "Reduce the model, or split it into parts."
        )


def require_words(words: float, what: str) -> None:
    if words > MOST_WORDS:
        raise PolydiagError(
            f"{what} would take more than the limit of {MOST_WORDS // 2**17} MB. {_REMEDY}"
        )


class Work:
    """The work of one job, where its course cannot be known beforehand."""

    def __init__(self, what: str) -> None:
        self._what, self._spent = what, 0.0

    def spend(self, cost: float, ahead: float = 0) -> None:
        """Count a step, of which up to `ahead` more may follow. A job can also end early."""
        most = MOST_WORK * (_OVERRUN if self._spent > _ADMITTED * MOST_WORK else 1)
        self._spent += cost
        believed = self._spent > _GRACE * MOST_WORK
        if self._spent + believed * ahead * cost > most:
            raise PolydiagError(
                f"{self._what} would take longer than the limit of about a minute. {_REMEDY}"
            )


def require_krylov(order: int, bits: int = 1) -> None:
    """Refuse an exact Krylov space whose minors, by Hadamard's bound, are too long to compute."""
    if bits * order**4 > MOST_WORK:
        raise PolydiagError(
            f"An exact null basis of order up to {order:,} would take too long. {_REMEDY}"
        )
