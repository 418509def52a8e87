"""Parity equations with a wanted occurrence matrix, and one equation for each sensor."""

from itertools import count
from typing import Any

from polydiag._support.errors import listed, warn
from polydiag.algebra import PolyMatrix
from polydiag.methods.singular_parity._equations import ParityEquations, occurring
from polydiag.methods.singular_parity._occurrence import Wanted, candidates, read_occurrence
from polydiag.methods.singular_parity._pencil import column_names, pencil_parity, require_numbers
from polydiag.models import LinearModel


def restructure(model: LinearModel, occurrence: Any) -> ParityEquations:
    """One parity equation of least degree for each row of a wanted occurrence matrix.

    A row that no equation has is refused, with the name at fault. The transformation from the
    primary equations is ``restructure(model, wanted).in_terms_of(horizon_parity(model))``.

    Parameters
    ----------
    occurrence
        Rows of 0 and 1 over the outputs and then the inputs. Or a DataFrame, or a list of
        mappings, whose columns name any signals and faults. None, NaN or no entry means either.

    References
    ----------
    Maquin, Gaddouna and Ragot (1993), Generation of parity equations for singular systems, end
    of section IV.
    """
    require_numbers(model, "restructure")
    wanted = read_occurrence(model, occurrence)
    rows = PolyMatrix.vstack(*(_least_equation(model, row) for row in wanted))
    return _equations(model, [row.name for row in wanted], rows)


def sensor_parity(model: LinearModel) -> ParityEquations:
    """For each output, the equation of least degree in it and the inputs alone.

    The rows are named after the outputs. One that has no such equation is left out, with a
    warning; that happens where a disturbance reaches it.
    """
    require_numbers(model, "sensor_parity")
    rows, names = [PolyMatrix.zeros(0, len(column_names(model)), model.variable)], []
    for output in model.outputs:
        found = pencil_parity(model, decouple=[y for y in model.outputs if y != output])
        holding = found.occurrence[output].to_numpy().nonzero()[0]
        if holding.size:
            rows.append(PolyMatrix.hstack(found.matrix, found.fault_matrix)[holding[0]])
            names.append(output)
    if missing := [output for output in model.outputs if output not in names]:
        warn(f"No parity equation holds {listed(missing)} without another output.")
    return _equations(model, names, PolyMatrix.vstack(*rows))


def _least_equation(model: LinearModel, wanted: Wanted) -> PolyMatrix:
    found = candidates(model, wanted)
    rows = found.rows[: found.enough]
    needed = [name in wanted.present for name in column_names(model)]
    # Each needed entry is a nonzero polynomial in t, so all but a few t will do.
    mixtures = ([[t**k for k in reversed(range(found.enough))]] @ rows for t in count())
    return next(row for row in mixtures if occurring(row)[0, needed].all())


def _equations(model: LinearModel, names: list[str], rows: PolyMatrix) -> ParityEquations:
    known = len(model.outputs) + len(model.inputs)
    return ParityEquations(model, tuple(names), rows[:, :known], rows[:, known:])
