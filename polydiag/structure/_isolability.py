"""Fault signatures, detectability and isolability."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from polydiag._support.arrays import Flags
from polydiag._support.errors import PolydiagError
from polydiag.models import EquationModel
from polydiag.structure._causality import Tester
from polydiag.structure._incidence import fault_equations, structure_of
from polydiag.structure._sets import EquationSets, read_sets

if TYPE_CHECKING:
    import pandas as pd

_MOST_FAULTS = 5000
_MOST_WORK = 60_000_000  # each fault takes a matching


def fault_signatures(model: Any, sets: Iterable[Iterable[str]]) -> "pd.DataFrame":
    """A 0/1 table with a row per set of equations: 1 under each fault that enters the set."""
    import pandas as pd

    model = structure_of(model)
    flags = signatures(model, read_sets(model, sets))
    return pd.DataFrame(flags.view(np.int8), columns=list(model.faults))


def detectable_faults(model: Any, *, causality: str = "mixed") -> tuple[str, ...]:
    """The faults that enter an equation which some test can use.

    Parameters
    ----------
    causality : {"mixed", "integral", "derivative"}
        Whether tests may both integrate and differentiate, or only do one of these.
    """
    model = structure_of(model)
    part = Tester(model, causality)(range(len(model.structure)))
    entered = zip(model.faults, fault_equations(model), strict=True)
    return tuple(fault for fault, equations in entered if equations & part)


def isolability(model: Any, sets: Any = None, *, causality: str = "mixed") -> "pd.DataFrame":
    """A 0/1 table that holds 1 in row i and column j where fault j can explain fault i.

    That is, where no test reacts to fault i and is free of fault j. The row of an undetectable
    fault holds only ones.

    Parameters
    ----------
    sets : sets of equation names, optional
        Judge only the tests made of these. By default all that the model allows are judged,
        without listing them.
    causality : {"mixed", "integral", "derivative"}
        Whether tests may both integrate and differentiate, or only do one of these.
    """
    import pandas as pd

    model = structure_of(model)
    if sets is None:
        flags = model_isolability(model, causality)
    elif causality != "mixed":
        raise PolydiagError("causality applies to the whole model. Leave out either it or sets.")
    else:
        flags = ~separated(signatures(model, read_sets(model, sets)))
    return pd.DataFrame(flags.astype(int), index=list(model.faults), columns=list(model.faults))


def signatures(model: EquationModel, sets: EquationSets) -> Flags:
    return sets._touching(fault_equations(model))


def separated(flags: Flags) -> Flags:
    """True at (i, j) where some row holds fault i and lacks fault j."""
    counts = np.zeros((flags.shape[1],) * 2, np.float32)
    for start in range(0, len(flags), 2**16):
        block = flags[start : start + 2**16].astype(np.float32)
        counts += block.T @ (1 - block)
    return counts > 0


def model_isolability(model: EquationModel, causality: str) -> Flags:
    faults, uses = len(model.faults), sum(map(len, model._rows))
    if faults > _MOST_FAULTS or faults * uses > _MOST_WORK:
        raise PolydiagError(
            f"{model.name!r} has {faults:,} faults and {uses:,} uses of unknowns. Isolability is "
            f"limited to {_MOST_FAULTS:,} faults, and to {_MOST_WORK:,} for the product. "
            "Keep fewer faults, or split the model."
        )
    tester, entered = Tester(model, causality), fault_equations(model)
    every = range(len(model.structure))
    whole = tester(every)
    explains = np.ones((len(entered), len(entered)), bool)
    for column, removed in enumerate(entered):
        part = tester(e for e in every if e not in removed) if removed & whole else whole
        explains[:, column] = [part.isdisjoint(equations) for equations in entered]
    return explains
