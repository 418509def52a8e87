"""Any design of linear filters around long dead time, on signals read so late that they meet."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag.commissioning import DesignRequest, known_signals
from polydiag.commissioning.plants import lags_to_meet, read_late, shifted
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import DelayedFilter, checked_values, each_log
from polydiag.methods.dead_time._alignment import as_model
from polydiag.models import LinearModel


def on_late_signals(
    method: Callable[..., Diagnoser],
    model: LinearModel,
    request: DesignRequest,
    dt: float,
    **options: Any,
) -> Diagnoser:
    """`method` must give a `LinearFilter` for each generator."""
    (system, late, _), m, known = shifted(model, dt), len(model.outputs), len(model.inputs)
    late = lags_to_meet(late, m, m + known)
    signals, lags = known_signals(model)[0], late[: m + known]

    def aligned(logs: Any) -> list[pd.DataFrame]:
        tables = (read_late(checked_values(log, signals, dt), lags) for log in each_log(logs))
        return [pd.DataFrame(table[lags.max() :], columns=signals) for table in tables]

    names = {key: getattr(model, key) for key in ("outputs", "inputs", "disturbances")}
    counts = [known, len(model.disturbances)]
    plain = as_model(system, counts, list(model.faults), model, np.arange(m), dt)
    request = replace(
        request,
        normal=None if request.normal is None else aligned(request.normal),
        faulty={fault: aligned(logs) for fault, logs in request.faulty.items()},
        fitted=None,
    )
    made = method(plain.replace(**names, operating_point=model.operating_point), request, **options)
    lag_of, generators = dict(zip(signals, lags.tolist(), strict=True)), list[Any](made.generators)
    buffered = (
        DelayedFilter.around(inner, [(name, lag_of[name]) for name in inner.signals], inner.offset)
        for inner in generators
    )
    felt = dict(zip(model.faults, late[m + sum(counts) :].tolist(), strict=False))
    delays = ", ".join(f"{fault!r} {samples}" for fault, samples in felt.items() if samples > 0)
    note = (
        f"Dead time is kept in buffers of up to {lags.max()} samples, which the order leaves out."
    )
    note += f" Faults show that much later, in samples: {delays}." * bool(delays)
    return replace(made, generators=tuple(buffered), notes=(*made.notes, note))
