"""Which arithmetic suits a model: exact where the data are, floating point otherwise."""

import random
from fractions import Fraction
from math import lcm

import numpy as np

from polydiag._support.errors import PolydiagError, require_known
from polydiag.models import LinearModel

_MOST_SIGNALS = 1200
_MOST_STATES_MODULO_A_PRIME = 1000
_MOST_EXACT_WORK = 1e10  # in the units of `_exact_work`; a few minutes
_MOST_AUTOMATIC_WORK = 1e9


def require_linear(model: object, task: str) -> None:
    if not isinstance(model, LinearModel):
        raise PolydiagError(
            f"{task} needs a LinearModel, not a {type(model).__name__}. Make one with "
            "polydiag.LinearModel, or load a file that has [state_space] or [transfer]."
        )


def choose_arithmetic(
    model: LinearModel, arithmetic: str = "auto", *, coefficients: bool = True
) -> tuple[str, str]:
    """Either "exact" or "float", and the reason as a sentence if it is not plain.

    Verdicts alone, without `coefficients`, are affordable exactly for far larger models.
    """
    require_known([arithmetic], ("auto", "exact", "float"), "arithmetic")
    signals = sum(map(len, (model.inputs, model.outputs, model.disturbances, model.faults)))
    if signals > _MOST_SIGNALS:
        raise PolydiagError(
            f"{model.name!r} has {signals:,} inputs, outputs, disturbances and faults, and the "
            f"limit is {_MOST_SIGNALS:,}. Split the plant into parts, or keep fewer faults."
        )
    if model.symbols:
        if arithmetic == "float":
            raise PolydiagError(
                "Floating point cannot keep parameters as symbols. Leave arithmetic out, or give "
                f"values with model.substitute({model.symbols[0]}=...)."
            )
        return "exact", ""
    if arithmetic == "float":
        return "float", ""
    if model.rounding and arithmetic == "auto":
        return "float", f"The data are rounded, to about {model.rounding:.0e} of their size."
    limit = _MOST_AUTOMATIC_WORK if arithmetic == "auto" else _MOST_EXACT_WORK
    if model.states > _MOST_STATES_MODULO_A_PRIME or (coefficients and _exact_work(model) > limit):
        cause = f"With {model.states} states, exact arithmetic would take too long"
        if arithmetic == "exact":
            raise PolydiagError(f'{cause} on {model.name!r}. Use arithmetic="float".')
        return "float", f"{cause}, so floating point was used."
    if model.rounding:
        return "exact", (
            "The data are rounded but were taken as exact, so an effect as small as rounding "
            "counts as real."
        )
    return "exact", ""


def _exact_work(model: LinearModel) -> float:
    """Each relation takes n^2 products of numbers of n b bits; the power of b is fitted."""
    if model.states < 12:
        return 0.0
    whole, denominator = model.exact("A").numer_denom()
    if model.is_descriptor:
        denominator = lcm(int(denominator), int(model.exact("E").numer_denom()[1]))
    bits = max(1, *(entry.bit_length() for entry in (*whole.entries(), denominator)))
    relations = max(1, len(model.outputs) - len(model.disturbances))
    return float(relations * model.states**3 * (bits + np.log2(model.states)) ** 1.5)


def generic(model: LinearModel) -> LinearModel:
    """The model with arbitrary values for its symbols, which has the generic ranks."""
    if not model.symbols:
        return model
    draw, prime = random.Random(0), 2**61 - 1
    values = {str(x): Fraction(draw.randrange(prime // 4, prime), prime) for x in model.symbols}
    return model.substitute(values)
