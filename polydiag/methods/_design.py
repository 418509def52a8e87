"""`analyze` and `design`: the method for each kind of model, imported when it is needed."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag._support.options import option_names, require_options
from polydiag.commissioning import Commission, DesignRequest, log_step
from polydiag.commissioning.evidence import erring_logs
from polydiag.commissioning.thresholds import checked_rate, is_per_time
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.diagnosis.generators import each_log
from polydiag.methods._selection import Rehearsed, best_of
from polydiag.models import as_model, checked_step, is_static, is_system, kind_of

_LINEAR, _UNCERTAIN, _EQUATIONS = "LinearModel", "UncertainModel", "EquationModel"

# Where each method lives, and the kinds of model that it takes.
METHODS = {
    "kalman": ("methods.kalman:design_kalman", [_LINEAR, _EQUATIONS]),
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
# The papers' own method for each kind.
DEFAULT_METHODS = {_LINEAR: "minimal_basis", _UNCERTAIN: "set_membership", _EQUATIONS: "sequential"}
_LONG_SEARCH = 30  # equations, beyond which sequential residuals are not tried just in case
_ESTIMATOR = "methods.estimation:design_estimator"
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
    fit_model: bool = True,
    model_error: float = 0.0,
    simultaneous: int = 1,
    evidence: bool | None = None,
    **options: Any,
) -> Diagnoser:
    """Design a diagnoser for a model.

    Parameters
    ----------
    model : a model, or a mapping of names to linear models
        With several, the diagnoser tells which one holds. It is quiet for the one that is named
        "healthy", or else for the first.
    method : str, optional
        ``"kalman"``, ``"minimal_basis"``, ``"observer"``, ``"chow_willsky"``,
        ``"universal_chow_willsky"``, ``"singular_parity"``, ``"parity_space"``, ``"pca"``,
        ``"sequential"`` or ``"set_membership"``. By default it is the one that the `options`
        belong to, or else is chosen by rehearsal on `normal`; the diagnoser's notes say why.
    dt : float, optional
        The sample time, for a continuous model; by default that of `normal`.
    false_alarm : float or str
        The probability, per fault-free sample, that the diagnoser as a whole alarms; or a rate of
        false events, such as ``"1/day"``, for which the rule is chosen too unless one is given.
    normal : log or list of logs, optional
        Fault-free data, on which the model is fitted, the thresholds are set and the faults are
        rehearsed. Without it the thresholds come from the model's noise. A model that `identify`
        returned brings its own.
    faulty : mapping, optional
        A log for each of some faults, in which that fault is present.
    rule : Cusum, Persistence or str, optional
        How tests are followed over time, such as ``"cusum"`` or ``"3-of-5"``. By default each
        sample is judged alone.
    fit_model : bool
        False takes the model's values as they stand.
    model_error : float
        Without `normal`, the share by which each of the model's values may be off, such as 0.05.
    simultaneous : {1, 2}
        With 2, a diagnosis may be a pair, such as ``"f5+f6"``.
    evidence : bool, optional
        Whether a Kalman bank runs beside the method's own tests, to rank the faults by the evidence
        since their onset and to stand in while signals are missing. By default it does if it can.
    **options
        Those of the method, such as ``poles`` or ``window``.
    """
    several = isinstance(model, Mapping) and any(kind_of(x) or is_system(x) for x in model.values())
    rivals = model if several else None
    model = as_model(rivals.get("healthy", next(iter(rivals.values()))) if rivals else model)
    if faulty is not None and not isinstance(faulty, Mapping):
        raise PolydiagError("faulty must map fault names to logs, as in {'leak': log}.")
    if normal is None and not (model_error or rivals):
        normal = getattr(model, "identified_from", None)
    request = replace(_request(model, dt, false_alarm, normal, rule), faulty=faulty or {})
    request = replace(request, simultaneous=simultaneous, model_error=model_error)
    if rivals or "schedule" in options:
        if method is not None or evidence or simultaneous > 1 or model_error:
            raise PolydiagError(
                "Several models, or a schedule, have a design of their own. Leave out method, "
                "evidence, simultaneous and model_error."
            )
        place = "model_detection:design_detection" if rivals else "scheduled:design_scheduled"
        function = _imported(f"methods.{place}")
        require_options(function, options, "several models" if rivals else "a scheduled design")
        return function(rivals or model, request, fit_model, **options)
    names = _candidates(model, method, request, options, evidence)
    require_options(design_function(names[0]), options, f"the method {names[0]!r}")
    if names != ["pca"]:
        require_known(faulty or {}, model.faults, "fault in faulty:")

    bounded = names == ["set_membership"]  # a guarantee is about the model as it is given
    commission = Commission.of(model, request, fit=fit_model and not bounded)

    def made(name: str, **own: Any) -> Rehearsed:
        diagnoser = _generated(name, commission, options | own)  # with its thresholds
        diagnoser = commission.with_evidence(diagnoser, evidence)
        return diagnoser, commission.rehearse(diagnoser)

    if len(names) == 1:
        return commission.finished(*made(names[0]))
    candidates = [(name, partial(made, name)) for name in names]
    if commission.knowledge and commission.knowledge.plant.disturbances:
        attenuating = partial(made, "kalman", decouple_disturbances=False)
        candidates.insert(1, ("kalman with the disturbances attenuated", attenuating))
    if commission.knowledge and len(getattr(model, "structure", ())) > _LONG_SEARCH:
        candidates.pop()
    return commission.finished(*best_of(candidates))


def estimator(
    model: Any,
    faults: Any = None,
    dt: float | None = None,
    false_alarm: float | str = 0.01,
    normal: Any = None,
    *,
    bandwidth: float | None = None,
    attenuate: Any = None,
    rule: Any = None,
    fit_model: bool = True,
    evidence: bool = False,
) -> Diagnoser:
    """A diagnoser whose residuals are estimates of the faults of a linear model.

    They are exact where that is possible, and otherwise have the least peak error, which is in
    ``checks["error"]``. The notes say what cannot be estimated. The rest is as for `design`.

    Parameters
    ----------
    faults : list of str, or mapping, optional
        By default all. A sum is written ``"f1+f2"``, or ``{"gap": {"f1": 1, "f2": -1}}``.
    bandwidth : float, optional
        In rad/s: the estimates follow the faults through a low-pass with this corner.
    attenuate : list of str, or mapping, optional
        The disturbances, with their sizes, that an estimate which cannot be exact need not
        decouple. By default all of them, if they hide a fault.
    evidence : bool
        True adds a Kalman bank, which names the fault and keeps watch while a sensor is lost.
    """
    model = as_model(model)
    _imported("methods.linear.relations:require_linear")(model, "estimator")
    request = _request(model, dt, false_alarm, normal, rule)
    commission, function = Commission.of(model, request, fit=fit_model), _imported(_ESTIMATOR)
    if model.has_delays:
        function = _imported("methods.dead_time:with_dead_time")(function, of_filters=True)
    options = {"faults": faults, "bandwidth": bandwidth, "attenuate": attenuate}
    diagnoser = function(commission.model, commission.request, **options)
    diagnoser = commission.with_evidence(diagnoser, evidence)
    outcomes = commission.rehearse(diagnoser) or {}
    return commission.finished(
        diagnoser, {f: o for f, o in outcomes.items() if f in diagnoser.tests}
    )


def _request(model: Any, dt: Any, false_alarm: Any, normal: Any, rule: Any) -> DesignRequest:
    step = checked_step(model, dt)
    if step is None and normal is not None and (is_per_time(false_alarm) or not is_static(model)):
        step = log_step(each_log(normal)[0], model)
    return DesignRequest(step, checked_rate(false_alarm, step, rule), normal, rule=read_rule(rule))


def _generated(name: str, commission: Commission, options: dict[str, Any]) -> Diagnoser:
    function, request = design_function(name), commission.request
    if name == "kalman":
        return function(commission, **options)
    if request.model_error:
        request = replace(request, normal=erring_logs(commission.model, request), model_error=0.0)
    if commission.model.has_delays and name != "pca":
        of_filters = name in ("minimal_basis", "observer")
        function = _imported("methods.dead_time:with_dead_time")(function, of_filters=of_filters)
    return function(commission.model, request, **options)


def _candidates(
    model: Any, method: Any, request: DesignRequest, options: Mapping[str, Any], evidence: Any
) -> list[str]:
    """The methods to try, the most promising first."""
    kind, default = str(kind_of(model)), checked_method(method, model)
    if method is None and options:
        fitting = [default, *(name for name, (_, kinds) in METHODS.items() if kind in kinds)]
        taking = (
            n for n in fitting if options.keys() <= set(option_names(design_function(n)) or ())
        )
        return [next(taking, default)]
    if method is not None or kind == _UNCERTAIN or request.faulty or evidence is False:
        return [default]
    nonlinear = kind == _EQUATIONS and not is_static(model)
    exact = request.normal is None and not request.model_error and not nonlinear
    return [default] if exact else ["kalman", default]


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
