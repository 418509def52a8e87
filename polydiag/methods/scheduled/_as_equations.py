"""A scheduled model as equations in which the scheduled parameters are inputs.

Fitting and rehearsal know that kind of model, so they serve this design as they do any other.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from polydiag._support.errors import PolydiagError, collecting
from polydiag._support.names import numbered
from polydiag.commissioning import Commission, DesignRequest
from polydiag.methods.scheduled._schedule import Schedule
from polydiag.models import EquationModel, LinearModel


def commissioned(
    plan: Schedule, request: DesignRequest, *, fit: bool
) -> tuple[Schedule, Commission]:
    """With the parameters that are not scheduled moved to the fault-free log, if there is one."""
    model = plan.model
    if request.normal is None:
        return plan, Commission(model, request)
    try:
        with collecting():
            equations = _as_equations(model, plan.names)
    except PolydiagError as reason:
        note = f"The model stands as it is, with no fit and no rehearsal. {reason}"
        return plan, Commission(model, request, notes=[note])
    commission = Commission.of(equations, request, fit=fit)
    found = commission.model.parameters
    moved = {name: found[name] for name, old in equations.parameters.items() if found[name] != old}
    return replace(plan, model=model.substitute(moved)), commission


def _as_equations(model: LinearModel, scheduled: Sequence[str]) -> EquationModel:
    numbers = {name: value for name, value in model.parameters.items() if value.is_number}
    free = model.substitute(dict.fromkeys(numbers, "symbolic"))
    signals = (*model.outputs, *model.inputs, *model.disturbances, *model.faults)
    states = numbered("x" * (1 + max(map(len, (*signals, *model.parameters)))), free.states)
    point = model.operating_point

    def column(names: Sequence[str]) -> sympy.Matrix:
        return sympy.Matrix(len(names), 1, [sympy.Symbol(n) - point.get(n, 0) for n in names])

    x = column(states)
    kinds = {"u": model.inputs, "d": model.disturbances, "f": model.faults}
    slopes, readings = (
        sum(
            (free.symbolic(B + k) * column(names) for k, names in kinds.items()),
            free.symbolic(A) * x,
        )
        for A, B in ("AB", "CD")
    )
    slopes = free.symbolic("E").LUsolve(slopes) if free.is_descriptor else slopes
    slopes = slopes if model.dt is None else (slopes - x) / model.exact_dt
    sides = zip(
        [*map(EquationModel.der, x), *column(model.outputs)], [*slopes, *readings], strict=True
    )
    used = {symbol.name for symbol in free.symbols}
    named = {*signals, *scheduled}
    return EquationModel(
        [left - right for left, right in sides],
        name=model.name,
        unknowns=states,
        inputs=[*model.inputs, *scheduled],
        outputs=model.outputs,
        disturbances=model.disturbances,
        faults=model.faults,
        parameters={name: value for name, value in numbers.items() if name in used},
        noise=None if model.noise.R is None else {"R": model.noise.R},
        fault_sizes=model.fault_sizes,
        units={name: text for name, text in model.units.items() if name in named},
        descriptions={name: text for name, text in model.descriptions.items() if name in named},
        dt=model.exact_dt,
    )
