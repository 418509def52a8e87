"""The observer design: a coprime factorization, then a filter that decouples what it lets through.

An observer of the whole plant gives r0 = D(q) y - N(q) u, a left coprime factorization over the
stable transfer matrices. Unknown signals reach r0 through D H, and a second filter R with
R D H = 0 removes them. The order is the observer's plus that of R; no states are cancelled.
"""

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag._support.names import numbered
from polydiag._support.progress import progress
from polydiag.commissioning import DesignRequest
from polydiag.diagnosis import Diagnoser
from polydiag.expressions import EPSILON
from polydiag.methods.linear.filters import (
    MOST_PRECISE_STATES,
    LinearDesign,
    Preferences,
    Synthesis,
    System,
    computed_model,
    output_errors,
)
from polydiag.methods.linear.relations import observable_form
from polydiag.models import LinearModel


def design_observer(model: LinearModel, request: DesignRequest) -> Diagnoser:
    """A full-order observer followed by a decoupling filter, for each signature of the bank.

    ``details["observer_order"]`` is the McMillan degree of the coprime factors, and
    ``details["orders"]`` the order of each whole filter.

    References
    ----------
    Frank and Ding (1994), as described in section 5.3 of Nyberg and Frisk (1999).
    """
    design = LinearDesign(model, request)
    targets = design.targets()
    observer, signals = _observer(design), len(model.outputs + model.inputs)
    errors = LinearDesign(_error_model(observer, design), request, "float")
    wishes = Preferences(request.dt is not None)
    # The errors' own modes are stable ones of the filter, which its start-up removes.
    from_rest = len(observer.A) <= MOST_PRECISE_STATES
    synthesis = Synthesis(errors, wishes, errors.noise, from_rest)
    factors = observer._replace(B=observer.B[:, :signals], D=observer.D[:, :signals])
    filters = []
    with progress("Designing filters", len(targets)) as advance:
        for number, target in enumerate(targets, 1):
            second = synthesis.filter_for(target, f"r{number}").filter
            whole = _in_series(factors, System(*second.state_space()))
            filters.append(design.filter(second.residuals, whole))
            advance()
    details = {"arithmetic": "float", "observer_order": len(observer.A)}
    return design.diagnoser(filters, targets, "observer", details=details)


def _observer(design: LinearDesign) -> System:
    """From the known signals, faults, disturbances and process noise to white output errors."""
    model = design.in_doubles
    matrices = {letter: getattr(model, letter) for letter in ("A", "E", "Bu", "C", "Du")}
    matrices |= {"Bf": np.hstack([model.Bf, model.Bd]), "Df": np.hstack([model.Df, model.Dd])}
    plain = computed_model(matrices, model, dt=model.exact_dt, noise=model.noise)
    form = observable_form(plain)
    if any(part.any() for pair in form.derivatives for part in pair):
        raise PolydiagError(
            f"Unknown signals reach the outputs of {model.name!r} differentiated, or ahead of "
            'time, which an observer cannot follow. Use method="minimal_basis".'
        )
    return output_errors(form, model)


def _error_model(observer: System, design: LinearDesign) -> LinearModel:
    """How faults and disturbances reach the output errors. It has no inputs."""
    model, (A, B, C, D) = design.model, observer
    edges = np.cumsum(
        [len(model.outputs + model.inputs), len(model.faults), len(model.disturbances)]
    )
    (Bf, Bd), (Df, Dd) = np.hsplit(B, edges)[1:3], np.hsplit(D, edges)[1:3]
    matrices = {"A": A, "C": C, "Bf": Bf, "Bd": Bd, "Df": Df, "Dd": Dd}
    taken = max(map(len, (*model.faults, *model.disturbances)), default=0)
    return computed_model(
        matrices,
        model,
        16 * EPSILON,
        dt=design.dt,
        name=model.name,
        outputs=numbered("e" * (taken + 1), len(C)),
        faults=model.faults,
        disturbances=model.disturbances,
        fault_sizes=model.fault_sizes,
        noise={"R": np.eye(len(C))} if design.noise.is_real else None,
    )


def _in_series(first: System, second: System) -> System:
    corner = np.zeros((len(first.A), len(second.A)))
    return System(
        np.block([[second.A, second.B @ first.C], [corner, first.A]]),
        np.vstack([second.B @ first.D, first.B]),
        np.hstack([second.C, second.D @ first.C]),
        second.D @ first.D,
    )
