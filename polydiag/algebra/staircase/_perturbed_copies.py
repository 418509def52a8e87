"""Telling zero from non-zero in rounded data, with no tolerance to guess.

Every computation runs on the data and, in step, on a few copies that are disturbed by as much
as rounding may have disturbed the data. A true non-zero is nearly the same in every copy. A
rounded zero is noise, and differs between copies by its own size, however much the computation
has amplified it. The idea is that of Vignes's stochastic arithmetic.

Arrays hold the copies along their first axis, with the data as given in front.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Floats

EPSILON = 2.0**-53
# A margin is a value over its spread between copies. Rounded zeros have margins of about 1.
NONZERO = 16.0
_CLEARLY_ZERO, CLEARLY_NONZERO = 4.0, 64.0
_ROUGHER = 30  # errors this many times those suspected are still worth a warning


class Verdict(NamedTuple):
    """`doubt` is "", "close" to rounding, or "cancelled" nearly down to the suspected errors."""

    nonzero: bool
    doubt: str = ""


def margins(values: np.ndarray, floor: Floats | float) -> Floats:
    """How many times each value exceeds its spread, to which `floor` is added."""
    with np.errstate(all="ignore"):
        ratio = np.abs(values[0]) / (np.abs(values - values[0]).max(axis=0) + floor)
    return np.nan_to_num(ratio, nan=0.0, posinf=0.0)


def verdict_on(margin: float, suspected: float) -> Verdict:
    """`suspected` is the margin that errors beyond rounding, if the data have any, could give."""
    if NONZERO < margin < _ROUGHER * suspected:
        return Verdict(bool(margin > suspected), "cancelled")
    return Verdict(bool(margin > NONZERO), "close" * bool(_CLEARLY_ZERO < margin < CLEARLY_NONZERO))


def disturbed(matrix: Floats, errors: Floats, copies: int, rng: np.random.Generator) -> Floats:
    """`matrix`, followed by copies whose entries are off by about `errors`."""
    shape = (copies, *matrix.shape)
    steps = rng.choice([-1.0, 1.0], shape) * rng.uniform(0.5, 1.5, shape)
    # Two units in the last place, or the addition itself would round the disturbance away.
    sizes = np.where(errors > 0, np.maximum(errors, 4 * EPSILON * np.abs(matrix)), 0.0)
    return np.concatenate([matrix[None], matrix + steps * sizes])


@dataclass
class Judge:
    """Decides the ranks of blocks of a system of norm about 1, and remembers close calls."""

    rounding: float
    close_calls: list[str] = field(default_factory=list)

    @property
    def largest_zero(self) -> float:
        """Dropping more than this would change the system, however uncertain the value is."""
        return float(np.sqrt(self.rounding)) * 10

    def svd(self, block: Floats, what: str) -> tuple[Floats, Floats, Floats, int]:
        """Full singular value decompositions of the copies, and their common rank."""
        U, values, Vt = np.linalg.svd(block)
        return U, values, Vt, self.rank(values, what)

    def rank(self, values: Floats, what: str) -> int:
        """The rank, from each copy's singular values."""
        margin = margins(values, self.rounding * max(1.0, values[0].max(initial=0.0)))
        kept = np.flatnonzero((margin > NONZERO) | (values[0] > self.largest_zero))
        rank = int(kept[-1]) + 1 if kept.size else 0
        weakest_kept = margin[rank - 1] if rank else np.inf
        if weakest_kept < CLEARLY_NONZERO or margin[rank:].max(initial=0.0) > _CLEARLY_ZERO:
            self.close_calls.append(what)
        return rank
