"""`simulate`: a log from any kind of model."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError
from polydiag._support.fields import whole_number
from polydiag._support.memory import memory_limit
from polydiag._support.options import require_options
from polydiag.models import as_model, kind_of, step_for
from polydiag.simulation._fault import Fault
from polydiag.simulation._linear import simulate_linear
from polydiag.simulation._scenario import Scenario, columns_by_name, signal_values
from polydiag.simulation._uncertain import simulate_uncertain
from polydiag.simulation.equations import simulate_equations

_SIMULATORS: dict[str, Callable[..., pd.DataFrame]] = {
    "LinearModel": simulate_linear,
    "UncertainModel": simulate_uncertain,
    "EquationModel": simulate_equations,
}
MAX_SAMPLES = 50_000_000
DEFAULT_SAMPLES = 1000
_BYTES_PER_VALUE = 20  # at the peak, signals are held as computed and as logged, and some thrice


def simulate(
    model: Any,
    samples: int | None = None,
    *,
    dt: float | None = None,
    inputs: Any = None,
    disturbances: Any = None,
    faults: Any = None,
    noise: bool = True,
    initial: Any = None,
    seed: int | np.random.SeedSequence | None = 0,
    truth: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Simulate a model, and return its log: ``time``, the inputs, then the outputs.

    Parameters
    ----------
    samples : int, optional
        By default the length of the signals given, or 1000.
    dt : float, optional
        The sample time, for a continuous model. Signals are held between samples.
    inputs, disturbances : mapping, DataFrame, array or number
        For each name a constant, a value per sample, or a function of time. Those left out are
        random. `inputs` may also be a feedback function ``(time, outputs) -> inputs``.
    faults : mapping, name or list of names
        For each fault a `Fault`, a constant or a value per sample. A bare name is a step of the
        fault's typical size, halfway through.
    noise : bool
        Whether to add the model's noise.
    initial : mapping, optional
        Overrides the model's initial state.
    seed : int or None
        The same seed gives the same log; None gives a new one each time.
    truth : bool
        Whether to add columns for the faults, disturbances and other hidden signals.
    **options
        Those of the kind of model, such as ``stabilize`` for a `LinearModel`.
    """
    model = as_model(model)
    simulator = _SIMULATORS[str(kind_of(model))]
    require_options(simulator, options, f"simulating this {type(model).__name__}")
    step = step_for(model, dt)
    feedback = inputs if callable(inputs) else None
    if isinstance(faults, Fault):
        raise PolydiagError(f"Say which fault this is, as in faults={{'leak': {faults}}}.")
    if isinstance(faults, str):
        faults = [faults]
    if isinstance(faults, list | tuple) and all(isinstance(name, str) for name in faults):
        faults = dict.fromkeys(faults)
    given = {
        "inputs": columns_by_name(None if feedback else inputs, model.inputs, "inputs"),
        "disturbances": columns_by_name(disturbances, model.disturbances, "disturbances"),
        "faults": columns_by_name(faults, model.faults, "faults"),
    }
    count = _sample_count(samples, (value for group in given.values() for value in group.values()))
    _require_room(model, count)
    for name, fault in given["faults"].items():
        fault = Fault(start=count // 2) if fault is None else fault
        if isinstance(fault, Fault):
            fault = fault.in_samples(step)
            if fault.start >= count:
                raise PolydiagError(
                    f"The fault {name!r} starts at sample {fault.start}, past the log's end "
                    f"at {count}. Start it earlier, or simulate more samples."
                )
            given["faults"][name] = fault.profile(count, model.fault_sizes.get(name, 1.0))
    signals = {
        key: {name: signal_values(v, count, step, f"{key}[{name!r}]") for name, v in group.items()}
        for key, group in given.items()
    }
    fault_values = np.zeros((count, len(model.faults)))
    for name, values in signals["faults"].items():
        fault_values[:, model.faults.index(name)] = values
    scenario = Scenario(
        model, count, step, _seed_sequence(seed), noise, signals["inputs"], feedback,
        signals["disturbances"], fault_values, initial, truth,
    )  # fmt: skip
    return simulator(model, scenario, **options)


def _sample_count(samples: Any, signals: Iterable[Any]) -> int:
    if samples is None:
        return next((len(signal) for signal in signals if np.ndim(signal)), DEFAULT_SAMPLES)
    remedy = "It counts samples: divide a duration by dt."
    return whole_number(samples, 1, MAX_SAMPLES, "samples", remedy)


def _require_room(model: Any, samples: int) -> None:
    groups = ("inputs", "outputs", "disturbances", "faults", "unknowns", "variables")
    columns = 2 + len({name for key in groups for name in getattr(model, key, ())})
    columns += 0 if model.noise.Q is None else len(model.noise.Q)
    needed, room = _BYTES_PER_VALUE * samples * columns, memory_limit()
    if needed > 0.75 * room:
        raise PolydiagError(
            f"Simulating {samples:,} samples of {model.name!r} needs about {needed / 1e9:.1f} GB, "
            f"over the limit of three quarters of the {room / 1e9:.1f} GB that this process may "
            "use. Simulate several shorter logs."
        )


def _seed_sequence(seed: Any) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    try:
        return np.random.SeedSequence(seed)
    except (TypeError, ValueError):
        raise PolydiagError(f"seed must be a whole number from 0 up, not {seed!r:.40}.") from None
