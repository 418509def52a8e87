"""The method "pca": `fit` on a model's signals, with simulations for the logs that are missing."""

from dataclasses import replace
from typing import Any

from polydiag._support.errors import PolydiagError, listed, warn
from polydiag._support.fields import whole_or_none
from polydiag._support.names import signal_names
from polydiag._support.progress import progress
from polydiag.commissioning import DesignRequest
from polydiag.commissioning.ranking import FaultTrace
from polydiag.diagnosis import Diagnoser
from polydiag.methods.pca._training import Trained, train
from polydiag.simulation import Fault, simulate

_ALARMS_SIMULATED, _FEWEST_SAMPLES, _MOST_SAMPLES = 200, 5000, 400_000
_FAULTY_SAMPLES = 2000
_SEED = 2003  # not the default of `simulate`, so that a user's test log is not the training log


def design_pca(
    model: Any,
    request: DesignRequest,
    *,
    window: int | None = None,
    residuals: int | None = None,
    drift: bool = True,
    samples: int | None = None,
) -> Diagnoser:
    """The options are those of `fit`, and `samples`, the length of a simulated fault-free log."""
    rate, normal, signals = request.false_alarm, request.normal, (*model.outputs, *model.inputs)
    samples = whole_or_none(samples, 1, None, "samples")
    if normal is None:
        usual = int(min(max(_ALARMS_SIMULATED / rate, _FEWEST_SAMPLES), _MOST_SAMPLES))
        normal = simulate(model, samples or usual, dt=request.dt, seed=_SEED)
    trained = train(normal, signals, (), rate, window, residuals, drift, dt=request.dt)
    step = trained.layout.dt
    if step and request.dt and abs(step / request.dt - 1) > 0.005:
        raise PolydiagError(
            f"The fault-free log's time step is {step:g} s, but the design is for dt = "
            f"{request.dt:g} s. Design with the log's dt, or have read_log resample the log."
        )
    simulated = [fault for fault in model.faults if fault not in request.faulty]
    traces = _simulated_traces(model, request.dt, trained, simulated)
    for name, log in request.faulty.items():
        traces[signal_names([name], "faulty")[0]] = trained.trace(name, log)
    ordered = {name: traces[name] for name in (*model.faults, *traces) if name in traces}
    diagnoser = trained.diagnoser(ordered, request.rule)
    decision, notes = diagnoser.decision, list(diagnoser.notes)
    if request.normal is None:
        decision = replace(decision, basis="blocked cross-validation on a simulated log")
        if not model.noise.is_stated:
            decision = replace(decision, thresholds=None, false_alarm=None, basis="")
    if learnt := [fault for fault in simulated if fault in traces]:
        notes.append(f"Directions learnt from simulations: {listed(learnt)}.")
    return replace(diagnoser, name=model.name, dt=request.dt, decision=decision, notes=tuple(notes))


def _simulated_traces(
    model: Any, dt: float | None, trained: Trained, faults: list[str]
) -> dict[str, FaultTrace]:
    """Each fault's own effect: the difference between two runs with the same inputs and noise."""
    if not faults:
        return {}

    def run(**faulty: Any) -> Any:
        log = simulate(model, _FAULTY_SAMPLES, dt=dt, seed=_SEED + 1, **faulty)
        return log[list(trained.layout.signals)]

    def trace(fault: str, size: float, retries: int = 2) -> FaultTrace:
        try:
            difference = run(faults={fault: Fault(size)}) - healthy
        except PolydiagError:
            if not retries:
                raise
            return trace(fault, size / 10, retries - 1)  # a large leak may empty a tank
        return trained.trace(fault, difference, size=size)

    healthy, traces = run(), {}
    with progress("Simulating the faults", len(faults)) as advance:
        for fault in faults:
            try:
                traces[fault] = trace(fault, model.fault_sizes[fault])
            except PolydiagError as error:
                warn(f"The fault {fault!r} is left out, since it cannot be simulated. {error}")
            advance()
    return traces
