"""What holds for every kind of model."""

from typing import Any

from polydiag._support.errors import PolydiagError
from polydiag.expressions import sample_time
from polydiag.models.linear import LinearModel, is_system

_KINDS = ("LinearModel", "UncertainModel", "EquationModel")


def kind_of(model: Any) -> str | None:
    """The name of the model class, found without importing the others."""
    return next((base.__name__ for base in type(model).__mro__ if base.__name__ in _KINDS), None)


def as_model(given: Any) -> Any:
    """A polydiag model as it is, or another library's system as a `LinearModel`."""
    if kind_of(given):
        return given
    if is_system(given):
        return LinearModel(given)
    raise PolydiagError(
        f"A model is needed here, not a {type(given).__name__}. Read one with "
        f"polydiag.load_model, or make a {', '.join(_KINDS[:-1])} or {_KINDS[-1]}."
    )


def is_static(model: Any) -> bool:
    """Whether the model has no dynamics, so that any sample time suits it."""
    if kind_of(model) == "EquationModel":
        return not model.is_dynamic
    return not model.states and not model.has_delays


def checked_step(model: Any, dt: Any) -> float | None:
    """The sample time that the model or the user gives, where they agree."""
    if dt is None:
        return model.dt
    step = float(sample_time(dt) or 0)
    if model.dt is not None and abs(step - model.dt) > 1e-9 * model.dt:
        raise PolydiagError(
            f"{model.name!r} has dt = {model.dt:g}, so it cannot be used with dt = {step:g}. "
            "Leave dt out."
        )
    return model.dt or step


def step_for(model: Any, dt: Any) -> float:
    """The sample time, for work that cannot do without one."""
    step = checked_step(model, dt)
    if step is None and not is_static(model):
        raise PolydiagError(
            f"{model.name!r} is continuous, so give dt, the sample time in seconds."
        )
    return step or 1.0
