"""`fit`: a diagnoser from logs alone, by PCA of stacked windows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag.commissioning.thresholds import checked_rate
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.methods.pca._training import train


def fit(
    normal: Any,
    faulty: Mapping[str, Any] | None = None,
    false_alarm: float = 0.01,
    *,
    rule: Any = None,
    signals: Sequence[Any] | None = None,
    window: int | None = None,
    residuals: int | None = None,
    drift: bool = True,
) -> Diagnoser:
    """Learn a diagnoser from logs, by the PCA of Hagenblad, Gustafsson and Klein.

    Thresholds come from blocked cross-validation. The data are read once, in memory that does
    not grow with their length. The diagnoser's `notes` say what was chosen and left out.

    Parameters
    ----------
    normal : log, list of logs, iterator of chunks, or a function that returns one of these
        Fault-free data. A log is a DataFrame, a mapping of arrays or a 2-D array.
    faulty : mapping, optional
        Data in the same forms for each fault, recorded with that fault present. Without it, the
        diagnosis names the signal that explains an alarm.
    false_alarm : float
        The probability of an alarm per fault-free sample.
    rule : Cusum, Persistence or str, optional
        How the tests are followed over time, such as ``"cusum"`` or ``"3-of-5"``.
    signals : list of column names, optional
        By default, every column but times, labels, row counters and text.
    window, residuals : int, optional
        The samples stacked, and the residual dimension. By default the data decide.
    drift : bool
        Whether to ignore levels that wander through the whole of `normal`, and to watch only
        their changes.

    Examples
    --------
    >>> import numpy as np
    >>> flow = np.random.default_rng(0).normal(size=(2000, 1))
    >>> log = flow * [1, 2, 3] + np.random.default_rng(1).normal(0, 0.01, (2000, 3))
    >>> fit(log).run(log[:1] + [0, 0.5, 0]).diagnosis[0]
    ('1',)
    """
    if faulty is not None and not isinstance(faulty, Mapping):
        raise PolydiagError("faulty must map fault names to logs, as in {'leak': log}.")
    faults = signal_names([str(name) for name in faulty or {}], "faulty")
    rate, rule = checked_rate(false_alarm), read_rule(rule)
    trained = train(normal, _names(signals), faults, rate, window, residuals, drift)
    logs = (faulty or {}).values()
    traces = {name: trained.trace(name, log) for name, log in zip(faults, logs, strict=True)}
    return trained.diagnoser(traces, rate, rule)


def _names(signals: Any) -> tuple[str, ...] | None:
    if signals is None:
        return None
    if np.iterable(signals) and not isinstance(signals, str | set):
        signals = [str(name) for name in signals]
    if not signals:
        raise PolydiagError("signals is empty. Name the columns to watch, or leave it out.")
    return signal_names(signals, "signals")
