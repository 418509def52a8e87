"""`identify`: subspace identification, an order chosen on held-out samples, and `fit_model`.

Of the subspace models for several dead times, lengths of past and orders, it takes the least

    mean over the outputs of (log V_predicted + log V_simulated / 4) + price n,

where V is the held-out variance of one-step errors, or of a simulation's from the inputs, and n
counts the states and the dead times.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, collecting, listed, warn
from polydiag._support.fields import whole_or_none
from polydiag._support.text import printable, table
from polydiag.commissioning.fitting import fit_model
from polydiag.methods.identification._dead_time import dead_times
from polydiag.methods.identification._record import Record, read_record
from polydiag.methods.identification._subspace import Innovations, Subspace, is_smooth
from polydiag.methods.pca import switch
from polydiag.models import LinearModel

MOST_STATES, _USUAL_STATES = 30, 10
_PASTS, _MOST_REGRESSORS, _ROWS_PER_REGRESSOR = (3, 10, 30, 80), 600, 8
_PRICE = 0.01  # the share of the held-out variance that each state must remove
_SMOOTH_PRICE = 0.1  # if held-out samples repeat the same few frequencies, which a state can learn
_SIMULATION = 0.25  # the weight of simulation errors beside those of one-step predictions
_POOR = 0.5  # as a fit; one that sensor noise alone explains draws no warning


class _Choice(NamedTuple):
    score: float
    record: Record
    past: int
    model: Innovations | None


class IdentifiedModel(LinearModel):
    """A `LinearModel` with `held_out`, a row per output, and the logs that it is
    `identified_from`, which `design` uses unless it is given others. A copy of it has neither.

    `fit` is 1 less the root-mean-square error of a simulation from the inputs, over the output's
    standard deviation: NaN for an unstable plant. `error` is that of one-step predictions.
    """

    held_out: Any = None
    identified_from: Any = None

    @cached_property
    def _matrices(self) -> dict[str, Any]:
        """Nobody asked for dead time, so its matrices are there all the same, with more states."""
        return (self.sample(self.dt) if self.has_delays else self)._core

    def __str__(self) -> str:
        if self.held_out is None:
            return super().__str__()
        rows = [
            (printable(str(name)), "-" if np.isnan(fit) else f"{fit:.1%}", error)
            for name, fit, error in self.held_out.itertuples()
        ]
        return f"{super().__str__()}\n{table(['held out', 'fit', 'prediction error'], rows)}"


def identify(
    log: Any,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    *,
    order: int | None = None,
    dt: float | None = None,
    feedthrough: bool | None = None,
    name: str = "identified",
) -> IdentifiedModel:
    """A discrete linear model of the plant in a fault-free log, open loop or closed.

    It has the plant's noise and operating point, and a fault ``f_<signal>`` on each signal, so
    `design` can take it as it is. Its `held_out` is the fit on the last quarter of the log.

    Parameters
    ----------
    log : log or list of logs
    inputs, outputs : lists of column names
        For a closed loop, the inputs are what the controller sends, not its set points.
    order : int, optional
        The number of states. By default, the fewest that predict held-out samples.
    dt : float, optional
        The sample time; by default the log's, or 1 if it has no times.
    feedthrough : bool, optional
        Whether inputs act on the outputs within the same sample. By default the log decides.
    """
    order = whole_or_none(order, 1, None, "order")
    if order and order > MOST_STATES:
        raise PolydiagError(f"order = {order} is past the limit of {MOST_STATES} states.")
    direct = None if feedthrough is None else switch(feedthrough, "feedthrough")
    record = read_record(log, inputs, outputs, dt)
    smooth = [name for k, name in enumerate(record.inputs) if is_smooth(record.pieces, k)]
    if smooth:
        warn(
            f"The log has only a few frequencies in {listed(smooth)}, so the model is a guess at "
            "all others. Record steps or noise in it if you can."
        )
    price = _SMOOTH_PRICE if smooth else _PRICE
    guesses = [] if smooth else dead_times(record.training, len(record.inputs), _longest(record))
    records = [record, *map(record.without_dead_time, guesses)]
    choices = [_best(own, order, direct, price) for own in records if own.training and own.held_out]
    _, record, past, found = min(filter(_is_causal, choices), key=lambda choice: choice.score)
    if found is None:
        raise PolydiagError(
            f"No model{f' of order {order}' if order else ''} predicts this log. Give a longer "
            "one in which the inputs move more, or another order."
        )
    held_out, subspace = (
        _report(record, found),
        Subspace(record.pieces, len(record.inputs), past, direct),
    )
    if not direct and (bound := [*compress(record.inputs, subspace.feedback[1])]):
        warn(
            f"Nothing but feedback moves {listed(bound)} in this log, so it cannot tell the plant "
            "from its controller, and the model is a guess. Record some steps in the set point."
        )
    final = subspace.model(len(found.A))
    if _score(record, final) > _score(record, found) + 0.1:  # more data, yet an unlucky estimate
        final = found
    with collecting():
        model = fit_model(_linear_model(record, final, name), record.logs).model
    identified = IdentifiedModel(**model.arguments | {"fault_sizes": _fault_sizes(record, model)})
    vars(identified).update(held_out=held_out, identified_from=record.logs)
    simulated, predicted = (_variances(record, found, corrected=c) for c in (False, True))
    if poor := [*held_out.index[(held_out["fit"] < _POOR) & (_POOR * simulated > predicted)]]:
        warn(
            f"The inputs explain little of {listed(poor)} in held-out samples. Is an input left "
            "out, or too still, or is the plant far from linear? `fit` needs no linear model."
        )
    return identified


def _longest(record: Record) -> int:
    """The most past samples that an autoregression can use."""
    lengths, width = [len(piece) for piece in record.training], len(record.scale)
    most = min(_MOST_REGRESSORS, sum(lengths) // _ROWS_PER_REGRESSOR) // width
    return max(1, min(most, max(lengths) // 4))


def _is_causal(choice: _Choice) -> bool:
    """An output that the inputs do not explain, if read early, only tells the others' future."""
    late = choice.record.delays[len(choice.record.inputs) :] > 0
    return not (choice.model and (_report(choice.record, choice.model)["fit"][late] < _POOR).any())


