"""A scheduled model as equations in which the scheduled parameters are inputs.

Fitting and rehearsal know that kind of model, so they serve this design as they do any other.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import sympy

from polydiag._support.errors import PolydiagError, collecting
from polydiag._support.names import numbered
from polydiag.commissioning import Commission, DesignRequest
from polydiag.methods.scheduled._schedule import Schedule
from polydiag.models import STATE_SPACE, EquationModel, LinearModel

_MOST_FACTORS = 80


def commissioned(
    plan: Schedule, request: DesignRequest, *, fit: bool
) -> tuple[Schedule, Commission]:
    """With all that is not scheduled moved to the fault-free log, if there is one."""
    model = plan.model
    if request.normal is None:
        return plan, Commission(model, request)
    try:
        with collecting():
            model = _with_factors(model, plan.names) if fit else model
            equations = _as_equations(model, plan.names)
    except PolydiagError as reason:
        note = f"The model stands as it is, with no fit and no rehearsal. {reason}"
        return plan, Commission(plan.model, request, notes=[note])
    commission = Commission.of(equations, request, fit=fit)
    fitted = commission.request.fitted
    if not commission.knowledge or not fitted or not fitted.accepted:
        return plan, commission
    model = model.substitute({name: fitted.model.parameters[name] for name in equations.parameters})
    kinds = map(commission.knowledge.plant.of_kind, ("gain", "offset"))
    gains, offsets = (fitted.parameters["value"].to_numpy()[places] for places in kinds)
    scale = sympy.diag(*(sympy.Rational(f"{gain:.8g}") for gain in gains))
    levels = gains * [model.operating_point[name] for name in model.outputs] + offsets
    point = model.operating_point | dict(zip(model.outputs, levels.tolist(), strict=True))
    matrices = {key: scale * model.symbolic(key) for key in ("C", "Du", "Dd", "Df")}
    with collecting():
        return replace(plan, model=_rewritten(model, matrices, operating_point=point)), commission


def _rewritten(model: LinearModel, matrices: dict[str, Any], **changes: Any) -> LinearModel:
    """In state space, with these matrices for its own."""
    given = {key: value for key, value in model.arguments.items() if key[0] != "G"}
    given |= {key: getattr(model, key) for key in ("inputs", "outputs", "disturbances", "faults")}
    given |= {key: matrices.get(key, model.symbolic(key)) for key in STATE_SPACE}
    return LinearModel(**given | changes)


def _with_factors(model: LinearModel, scheduled: Sequence[str]) -> LinearModel:
    """A model with no other parameters, given a factor of 1 on each term of A and Bu.

    A fault or a disturbance that enters as an input does goes on doing so.
    """
    if model.parameters.keys() - set(scheduled):
        return model
    rest = model.symbolic("E") * int(bool(model.dt))  # what holds a discrete state is no guess
    matrices = {
        "A": (model.symbolic("A") - rest).as_mutable(),
        "Bu": model.symbolic("Bu").as_mutable(),
    }
    factors: dict[str, int] = {}
    for key, matrix in matrices.items():
        for (i, j), entry in matrix.todok().items():
            terms = sympy.Add.make_args(entry)
            names = [
                f"{key}_{i + 1}_{j + 1}" + f"_{k}" * (len(terms) > 1)
                for k in range(1, len(terms) + 1)
            ]
            matrix[i, j] = sum(sympy.Symbol(x) * term for x, term in zip(names, terms, strict=True))
            factors |= dict.fromkeys(names, 1)
    if len(factors) > _MOST_FACTORS:
        return model
    matrices["A"] += rest
    leaders = [model.symbolic("Bu")[:, j] for j in range(len(model.inputs))]
    for key in ("Bd", "Bf"):
        matrix = matrices[key] = model.symbolic(key).as_mutable()
        for j, (k, leader) in product(range(matrix.cols), enumerate(leaders)):
            if leader.is_zero_matrix:
                continue
            column = model.symbolic(key)[:, j]
            ratio = sympy.cancel(column.dot(leader) / leader.dot(leader))
            if (column - ratio * leader).applyfunc(sympy.cancel).is_zero_matrix:
                matrix[:, j] = ratio * matrices["Bu"][:, k]
    return _rewritten(model, matrices, parameters=model.arguments.get("parameters", {}) | factors)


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
