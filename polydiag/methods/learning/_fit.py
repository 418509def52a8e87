"""`fit`: a diagnoser from logs alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.names import signal_names
from polydiag.commissioning.thresholds import checked_rate, is_per_time
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.methods.learning._diagnoser import fit_relations
from polydiag.methods.learning._samples import NotForRelations
from polydiag.methods.pca import fit_pca, switch


def fit(
    normal: Any,
    faulty: Mapping[str, Any] | None = None,
    false_alarm: float | str = 0.01,
    *,
    method: str | None = None,
    rule: Any = None,
    signals: Sequence[Any] | None = None,
    window: int | None = None,
    residuals: int | None = None,
    drift: bool = True,
) -> Diagnoser:
    """Learn a diagnoser from logs alone.

    Each signal is predicted from the others, with trees where a line will not do. Thresholds come
    from held-out parts of the data, which are read once, in memory that does not grow with their
    length. The diagnoser's `notes` say how each column was taken.

    Parameters
    ----------
    normal : log, list of logs, iterator of chunks, or a function that returns one of these
        Fault-free data. A log is a DataFrame, a mapping of arrays or a 2-D array.
    faulty : mapping, optional
        Data in the same forms for each fault, recorded with that fault present. Without it, the
        diagnosis names the signal that explains an alarm.
    false_alarm : float or str
        The probability of an alarm per fault-free sample, or false events as in ``"1/day"``.
    method : {"relations", "pca"}, optional
        ``"pca"`` is the linear method of Hagenblad, Gustafsson and Klein. It is the default only
        if `window` or `residuals` is given, or the log has over 200 signals or no measurement.
    rule : Cusum, Persistence or str, optional
        How the tests are followed over time, such as ``"cusum"`` or ``"3-of-5"``.
    signals : list of column names, optional
        By default, every column but times, labels, counters and free text.
    window, residuals : int, optional
        For PCA, the samples stacked and the residual dimension. By default the data decide.
    drift : bool
        Whether levels that wander through `normal` may go on wandering.

    Examples
    --------
    >>> import numpy as np
    >>> flow = np.random.default_rng(0).normal(size=(2000, 1))
    >>> log = flow * [1, 2, 3] + np.random.default_rng(1).normal(0, 0.01, (2000, 3))
    >>> fit(log).run(log[:1] + [0, 0.5, 0]).diagnosis[0][0]
    '1'
    """
    if faulty is not None and not isinstance(faulty, Mapping):
        raise PolydiagError("faulty must map fault names to logs, as in {'leak': log}.")
    faults = signal_names([str(name) for name in faulty or {}], "faulty")
    logs = dict(zip(faults, (faulty or {}).values(), strict=True))
    if not is_per_time(false_alarm):  # refused before the data are read, like the rest
        checked_rate(false_alarm)
    read_rule(rule)
    shared = normal, logs, false_alarm, rule, _names(signals), switch(drift, "drift")
    stacked = window is not None or residuals is not None
    require_known([] if method is None else [method], ("relations", "pca"), "method")
    if stacked and method == "relations":
        raise PolydiagError("window and residuals are options of method='pca'. Leave them out.")
    if not stacked and method != "pca":
        try:
            return fit_relations(*shared)
        except NotForRelations:
            if method or isinstance(normal, Iterator):
                raise
    return fit_pca(*shared, window, residuals)


def _names(signals: Any) -> tuple[str, ...] | None:
    if signals is None:
        return None
    if np.iterable(signals) and not isinstance(signals, str | set):
        signals = [str(name) for name in signals]
    if not signals:
        raise PolydiagError("signals is empty. Name the columns to watch, or leave it out.")
    return signal_names(signals, "signals")
