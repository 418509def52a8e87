"""A diagnoser of window filters from the parity equations of a singular system.

An equation that looks ahead is evaluated once its last sample has come. The equations within a
horizon are the shifts of a minimal basis, and each residual is the combination of them that
shows its faults best against the noise.
"""

from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag._support.fields import whole_or_none
from polydiag.algebra import PolyMatrix
from polydiag.commissioning import DesignRequest, bank_diagnoser, known_signals
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import WindowFilter
from polydiag.methods.linear.relations import Writer, verdicts_of
from polydiag.methods.singular_parity._combination import best_combination
from polydiag.methods.singular_parity._equations import occurring
from polydiag.methods.singular_parity._horizon import MAX_HORIZON
from polydiag.methods.singular_parity._occurrence import (
    Candidates,
    Wanted,
    candidates,
    read_occurrence,
)
from polydiag.methods.singular_parity._pencil import require_numbers
from polydiag.models import LinearModel

_USELESS_LEAKAGE = 1e-3


def design_singular(
    model: LinearModel,
    request: DesignRequest,
    *,
    horizon: int | None = None,
    occurrence: Any = None,
) -> Diagnoser:
    """The method ``"singular_parity"`` of `design` (Maquin, Gaddouna and Ragot, 1993).

    Parameters
    ----------
    horizon : int, optional
        Residuals use `horizon` + 1 samples; by default the fewest that will do. A longer horizon
        averages more noise away and responds later.
    occurrence : optional
        A residual for each row, as in `restructure`. By default there is one that sees every
        fault and one that is blind to each, which gives the model's full isolability.
    """
    require_numbers(model, "singular_parity")
    horizon = whole_or_none(horizon, 0, MAX_HORIZON, "horizon")
    if request.dt is None:
        raise PolydiagError(
            f"{model.name!r} is continuous, and a horizon is made of samples. Give dt."
        )
    sampled = model.sample(request.dt)
    rows = _isolating_rows(sampled) if occurrence is None else read_occurrence(sampled, occurrence)
    found = [candidates(sampled, row) for row in rows]
    least = max(option.least_degree for option in found)
    length = least if horizon is None else horizon
    if length < least:
        late = [row.name for row, x in zip(rows, found, strict=True) if x.least_degree > length]
        raise PolydiagError(
            f"A horizon of {length} is too short for {listed(late)}. Give at least {least}."
        )
    parts = [_residual(sampled, *pair, length) for pair in zip(rows, found, strict=True)]
    weights, signature = map(np.array, zip(*parts, strict=True))
    signals, offset = known_signals(sampled)
    generator = WindowFilter(signals, tuple(row.name for row in rows), weights, offset)
    note = f"The equations look {length} samples ahead, so the residuals are delayed by as many."
    diagnoser = bank_diagnoser(
        model,
        request,
        [generator],
        signature,
        "singular_parity",
        notes=[note] if length else [],
        details={"horizon": length, "relations": _written(generator)},
    )
    if diagnoser.checks["leakage"] > _USELESS_LEAKAGE:
        raise PolydiagError(
            f"Equations of degree {least} lose their decoupling when rounded into a window filter "
            f"(leakage {diagnoser.checks['leakage']:.1e}). Use the default method of design."
        )
    return diagnoser


def _written(generator: WindowFilter) -> list[str]:
    writer = Writer(discrete=True, latex=False)
    rows = (PolyMatrix.from_coefficients(weights[:, None], "z") for weights in generator.weights)
    return [writer.equation(row, generator.signals, None, ()) for row in rows]


def _isolating_rows(model: LinearModel) -> list[Wanted]:
    verdicts = verdicts_of(model)
    if not verdicts.seen():
        raise PolydiagError(
            f"No parity equation of {model.name!r} responds to a fault. Declare faults, add a "
            "sensor, or see analyze(model) for the reasons."
        )
    sets = dict.fromkeys(verdicts.seen(blind) for blind in [[], *([f] for f in model.faults)])
    rows: list[Wanted] = []
    for seen in filter(None, sets):
        absent = [fault for fault in model.faults if fault not in seen]
        present = [fault for fault in model.faults if fault in seen]
        if verdicts.seen(absent) == seen:
            rows.append(Wanted(f"p{len(rows) + 1}", absent, present))
            continue
        # Sampling tells apart faults that are alike in continuous time, and that costs equations.
        warn(
            f"After sampling, no equation that sees {listed(present)} is blind to all of "
            f"{listed(absent)}, so the residuals may isolate less than the continuous model allows."
        )
        if not rows:
            rows.append(Wanted("p1", [], present))
    return rows


def _residual(
    model: LinearModel, wanted: Wanted, found: Candidates, horizon: int
) -> tuple[Floats, np.ndarray]:
    """A residual's weights by sample and signal, and the faults that it responds to."""
    known = len(model.outputs) + len(model.inputs)
    degrees = found.degrees
    usable = found.rows[[i for i, degree in enumerate(degrees) if degree <= horizon]]
    taps = usable[:, :known].to_numpy()
    shifts = [
        np.pad(taps[: degree + 1, i], ((shift, horizon - degree - shift), (0, 0)))
        for i, degree in enumerate(degrees[: usable.shape[0]])
        for shift in range(horizon - degree + 1)
    ]
    signature = occurring(usable[:, known:]).max(axis=0)
    seen = [fault for fault, flag in zip(model.faults, signature, strict=True) if flag]
    return best_combination(model, np.array(shifts), [*wanted.present, *seen]), signature
