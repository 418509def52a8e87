"""How far finished estimates are from what they should be, measured over frequency.

The error is the peak gain of [Rf - M L, Rw], from the faults and the attenuated disturbances at
their sizes, as a share of the size of what is estimated. L holds the weights of the faults.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag.commissioning.checks import Loop
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.estimation._reference import Reference
from polydiag.methods.estimation._remarks import remarks
from polydiag.methods.linear.filters import LinearDesign, Target
from polydiag.models import LinearModel

_UNSEEN = 1e-9
_UNASKED = 10.0  # in squared deviations


@dataclass(frozen=True, eq=False)
class Estimates:
    """One filter, which takes some faults to be `absent`. An exact one has a `target`."""

    filter: LinearFilter
    references: list[Reference]
    absent: list[str]
    target: Target | None = None


def sizes_of(model: LinearModel) -> Floats:
    return np.array([abs(size) or 1.0 for size in model.fault_sizes.values()])


def measured(
    design: LinearDesign, made: list[Estimates], wanted: dict[str, np.ndarray]
) -> Diagnoser:
    """The diagnoser, with its errors."""
    model, filters = design.model, [each.filter for each in made]
    names = [name for each in filters for name in each.residuals]
    references = [reference for each in made for reference in each.references]
    exact = [each.target for each in made for _ in each.references]
    weights, sizes = np.array([wanted[name] for name in names], dtype=float), sizes_of(model)
    loop = Loop(design.given, design.dt, filters)
    points = loop.fine_grid()
    responses = loop.over_frequency(points)
    ideal = (
        np.stack([reference.at(points) for reference in references], axis=1)[..., None] * weights
    )
    first = len(loop.signals) - len(design.attenuated)
    passed = responses.signals[:, :, first:] * list(design.attenuated.values())
    absent = [each.absent for each in made for _ in each.references]
    present = np.array([[fault not in row for fault in model.faults] for row in absent])
    misses = np.concatenate([(responses.faults - ideal) * sizes * present, passed], axis=2)
    misses /= np.abs(weights * sizes).max(axis=1)[:, None]
    errors, peaks = np.linalg.norm(misses, axis=2).max(axis=0), np.abs(responses.faults).max(axis=0)
    targets = [
        own or Target(frozenset(compress(model.faults, row > _UNSEEN * row.max())), frozenset(), ())
        for own, row in zip(exact, peaks, strict=True)
    ]
    causes, culprits = (*model.faults, *design.attenuated), np.abs(misses).max(axis=0)
    notes: list[str] = []
    for k, name in enumerate(names):
        shares = dict(zip(causes, culprits[k], strict=True))
        notes += remarks(name, references[k], errors[k], exact[k] is not None, shares, absent[k])
    details = {
        "arithmetic": "float",
        "errors": dict(zip(names, errors.tolist(), strict=True)),
        "references": {name: M.to_dict() for name, M in zip(names, references, strict=True)},
    }
    checks = {"error": float(np.linalg.norm(misses, 2, axis=(1, 2)).max())}
    diagnoser = design.diagnoser(filters, targets, "estimator", notes, details, checks)
    return _preferring(diagnoser, np.asarray(weights.any(axis=0)))


def _preferring(diagnoser: Diagnoser, asked: Flags) -> Diagnoser:
    """A fault that was not asked for comes first only where it fits clearly better."""
    if (ranking := diagnoser.decision.ranking) is None:
        return diagnoser
    hypotheses = tuple(
        h if asked[h.fault] else replace(h, offset=h.offset + _UNASKED) for h in ranking.hypotheses
    )
    decision = replace(diagnoser.decision, ranking=replace(ranking, hypotheses=hypotheses))
    return replace(diagnoser, decision=decision)
