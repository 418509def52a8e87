"""A bank of relations: one set that sees all it can, and one free of each fault."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag._support.names import signal_names
from polydiag._support.progress import progress
from polydiag.algebra.multivariate import TooLargeError
from polydiag.methods.set_membership._data_error import data_error, warn_if_guessed
from polydiag.methods.set_membership._plant_rounding import magnitude
from polydiag.methods.set_membership._relations import (
    NoRelationError,
    UncertainRelations,
    uncertain_relations,
)
from polydiag.models import UncertainModel

DETECTOR = "distance"
_ROUNDING_NOISE = 1e-13


class Member(NamedTuple):
    name: str
    relations: UncertainRelations
    reacts: Flags


class RelationBank(NamedTuple):
    """`notes` say why a test that was asked for is absent; `doubts` are worth a warning."""

    members: list[Member]
    notes: list[str]
    doubts: list[str]


def relation_bank(
    model: UncertainModel, decouple: Any, horizon: int | None, require_regular: bool
) -> RelationBank:
    """A group that the user names must be decoupled; of the default ones, those that can be."""
    groups = _groups(decouple, model.faults)
    detector = uncertain_relations(model, horizon=horizon, require_regular=require_regular)
    bank = RelationBank([Member(DETECTOR, detector, reactions(detector))], [], [])
    with progress("Decoupling faults", len(groups)) as advance:
        for group in groups:
            advance()
            try:
                relations = uncertain_relations(
                    model, decouple=group, horizon=horizon, require_regular=False
                )
            except (NoRelationError, TooLargeError) as error:
                if decouple is not None:
                    raise
                place = bank.doubts if isinstance(error, TooLargeError) else bank.notes
                place.append(f"No test is free of {group[0]!r}. {error}")
                continue
            reacts = reactions(relations)
            is_new = not any(np.array_equal(reacts, member.reacts) for member in bank.members)
            if decouple is not None or (reacts.any() and is_new):
                bank.members.append(Member(f"without_{'_'.join(group)}"[:190], relations, reacts))
    for member in bank.members:
        bank.doubts.extend(_doubts(member))
    return bank._replace(members=_distinctly_named(bank.members))


def _groups(decouple: Any, faults: Sequence[str]) -> list[tuple[str, ...]]:
    if decouple is None:
        return [(name,) for name in faults] if len(faults) > 1 else []
    if not isinstance(decouple, str | list | tuple):
        raise PolydiagError(
            "decouple must list faults, or lists of faults: one entry for each test."
        )
    entries = [decouple] if isinstance(decouple, str) else decouple
    groups = [signal_names(entry, "decouple") for entry in entries]
    require_known([name for group in groups for name in group], faults, "fault to decouple:")
    return [group for group in dict.fromkeys(groups) if group]


def _distinctly_named(members: list[Member]) -> list[Member]:
    names = [member.name for member in members]
    return [
        member._replace(name=f"{member.name}#{number}") if names.count(member.name) > 1 else member
        for number, member in enumerate(members)
    ]


def _doubts(member: Member) -> list[str]:
    relations, doubts = member.relations, []
    if relations.rejected and not relations.decoupled:
        doubts.append(
            f"{relations.rejected} relation(s) lose rank inside the box and were left out, so "
            "some faults may go unseen."
        )
    if relations.keeps_rank is None:
        doubts.append(
            f"The projection of the test {member.name!r} could not be proved to keep its rank, "
            "though no point was found where it drops. Its alarms hold all the same."
        )
    return doubts


def reactions(relations: UncertainRelations) -> Flags:
    """For each fault, whether it enters the relations at all."""
    gains = _by_sample(relations, magnitude(relations.faults)).max(axis=1)
    return (
        _above_errors(relations, gains, lasting=False) if relations.model.rounding else gains.any(0)
    )


def lasting_reactions(relations: UncertainRelations) -> Flags:
    """For each fault, whether a constant one enters the relations at the centre of the box."""
    gains = _by_sample(relations, relations.faults.coefficient()).sum(axis=1)
    return _above_errors(relations, np.abs(gains), lasting=True)


def _above_errors(relations: UncertainRelations, gains: Floats, *, lasting: bool) -> Flags:
    """For each fault, whether a gain is more than errors leave where it ought to cancel."""
    model, terms = relations.model, _terms(relations)
    error = data_error(model)
    if lasting and model.continuous is not None:  # errors are shares of one sample's change
        pace = np.abs(model.A.coefficient() - np.eye(model.states)).sum(axis=1).max(initial=0)
        error *= min(pace, 1) ** (relations.horizon - 1)
    rounded, real = (
        np.asarray((gains > max(x, _ROUNDING_NOISE) * terms).any(axis=0)) for x in (0, error)
    )
    if lost := list(compress(model.faults, rounded & ~real)):
        warn_if_guessed(model, f"the {'lasting ' * lasting}effect of {listed(lost)}")
    return real


def _by_sample(relations: UncertainRelations, matrix: Floats) -> Floats:
    return np.stack(np.split(matrix, relations.horizon, axis=1), axis=1)


def _terms(relations: UncertainRelations) -> Floats:
    """The size of the terms that make up each fault's gain in each relation."""
    model = relations.model
    A, reached, response = model.A.coefficient(), model.Bf.coefficient(), magnitude(model.Df)
    for _ in range(relations.horizon - 1):
        response, reached = response + magnitude(model.C) @ np.abs(reached), A @ reached
    weights = _by_sample(relations, magnitude(relations.projection)).sum(axis=1)
    return weights @ response
