"""The plant that stands for each kind of model."""

from typing import Any

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.commissioning.plants._equations import EquationPlant
from polydiag.commissioning.plants._linear import LinearPlant
from polydiag.commissioning.plants._plant import Plant, Unsuited
from polydiag.models import kind_of


def plant_of(model: Any, dt: float, rows: Floats | None, *, adjustable: bool) -> Plant:
    """`rows` are fault-free outputs and inputs. Only an `adjustable` plant has parameters."""
    kinds = {"LinearModel": LinearPlant, "EquationModel": EquationPlant}
    if kind_of(model) not in kinds:
        raise Unsuited(f"{model.name!r} is given by bounds, which no log can narrow for certain.")
    try:
        return kinds[str(kind_of(model))](model, dt, rows, adjustable)
    except PolydiagError as error:
        raise Unsuited(str(error)) from None
