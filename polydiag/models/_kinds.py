"""What holds for every kind of model."""

from typing import Any

from polydiag._support.errors import PolydiagError
from polydiag.models._immutable import checked_step
from polydiag.models.linear import LinearModel, is_system

_KINDS = ("LinearModel", "UncertainModel", "EquationModel")


def kind_of(model: Any) -> str | None:
    """The name of the model's class, or None for what is no model."""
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


def step_for(model: Any, dt: Any) -> float:
    """The sample time, for work that cannot do without one."""
    step = checked_step(model, dt)
    if step is None and not is_static(model):
        raise PolydiagError(
            f"{model.name!r} is continuous, so give dt, the sample time in seconds."
        )
    return step or 1.0
