"""`analyze` and `design`: the method for each kind of model, imported when it is needed."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag._support.options import require_options
from polydiag.commissioning import DesignRequest, log_step
from polydiag.commissioning.thresholds import checked_rate, is_per_time
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.diagnosis.generators import each_log
from polydiag.models import as_model, checked_step, is_static, kind_of

_LINEAR, _UNCERTAIN, _EQUATIONS = "LinearModel", "UncertainModel", "EquationModel"

# Where each method lives, and the kinds of model that it takes.
METHODS = {
    "minimal_basis": ("methods.minimal_basis:design_minimal", [_LINEAR]),
    "observer": ("methods.observer:design_observer", [_LINEAR]),
    "chow_willsky": ("methods.chow_willsky:design_classical", [_LINEAR]),
    "universal_chow_willsky": ("methods.chow_willsky:design_universal", [_LINEAR]),
    "singular_parity": ("methods.singular_parity:design_singular", [_LINEAR]),
    "parity_space": ("methods.parity_space:design_parity_space", [_LINEAR]),
    "pca": ("methods.pca:design_pca", [_LINEAR, _UNCERTAIN, _EQUATIONS]),
    "sequential": ("methods.sequential:design_sequential", [_EQUATIONS]),
    "set_membership": ("methods.set_membership:design_set_membership", [_UNCERTAIN, _LINEAR]),
}
DEFAULT_METHODS = {_LINEAR: "minimal_basis", _UNCERTAIN: "set_membership", _EQUATIONS: "sequential"}
_ANALYSES = {
    _LINEAR: "methods.linear:analyze",
    _UNCERTAIN: "methods.set_membership:analyze",
    _EQUATIONS: "structure:analyze",
}


def _imported(place: str) -> Callable[..., Any]:
    module, name = place.split(":")
    return getattr(import_module(f"polydiag.{module}"), name)


def analyze(model: Any, **options: Any) -> Any:
    """What can be detected and isolated in a model, and why the rest cannot.

    The result prints as a summary. It has `faults`, `detectable`, `isolability`, `reasons` and
    `to_dict()`; ``isolability[i][j]`` is 1 where fault j can explain fault i. The `options`
    depend on the kind of model, such as ``arithmetic`` and ``signatures`` for a `LinearModel`.
    """
    model = as_model(model)
    function = _imported(_ANALYSES[str(kind_of(model))])
    require_options(function, options, f"analyzing a {kind_of(model)}")
    return function(model, **options)


def design(
    model: Any,
    method: str | None = None,
    dt: float | None = None,
    false_alarm: float | str = 0.01,
    normal: Any = None,
    faulty: Mapping[str, Any] | None = None,
    *,
    rule: Any = None,
    **options: Any,
) -> Diagnoser:
    """Design a diagnoser for a model.

    Parameters
    ----------
    method : str, optional
        By default ``"minimal_basis"`` for a linear model, ``"sequential"`` for equations and
        ``"set_membership"`` for an uncertain model. The others are ``"observer"``,
        ``"chow_willsky"``, ``"universal_chow_willsky"``, ``"singular_parity"``,
        ``"parity_space"`` and ``"pca"``.
    dt : float, optional
        The sample time, for a continuous model; by default that of `normal`.
    false_alarm : float or str
        The probability, per fault-free sample, that the diagnoser as a whole alarms; or a rate of
        false events, such as ``"1/day"``, for which the rule is chosen too unless one is given.
    normal : log or list of logs, optional
        Fault-free data for the thresholds. Without it they come from the model's noise.
    faulty : mapping, optional
        A log for each of some faults, in which that fault is present.
    rule : Cusum, Persistence or str, optional
        How tests are followed over time, such as ``"cusum"`` or ``"3-of-5"``. By default each
        sample is judged alone.
    **options
        Those of the method, such as ``poles`` or ``window``.
    """
    model = as_model(model)
    method = checked_method(method, model)
    function = design_function(method)
    require_options(function, options, f"the method {method!r}")
    if faulty is not None and not isinstance(faulty, Mapping):
        raise PolydiagError("faulty must map fault names to logs, as in {'leak': log}.")
    if method != "pca":
        require_known(faulty or {}, model.faults, "fault in faulty:")
    step = checked_step(model, dt)
    if step is None and normal is not None and (is_per_time(false_alarm) or not is_static(model)):
        step = log_step(each_log(normal)[0], model)
    rate = checked_rate(false_alarm, step, rule)
    request = DesignRequest(step, rate, normal, faulty or {}, read_rule(rule))
    if model.has_delays and method != "pca":
        function = _imported("methods.dead_time:with_dead_time")(function)
    return function(model, request, **options)


def method_name(given: Any) -> str:
    name = str(given).lower().replace("-", "_")
    require_known([name], METHODS, "method")
    return name


def design_function(method: str) -> Callable[..., Any]:
    return _imported(METHODS[method][0])


def checked_method(method: Any, model: Any) -> str:
    """The method's own name, given that it exists and takes this kind of model."""
    kind = str(kind_of(model))
    if method is None:
        return DEFAULT_METHODS[kind]
    name = method_name(method)
    if kind not in METHODS[name][1]:
        fitting = listed(key for key, (_, kinds) in METHODS.items() if kind in kinds)
        raise PolydiagError(
            f"The method {name!r} takes a model of kind {' or '.join(METHODS[name][1])}, and this "
            f"one is of kind {kind}. Choose from {fitting}."
        )
    return name
