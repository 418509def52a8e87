"""Bare transfer matrices written with parameters, so that what rivals share has one name."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import sympy

from polydiag._support.errors import PolydiagError, collecting
from polydiag.models import LinearModel

_MOST_PARAMETERS = 60


def with_shared_factors(models: Mapping[str, LinearModel], healthy: str) -> dict[str, LinearModel]:
    """A parameter of 1 on each gain of the healthy Gu, and on each coefficient of its factors.

    A factor has the same parameters wherever it stands. The models stay as they are if they have
    parameters already, or if moving these would raise the order.
    """
    like = models[healthy]
    if like.transfer is None or like.parameters:
        return dict(models)
    stem = "p" * (1 + max(map(len, (*like.inputs, *like.outputs, *like.disturbances))))
    symbols: dict[Any, sympy.Symbol] = {}

    def scale(key: Any, own: bool) -> sympy.Expr:
        if own:
            symbols.setdefault(key, sympy.Symbol(f"{stem}{len(symbols) + 1}"))
        return symbols.get(key, sympy.S.One)

    def rewritten(model: LinearModel, own: bool) -> LinearModel:
        if model.transfer is None or model.variable != like.variable:
            return model
        matrices = {key: G.tolist() for key, G in model.transfer.items() if G.cols}
        for key, rows in matrices.items():
            for y, row in zip(model.outputs, rows, strict=True):
                for j, entry in enumerate(row):
                    known = key == "Gu" and entry != 0
                    gain = scale((y, model.inputs[j]), own) if known else 1
                    row[j] = str(gain * _scaled(entry, model.variable, scale, own and known))
        values = model.arguments.get("parameters", {}) | {x.name: 1 for x in symbols.values()}
        names = {key: getattr(model, key) for key in ("inputs", "outputs", "disturbances")}
        matrices.pop("Gf", None)
        return LinearModel(
            **matrices, **names, parameters=values, dt=model.exact_dt, name=model.name,
            noise=model.noise, operating_point=model.operating_point,
        )  # fmt: skip

    with suppress(PolydiagError, sympy.BasePolynomialError), collecting():
        first = rewritten(like, True)
        moved = {x.name: 1 + sympy.Rational(k, 997) for k, x in enumerate(symbols.values(), 1)}
        if len(moved) <= _MOST_PARAMETERS and first.substitute(moved).states == first.states:
            return {n: first if n == healthy else rewritten(m, False) for n, m in models.items()}
    return dict(models)


def _scaled(entry: sympy.Expr, s: sympy.Symbol, scale: Any, own: bool) -> sympy.Expr:
    if entry.is_Add and entry.has(sympy.exp):
        return sympy.Add(*(_scaled(term, s, scale, own) for term in entry.args))
    delay = sympy.Mul(*(part for part in sympy.Mul.make_args(entry) if part.func is sympy.exp))
    found = delay
    for part, sign in zip(sympy.fraction(sympy.cancel(entry / delay)), (1, -1), strict=True):
        lead, factors = sympy.Poly(part, s).factor_list()
        found *= lead**sign
        for factor, count in factors:
            # In z it is the distance from 1 that is known to a few per cent.
            centre = int(s.name == "z" and factor.eval(0) != 0)
            terms = factor.shift(centre).terms()
            moved = sum(
                value * (s - centre) ** k * (scale((factor, k), own) if k < factor.degree() else 1)
                for (k,), value in terms
            )
            found *= moved ** (sign * count)
    return found
