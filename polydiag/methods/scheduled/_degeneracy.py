"""The values at which a scheduled model is undefined, or a test loses sight of a fault.

The symbolic relations give the candidates: their conditions, and what divides a fault's whole
response. Each is then tried, since most conditions only mark where one basis gives way to another.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
import sympy

from polydiag._support.errors import PolydiagError, collecting, warn
from polydiag.diagnosis.generators import ComputationSequence
from polydiag.methods.linear.filters import Target
from polydiag.methods.linear.relations import parity_basis
from polydiag.methods.scheduled._filters import program_of, step_of
from polydiag.methods.scheduled._schedule import Schedule
from polydiag.models import STATE_SPACE

_MOST_STATES = 12
_NEAR, _BEYOND = 0.02, 1.1  # shares of a condition's largest value, and of half a range


def _candidates(schedule: Schedule, targets: Sequence[Target]) -> Iterator[sympy.Expr]:
    model = schedule.model
    for letter in STATE_SPACE:
        yield from (sympy.denom(sympy.together(entry)) for entry in model.symbolic(letter))
    for target in targets:
        basis = parity_basis(model, target.blind)
        yield from basis.conditions
        for fault in target.seen:
            column = basis.fault_response[:, model.faults.index(fault)]
            tops = (sympy.numer(sympy.together(entry)) for entry in column)
            variable = basis.matrix.variable
            yield sympy.gcd_list([c for top in tops for c in sympy.Poly(top, variable).coeffs()])


def degenerate_where(schedule: Schedule, targets: Sequence[Target]) -> list[sympy.Expr] | None:
    """Expressions that are zero there; None where the model is beyond the symbolic relations."""
    if schedule.model.states > _MOST_STATES:
        return None
    try:
        with collecting():
            varying = {item for item in _candidates(schedule, targets) if item.free_symbols}
            factors = {factor for item in varying for factor, _ in sympy.factor_list(item)[1]}
            return [c for f in sorted(factors, key=str) for c in _tried(schedule, targets, f)]
    except (PolydiagError, sympy.BasePolynomialError):
        return None


def _tried(schedule: Schedule, targets: Sequence[Target], factor: sympy.Expr) -> list[sympy.Expr]:
    unknown, *others = sorted(factor.free_symbols, key=str)
    for point in schedule.points if others else schedule.points[:1]:
        fixed = {x: sympy.Rational(point[x.name]) for x in others}
        roots = sympy.Poly(factor.xreplace(fixed), unknown).real_roots()
        values = [root if root.is_Rational else float(root) for root in dict.fromkeys(roots)]
        blind_sets = [target.blind for target in targets]
        bad = [v for v in values if not schedule.is_ordinary(point | {unknown.name: v}, blind_sets)]
        if bad:
            return [factor] if others else [unknown - value for value in bad]
    return []


def _over_spans(schedule: Schedule, condition: sympy.Expr) -> np.ndarray:
    symbols = sorted(condition.free_symbols, key=str)
    count = max(2, int(200 ** (1 / len(symbols))))
    axes = [np.linspace(*schedule.spans[x.name], count) for x in symbols]
    points = (dict(zip(symbols, point, strict=True)) for point in product(*axes))
    return np.array([condition.xreplace(point) for point in points], dtype=float)


def _written(condition: sympy.Expr) -> str:
    if len(condition.free_symbols) > 1:
        return f"{condition} = 0"
    (symbol,) = condition.free_symbols
    return f"{symbol} = {float(symbol - condition):g}"


def watched(
    schedule: Schedule, conditions: Sequence[sympy.Expr] | None, steps: Mapping[str, float]
) -> tuple[ComputationSequence | None, list[str]]:
    """What marks samples near those values, out of range, or after larger `steps`; and notes."""
    symbols, alerts, notes = {x.name: x for x in schedule.model.symbols}, {}, []
    if conditions is None:
        notes.append(
            "The symbolic relations are out of reach, so values at which a test is blind are not "
            "known. Such values raise no false alarm."
        )
    for condition in conditions or ():
        values = _over_spans(schedule, condition)
        near = _NEAR * np.abs(values).max()
        alerts[f"near {_written(condition)}"] = near / (sympy.Abs(condition) + 1e-9 * near)
        unbounded = any(x.name not in schedule.ranges for x in condition.free_symbols)
        if unbounded or (values.min() <= near and values.max() >= -near):
            notes.append(
                f"The relations of {schedule.model.name!r} degenerate at {_written(condition)}. "
                "Near that, faults may be missed or misnamed, and samples are marked as unfamiliar."
            )
            warn(notes[-1])
    for name, (low, high) in schedule.ranges.items():
        half = _BEYOND * (high - low) / 2 or _NEAR * abs(high) or 1.0
        alerts[f"range of {name}"] = (symbols[name] - (high + low) / 2) / half
    alerts |= {f"rate of {name}": step_of(name) / step for name, step in steps.items()}
    if not alerts:
        return None, notes
    program = program_of(schedule, list(alerts.values()))
    return ComputationSequence(schedule.names, tuple(alerts), program), notes
