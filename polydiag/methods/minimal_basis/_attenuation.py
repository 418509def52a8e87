"""Disturbances that are weakened rather than decoupled, and the gap that is left."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from polydiag._support.errors import listed
from polydiag.commissioning.checks import Loop
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters import LinearDesign, NothingToSee, Synthesis, Target
from polydiag.methods.linear.relations import strongly_seen


def decoupling_design(design: LinearDesign, arithmetic: str) -> LinearDesign | None:
    """The same design with every disturbance decoupled, where that leaves anything."""
    with suppress(NothingToSee):
        return LinearDesign(design.plant, design.request, arithmetic, None, design.frequencies)
    return None


def at_no_cost(target: Target, exact: LinearDesign) -> Target | None:
    """The target in the decoupling design, if that loses neither a fault nor a lasting effect."""
    others = [fault for fault in exact.model.faults if fault not in target.seen]
    if not target.seen <= strongly_seen(exact.verdicts, others, exact.frequencies):
        return None
    own = exact.target(target.seen)
    return own if (own.seen, own.lasting) == (target.seen, target.lasting) else None


def decoupling_synthesis(synthesis: Synthesis, exact: LinearDesign) -> Synthesis:
    noise, known = synthesis.noise, len(exact.model.outputs + exact.model.inputs)
    rows = np.arange(known, known + len(synthesis.design.attenuated))
    noise = noise._replace(factor=np.delete(noise.factor, rows, axis=0))
    wishes = replace(synthesis.wishes, worst_case=False)
    return Synthesis(exact, wishes, noise, synthesis.zero_state)


def gaps(
    design: LinearDesign, filters: Sequence[LinearFilter], targets: Sequence[Target]
) -> list[float | None]:
    """For each residual, the least peak gain from its faults over that from the disturbances.

    None stands for infinity: the residual decouples them.
    """
    loop = Loop(design.given, design.dt, filters)
    grid = loop.fine_grid()
    responses = loop.over_frequency(grid)
    passed = responses.signals[:, :, -len(design.attenuated) :] * [*design.attenuated.values()]
    faults = np.abs(responses.faults).max(axis=0)
    if design.frequencies:
        rates = 1j * np.array(design.frequencies) * (1 + 1e-7)  # off any pole of the plant
        points = np.where(rates, rates if design.dt is None else np.exp(rates * design.dt), grid[0])
        faults = np.abs(loop.over_frequency(points).faults).min(axis=0)
    goals = [design.goal(target, design.noise) for target in targets]
    peaks = np.linalg.norm(passed, axis=2).max(axis=0)
    return [
        float((gains[goal.faults] * goal.sizes).min() / peak) if peak and goal.faults else None
        for gains, goal, peak in zip(faults, goals, peaks, strict=True)
    ]


def attenuation_note(design: LinearDesign, found: Sequence[float | None], *, asked: bool) -> str:
    names, finite = listed(design.attenuated), [gap for gap in found if gap is not None]
    if not design.model.faults:
        return f"The filter only attenuates {names}."
    if not finite:
        return f"Nothing of {names} is left in the residuals, so the gap is infinite."
    cause = "" if asked else "Decoupling the disturbances would leave no fault to see. "
    return f"{cause}The filters only attenuate {names}: the gap is {min(finite):.3g}."
