"""`parity_basis`: choosing the arithmetic and the route, and checking what they give."""

from collections.abc import Iterable
from functools import partial

from polydiag._support.errors import PolydiagError, require_known, warn
from polydiag.algebra import PolyMatrix
from polydiag.algebra.polynomials import RATIONALS, from_rows
from polydiag.methods.linear.relations import _routes as routes
from polydiag.methods.linear.relations._arithmetic import choose_arithmetic, generic, require_linear
from polydiag.methods.linear.relations._basis import ParityBasis
from polydiag.methods.linear.relations._observable_form import form_of, null_space
from polydiag.methods.linear.relations._plants import exact_plant
from polydiag.methods.linear.relations._readings import reading, verdicts_of
from polydiag.methods.linear.relations._signals import fault_names, unknown_columns
from polydiag.methods.linear.relations._verdicts import doubt_about
from polydiag.models import LinearModel


def parity_basis(
    model: LinearModel,
    decouple: Iterable[str] = (),
    initial_state: str = "any",
    *,
    arithmetic: str = "auto",
    route: str = "system",
) -> ParityBasis:
    """The minimal polynomial basis of the relations between a model's outputs and inputs.

    Parameters
    ----------
    decouple : list of str
        Faults that the relations must be blind to, as they always are to the disturbances.
    initial_state : {"any", "zero"}
        "zero" gives the null space of the transfer matrix, which is of lower order where a
        mode is uncontrollable, but holds only while that mode is at rest.
    arithmetic : {"auto", "exact", "float"}
        "auto" takes floating point for rounded data, and where exact work would take too long.
    route : {"system", "transfer", "right_mfd", "left_mfd"}
        By the system matrix (section 4.2 of the paper, and the fastest); by the transfer matrix
        over its columns' denominators or as an irreducible right fraction (4.1); or by a left
        fraction (4.3). The last three are exact only, and know nothing of uncontrollable modes.

    References
    ----------
    Nyberg and Frisk (1999), A minimal polynomial basis solution to residual generation for fault
    diagnosis in linear systems.

    Examples
    --------
    >>> model = LinearModel(A=[[-2]], Bu=[[3]], C=[[1]], faults="sensors")
    >>> parity_basis(model).equations()
    ["y1' + 2 y1 - 3 u1 = f_y1' + 2 f_y1"]
    """
    require_linear(model, "parity_basis")
    require_known([initial_state], ("any", "zero"), "initial_state")
    require_known([route], routes.ROUTES, "route")
    blind = fault_names(model, decouple)
    chosen, reason = choose_arithmetic(model, arithmetic)
    notes = (reason,) if reason else ()
    if chosen == "exact":
        return _exact_basis(model, blind, initial_state, route, notes)
    if route != "system":
        raise PolydiagError(
            f'Route {route!r} is exact only. {reason + " " if reason else ""}Use route="system", '
            'or arithmetic="exact" if the data are meant exactly.'
        )
    if arithmetic == "auto" and not model.rounding:
        warn(reason)
    return _float_basis(model, blind, initial_state, notes)


def _exact_basis(
    model: LinearModel, blind: tuple[str, ...], start: str, route: str, notes: tuple[str, ...]
) -> ParityBasis:
    zero_state, known = start == "zero", len(model.outputs) + len(model.inputs)
    general = partial(routes.by_system_matrix, model, blind, False)
    if model.symbols:
        general = partial(routes.symbolic_with_faults, model, blind)
    rows, conditions = None, ()
    if model.symbols:
        matrix, conditions = routes.symbolic_basis(model, blind, zero_state)
        notes += _against_generic(model, blind, zero_state, matrix)
    if route != "system":
        matrix = _by_transfer(model, blind, zero_state, route)
    elif not model.symbols:
        rows = routes.by_system_matrix(model, blind, zero_state)
        matrix = rows[:, :known]
    with_faults = general if rows is None or zero_state else rows
    degrees = list(matrix.row_degrees)
    return ParityBasis(
        model, blind, start, "exact", degrees, conditions, None, notes, matrix, with_faults,
        parity_basis,
    )  # fmt: skip


def _by_transfer(
    model: LinearModel, blind: tuple[str, ...], zero_state: bool, route: str
) -> PolyMatrix:
    if model.is_descriptor:
        routes.require_regular(model, route)
    plant, unknown = exact_plant(generic(model)), unknown_columns(model, blind)
    degrees = plant.degrees(unknown, True, [])
    if not zero_state and degrees != plant.degrees(unknown, False, []):
        raise PolydiagError(
            f"{model.name!r} has a mode that no input or disturbance excites, which route "
            f'{route!r} cannot see. Use route="system", or initial_state="zero".'
        )
    try:
        matrix = routes.by_transfer_matrix(model, blind, route)
    except PolydiagError as refusal:
        raise PolydiagError(f'Route {route!r}: {refusal} Or use route="system".') from None
    if list(matrix.row_degrees) != degrees:
        raise PolydiagError("The relations failed their exact check. Please report this model.")
    if model.symbols:
        return matrix.primitive()
    plant.require_annihilated(matrix._rows(), unknown, [])
    return matrix


def _against_generic(
    model: LinearModel, blind: tuple[str, ...], zero_state: bool, matrix: PolyMatrix
) -> tuple[str, ...]:
    """Symbols force exact arithmetic on whatever numbers stand beside them, rounded or not."""
    if not model.rounding:
        return ()
    degrees = verdicts_of(model).degrees(blind, zero_state=zero_state)
    if degrees == list(matrix.row_degrees):
        return ()
    sentence = (
        f"The model's numbers are rounded, and allowing for that gives degrees {degrees}. "
        "Write them exactly, or substitute values for the symbols."
    )
    warn(sentence)
    return (sentence,)


def _float_basis(
    model: LinearModel, blind: tuple[str, ...], start: str, notes: tuple[str, ...]
) -> ParityBasis:
    zero_state = start == "zero"
    found = null_space(model, blind, zero_state)
    form, rows = form_of(found, len(model.faults)), found.polynomial_rows()
    for caution in reading(model).cautions:
        warn(caution)
    notes += (*reading(model).cautions, *doubt_about(found.doubts))
    matrix = general = None
    if rows is None:
        notes += ("Rounded polynomial coefficients would not decouple, so there are none.",)
    else:
        general = from_rows(rows, found.known + len(found.decoupled), RATIONALS, model.variable)
        matrix, general = general[:, : found.known], general[:, : found.known + len(model.faults)]
    with_faults = partial(_float_with_faults, model, blind) if zero_state else general
    return ParityBasis(
        model, blind, start, "float", found.degrees, (), None if zero_state else form, notes,
        matrix, with_faults, parity_basis,
    )  # fmt: skip


def _float_with_faults(model: LinearModel, blind: tuple[str, ...]) -> PolyMatrix | None:
    return _float_basis(model, blind, "any", ())._general
