"""Every pattern of faults that a single residual can respond to."""

from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from polydiag._support.errors import warn
from polydiag._support.progress import progress
from polydiag.methods.linear.relations._arithmetic import require_linear
from polydiag.methods.linear.relations._readings import verdicts_of
from polydiag.methods.linear.relations._strong import read_frequencies, strongly_seen
from polydiag.methods.linear.relations._verdicts import Verdicts
from polydiag.models import LinearModel

if TYPE_CHECKING:
    import pandas as pd


def signature_rows(verdicts: Verdicts) -> NDArray[np.int_]:
    faults = verdicts.model.faults
    rows = [[fault in seen for fault in faults] for seen in verdicts.signatures()]
    return np.array(rows, dtype=int).reshape(len(rows), len(faults))


def achievable_signatures(
    model: LinearModel, *, orders: bool = False, arithmetic: str = "auto", frequencies: Any = None
) -> "pd.DataFrame":
    """The signatures that one residual can have: 1 where it responds to a fault, else 0.

    Parameters
    ----------
    orders : bool
        Whether to index the rows by "order", the least order of a filter with that signature.
    arithmetic : {"auto", "exact", "float"}
        As for `analyze`.
    frequencies : list of numbers, optional
        In rad/s. Keeps the strong signatures: those whose faults all last at each frequency.

    Returns
    -------
    DataFrame
        A row for each signature, in lexicographic order, and a column for each fault.
    """
    import pandas as pd

    require_linear(model, "achievable_signatures")
    verdicts = verdicts_of(model, arithmetic)
    rows = signature_rows(verdicts)
    if chosen := read_frequencies(frequencies, model.dt):
        blind_sets = ([*compress(model.faults, 1 - row)] for row in rows)
        lasting = [len(strongly_seen(verdicts, blind, chosen)) for blind in blind_sets]
        rows = rows[rows.sum(axis=1) == lasting]
    index = pd.RangeIndex(len(rows), name="signature")
    if orders:
        least = []
        with progress("Finding least orders", len(rows)) as advance:
            for row in rows:
                blind = [fault for fault, on in zip(model.faults, row, strict=True) if not on]
                least.append(verdicts.least_order(blind))
                advance()
        index = pd.Index(least, name="order", dtype=int)
    for doubt in verdicts.doubts():
        warn(doubt)
    return pd.DataFrame(rows, index=index, columns=list(model.faults))
