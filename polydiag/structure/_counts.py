"""Numbers of sets, found only as far as that is cheap.

The limits are on counted steps, not on time, so a model gets the same answer on every machine.
"""

from typing import NamedTuple

import numpy as np

from polydiag.models import EquationModel
from polydiag.structure._dynamics import LowIndexTest
from polydiag.structure._mtes import SupportSearch
from polydiag.structure.mso import Search, mso_sets

_MOST_SETS = 1_000_000
_MOST_WORDS = 8_000_000
_MSO_EFFORT = 30_000_000
_MTES_EFFORT = 3_000_000
_LOW_INDEX_EFFORT = 2_000_000


class Counts(NamedTuple):
    """A count is None where it was given up. There are at least `mso_seen` MSO sets."""

    mso: int | None
    mso_seen: int
    low_index_mso: int | None
    mtes: int | None


def count_sets(model: EquationModel, *, always: bool = False) -> Counts:
    search = Search(model)
    most = min(_MOST_SETS, _MOST_WORDS // search.width)
    sets, complete = (mso_sets(model), True) if always else search.within(most, _MSO_EFFORT)
    low_index = None
    if complete and not model.is_dynamic:
        low_index = len(sets)
    elif complete and (always or len(sets) * len(model.structure) <= _LOW_INDEX_EFFORT):
        test = LowIndexTest(model)
        rows = (row for at in range(0, len(sets), 4096) for row in sets[at : at + 4096].incidence())
        low_index = sum(test(np.flatnonzero(row).tolist()) for row in rows)
    return Counts(len(sets) if complete else None, len(sets), low_index, _count_mtes(model, always))


def _count_mtes(model: EquationModel, always: bool) -> int | None:
    count = 0
    for equations, effort in SupportSearch(model):
        if effort > _MTES_EFFORT and not always:
            return None
        count += bool(equations)
    return count
