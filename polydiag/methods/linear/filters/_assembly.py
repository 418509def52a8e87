"""From filters and their targets to a diagnoser: the checks and notes that the designs share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.commissioning import DesignRequest, bank_diagnoser, known_signals, measure_leakage
from polydiag.commissioning.checks import Loop, bank_response, leakage
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters._merit import Goal
from polydiag.methods.linear.filters._noise import TuningNoise
from polydiag.methods.linear.filters._plan import Faults, Target
from polydiag.methods.linear.filters._sources import MOST_PRECISE_STATES, Sources
from polydiag.models import LinearModel

_FREQUENCIES = 200
_HARMFUL_BLUR = 0.05


def targets_of(sources: Sources, signatures: Iterable[Faults], *, strict: bool) -> list[Target]:
    """The targets that sampling leaves. What it takes is an error if `strict`, else a warning."""
    targets = [sources.target(wanted) for wanted in signatures]
    for target in targets:
        if not target.lost:
            continue
        despite = f" while blind to {listed(target.blind)}" if target.blind else ""
        sentence = (
            f"Sampled with dt = {sources.dt:g}, no filter sees {listed(target.lost)}{despite}, "
            "though a continuous one does: sampling sets alike unknown signals apart."
        )
        if strict:
            raise PolydiagError(f"{sentence} Change the signature, or add a sensor.")
        warn(sentence)
    kept = [target for target in targets if target.seen or not target.lost]
    if not strict:  # losses may have made two targets alike
        kept = list({target.seen: target for target in kept}.values())
    detectable = sources.verdicts.seen()
    if not strict and detectable - frozenset().union(*(target.seen for target in kept)):
        detector = sources.target(detectable)
        if any(all(fault not in target.seen for target in kept) for fault in detector.seen):
            kept.append(detector)
    if not kept:
        raise PolydiagError(
            f"Once sampled, {sources.model.name!r} has no relation that sees {listed(detectable)} "
            "and is free of the disturbances. Design without dt, or model fewer disturbances."
        )
    return kept


def goal_for(model: LinearModel, target: Target, noise: TuningNoise) -> Goal:
    names = [fault for fault in model.faults if fault in target.seen]
    return Goal(
        noise.factor,
        noise.is_real,
        [model.faults.index(name) for name in names],
        np.array([abs(model.fault_sizes[name]) or 1.0 for name in names]),
        np.array([name in target.lasting for name in names], dtype=bool),
    )


def linear_filter(sources: Sources, names: Sequence[str], system: Sequence[Any]) -> LinearFilter:
    signals, offset = known_signals(sources.given)
    A, B, C, D = system
    return LinearFilter(signals, tuple(names), A, B, C, D, offset, sources.dt)


def _flags(model: LinearModel, generators: Sequence[Any], sets: Iterable[Iterable[str]]) -> Flags:
    """A row for each residual, from a set of faults for each generator."""
    rows = np.array(
        [[fault in chosen for fault in model.faults] for chosen in map(set, sets)], bool
    )
    return np.repeat(rows, [len(generator.residuals) for generator in generators], axis=0)


def leakage_of(sources: Sources, generator: Any, target: Target) -> float:
    """Of a candidate. A large plant's response is slow to find, so one grid serves for them all."""
    loop = Loop(sources.in_doubles, sources.dt, [generator])
    points, plant = loop.grid(_FREQUENCIES), None
    allowed = _flags(sources.given, [generator], [[*target.seen, *target.blurred]])
    with np.errstate(all="ignore"):
        if sources.model.states > MOST_PRECISE_STATES:
            plant = sources.cached(lambda: loop.plant_response(points), "plant")
        if plant is None:
            decoupled, faults, *_ = loop.over_frequency(points)
        else:
            gains = bank_response([generator], loop.signals, plant.points)
            decoupled, faults = gains @ plant.decoupled, gains @ plant.faults
        worst = leakage(decoupled, faults, allowed).max()
    return float(np.nan_to_num(worst, nan=np.inf))


def assembled(
    sources: Sources,
    request: DesignRequest,
    generators: Sequence[Any],
    targets: Sequence[Target],
    method: str,
    notes: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
) -> Diagnoser:
    """`targets` has one entry for each generator."""
    model, checks = sources.given, {}
    notes = [*filter(None, [sources.reason]), *notes, *_verdict_notes(sources)]
    signature = _flags(model, generators, (target.seen for target in targets))
    blurred = _flags(model, generators, (target.blurred for target in targets))
    if blurred.any():
        loop = Loop(model, sources.dt, generators)
        checks["leakage"] = measure_leakage(loop, signature | blurred)
        checks["sampling_leakage"] = _blur(loop, signature, blurred)
        names = [f for f in model.faults if any(f in target.blurred for target in targets)]
        notes.append(
            f"Sampling sets {listed(names)} slightly apart from what hides it in continuous time, "
            f"so it shows briefly where it should not, at {checks['sampling_leakage']:.1e} of the "
            "fault response. A shorter dt lessens that."
        )
        if checks["sampling_leakage"] > _HARMFUL_BLUR:
            warn(notes[-1])
    own = {"arithmetic": sources.arithmetic, "orders": [g.order for g in generators]}
    return bank_diagnoser(
        model, request, generators, signature, method,
        checks=checks, notes=notes, details=own | dict(details or {}),
    )  # fmt: skip


def _blur(loop: Loop, signature: Flags, blurred: Flags) -> float:
    peaks = np.abs(loop.over_frequency(loop.grid(_FREQUENCIES)).faults).max(axis=0)
    seen = (peaks * signature).max(axis=1)
    return float(((peaks * blurred).max(axis=1) / np.where(seen > 0, seen, 1)).max())


def _verdict_notes(sources: Sources) -> list[str]:
    model, verdicts = sources.model, sources.verdicts
    hidden = [fault for fault in model.faults if fault not in verdicts.seen()]
    notes = [f"No residual can detect {listed(hidden)}; analyze says why."] if hidden else []
    if sources.step is not None and model.disturbances:
        notes.append("Disturbances are decoupled exactly where they are constant between samples.")
    for doubt in verdicts.doubts():
        warn(doubt)
        notes.append(doubt)
    return notes
