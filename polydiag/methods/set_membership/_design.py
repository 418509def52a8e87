"""The method "set_membership": tests that no trajectory of the model can make alarm."""

from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support import fields
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.algebra.multivariate import TooLargeError
from polydiag.commissioning import DesignRequest
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, one_test_each
from polydiag.diagnosis.generators import SetTest, residual_runs
from polydiag.methods.set_membership._bank import Member, relation_bank
from polydiag.methods.set_membership._enclosure import enclose
from polydiag.methods.set_membership._relations import as_uncertain, discrete_model, too_large
from polydiag.methods.set_membership._trials import worst_distance
from polydiag.models import UncertainModel

PRECISION = 1e-9
_MAX_PIECES = 256


def design_set_membership(
    model: Any,
    request: DesignRequest,
    *,
    guaranteed: bool = True,
    decouple: Any = None,
    horizon: int | None = None,
    pieces: int | None = None,
    precision: float = PRECISION,
    require_regular: bool = True,
) -> Diagnoser:
    """Set-membership tests on uncertain parity relations.

    Parameters
    ----------
    guaranteed : bool
        False gives the paper's test, which drops the power products of order 2 and up, and so can
        raise false alarms.
    decouple : list, optional
        For each further test, the fault or list of faults that it must ignore. By default there is
        one for each fault; ``[]`` only detects.
    horizon : int, optional
        The window, by default the smallest. A longer one is slower, and can see more.
    pieces : int, optional
        Into how many parts the box is cut, each with a zonotope. More are tighter and slower. By
        default it is cut only where the test would be dull otherwise.
    precision : float
        The relative error to which logs hold the signals.
    require_regular : bool
        Whether to refuse a model that is not regularly observable.

    References
    ----------
    Ploix and Adrot, Parity relations for linear uncertain dynamic systems.
    """
    if not isinstance(guaranteed, bool | np.bool_):
        raise PolydiagError(f"guaranteed must be True or False, not {guaranteed!r:.40}.")
    if not 0 <= fields.real(precision, "precision") < 1:
        raise PolydiagError(f"precision is a relative error, from 0 to below 1, not {precision}.")
    if pieces is not None:
        pieces = fields.whole_number(pieces, 1, _MAX_PIECES if guaranteed else 1, "pieces")
    source = as_uncertain(model)
    discrete = discrete_model(source, request.dt, remainder=guaranteed)
    members, notes, doubts = relation_bank(discrete, decouple, horizon, require_regular)
    tests = [_set_test(member, guaranteed, pieces, float(precision), doubts) for member in members]
    worst = _self_check(source, members, tests, guaranteed)
    if model.noise.is_gaussian:
        doubts.append("The alarms rest on noise.bound. Gaussian noise.R will pass it now and then.")
    if not guaranteed:
        notes.append("Terms of order 2 and up are dropped, so false alarms are possible.")
    decision = Decision(
        one_test_each([member.name for member in members], one_sided=True),
        np.array([member.reacts for member in members]),
        thresholds=np.zeros(len(members)),
        rule=request.rule,
        false_alarm=0.0 if guaranteed else None,
        basis="the model's bounds",
    )
    diagnoser = Diagnoser(
        tests[0].signals,
        discrete.faults,
        source.dt or request.dt,
        tuple(tests),
        decision,
        "set_membership",
        name=discrete.name,
        checks={"worst_corner_distance": worst},
        details={
            "guaranteed": bool(guaranteed),
            "tests": [*map(_summary, members, tests)],
            "relations": [*map(_in_words, members)],
        },
    )
    doubts += _against_logs(diagnoser, request)
    for doubt in doubts:
        warn(doubt)
    return replace(diagnoser, notes=(*notes, *doubts))


def _set_test(
    member: Member, guaranteed: bool, pieces: int | None, precision: float, doubts: list[str]
) -> SetTest:
    model = member.relations.model
    try:
        enclosed = enclose(member.relations, guaranteed, pieces, precision)
    except TooLargeError as error:
        raise too_large(model, error) from None
    if enclosed.spread >= 1:
        doubts.append(
            f"The test {member.name!r} may miss faults of any size, since its coefficients vary "
            f"too much over the box. Narrow the bounds, add a sensor, or raise pieces from "
            f"{len(enclosed.pieces)}."
        )
    signals = (*model.outputs, *model.inputs)
    offset = np.array([model.operating_point[name] for name in signals])
    return SetTest(
        signals, (member.name,), member.relations.horizon, offset, tuple(enclosed.pieces)
    )


def _self_check(
    source: UncertainModel, members: list[Member], tests: list[SetTest], guaranteed: bool
) -> float:
    """Run each test on the model as it was given, with the faults that it claims to ignore."""
    worst = -1.0
    for member, test in zip(members, tests, strict=True):
        ignored = np.flatnonzero(~member.reacts).tolist()
        distance = worst_distance(test, source, member.relations.model.dt or 1.0, ignored)
        if np.isnan(distance) or (guaranteed and distance > 0):
            raise PolydiagError(
                f"The test {member.name!r} fails its check: a trajectory of {source.name!r} is at "
                f"a distance of {distance:.3g}. Rounding is beyond its margin, so rescale the "
                "states, or raise noise.bound or precision."
            )
        worst = max(worst, distance)
    return worst


def _summary(member: Member, test: SetTest) -> dict[str, Any]:
    return {
        "name": member.name,
        "decoupled": member.relations.decoupled,
        "horizon": test.window,
        "relations": test.relations,
        "order": member.relations.order,
        "pieces": len(test.pieces),
    }


def _in_words(member: Member) -> str:
    found = member.relations
    free = f", whatever the size of {listed(found.decoupled)}" if found.decoupled else ""
    return (
        f"{member.name}: the signed distance of zero from the values that {len(found)} "
        f"relation(s) of order {found.order} can take over {found.horizon} sample(s){free}"
    )


def _against_logs(diagnoser: Diagnoser, request: DesignRequest) -> list[str]:
    """Logs set no threshold here, but they can show that the model is wrong."""
    doubts = []
    logs = {None: request.normal} if request.normal is not None else {}
    for fault, log in [*logs.items(), *request.faulty.items()]:
        runs = residual_runs(diagnoser.generators, diagnoser.signals, log, diagnoser.dt)
        distances = np.vstack([residuals for residuals, _ in runs])
        if fault is not None:
            if not (distances > 0).any():
                doubts.append(f"The log of {fault!r} raises no alarm: the bounds can explain it.")
            distances = distances[
                :, ~diagnoser.decision.signature[:, diagnoser.faults.index(fault)]
            ]
        if outside := int((distances > 0).any(axis=1).sum()):
            which = "fault-free log" if fault is None else f"log of {fault!r}"
            doubts.append(
                f"The model cannot explain {outside:,} of the {len(distances):,} samples in the "
                f"{which} (distance up to {distances.max():.3g}). Its bounds are too tight for "
                "this plant: widen them."
            )
    return doubts