def _best(record: Record, order: int | None, direct: bool | None, price: float) -> _Choice:
    best = _Choice(np.inf, record, 0, None)
    for past in sorted({min(past, _longest(record)) for past in _PASTS}):
        subspace = Subspace(record.training, len(record.inputs), past, direct)
        most_states = min(subspace.states.shape[1], MOST_STATES)
        own = np.inf, 0
        for states in [order] if order else range(1, most_states + 1):
            if states > most_states or (
                states > _USUAL_STATES and states > own[1] + 2 and not order
            ):
                break
            model = subspace.model(states)
            score = _score(record, model) + price * (states + np.count_nonzero(record.delays))
            own = min(own, (score, states))
            best = _Choice(score, record, past, model) if score < best.score else best
    return best


def _variances(record: Record, model: Innovations, *, corrected: bool) -> Floats:
    errors = np.vstack([model.errors(piece, corrected=corrected) for piece in record.held_out])
    return np.mean(errors**2, axis=0)


def _score(record: Record, model: Innovations) -> float:
    predicted, simulated = (_variances(record, model, corrected=c) for c in (True, False))
    return float(
        np.mean(np.log(predicted + 1e-14) + _SIMULATION * np.log(simulated.clip(1e-14, 1)))
    )


def _report(record: Record, model: Innovations) -> pd.DataFrame:
    count = len(record.inputs)
    spread = np.vstack(record.held_out)[:, count:].std(axis=0).clip(1e-12)
    fit = 1 - np.sqrt(_variances(record, model, corrected=False)) / spread
    error = np.sqrt(_variances(record, model, corrected=True)) * record.scale[count:]
    unstable = np.abs(np.linalg.eigvals(model.A)).max() > 1 + 3 / max(map(len, record.held_out))
    fit[~np.isfinite(fit) | unstable | (not count)] = np.nan
    return pd.DataFrame({"fit": fit, "error": error}, index=list(record.outputs))


def _linear_model(record: Record, found: Innovations, name: str) -> LinearModel:
    """In the signals' units, about the steady state nearest the log's mean."""
    (n, count), A, B, C, D = found.B.shape, found.A, found.B, found.C, found.D
    balance = np.hstack([np.eye(n) - A, -1e-3 * B])  # an input moves only if the plant integrates
    x, u = np.split(scipy.linalg.lstsq(balance, found.bias[:n], cond=1e-7)[0], [n])
    point = record.mean + record.scale * np.r_[1e-3 * u, C @ x + 1e-3 * D @ u + found.bias[n:]]
    of_u, of_y = np.split(record.scale, [count])
    matrices = {"A": A, "Bu": B / of_u, "C": of_y[:, None] * C, "Du": of_y[:, None] * D / of_u}
    variances = found.covariance.diagonal().clip(1e-14)
    seconds = dict(zip((*record.inputs, *record.outputs), record.delays * record.dt, strict=True))
    delays = {
        key: {name: _rounded(seconds[name]) for name in names if seconds[name]}
        for key, names in (("input_delays", record.inputs), ("output_delays", record.outputs))
    }
    return LinearModel(
        **{key: late for key, late in delays.items() if late},
        **{key: _rounded(matrix) for key, matrix in matrices.items() if matrix.size},
        dt=record.dt, name=name, inputs=record.inputs, outputs=record.outputs, faults="all",
        noise={"R": _rounded(variances * of_y**2), "Q": _rounded(found.K**2 @ variances)},
        operating_point=dict(zip((*record.inputs, *record.outputs), _rounded(point), strict=True)),
    )  # fmt: skip


def _rounded(values: Floats) -> Any:
    return np.vectorize(lambda value: float(f"{value:.10g}"), otypes=[float])(values).tolist()


def _fault_sizes(record: Record, model: LinearModel) -> dict[str, float]:
    """What a rehearsal tries: a third of a signal's spread, and well above a sensor's noise."""
    noise = np.sqrt(np.diag(np.asarray(model.noise.R)))
    sizes = np.maximum(record.scale / 3, np.r_[np.zeros(len(record.inputs)), 10 * noise])
    return {fault: float(f"{size:.2g}") for fault, size in zip(model.faults, sizes, strict=True)}
