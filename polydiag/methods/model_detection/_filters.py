"""For each model, one linear filter of least order that responds under all the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from polydiag._support.progress import progress
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters import LinearDesign, Preferences, Synthesis, Target
from polydiag.methods.linear.precise import Relations
from polydiag.methods.model_detection._rivals import SAME, behaviour, departures, grid


def least_filters(designs: Mapping[str, LinearDesign]) -> list[LinearFilter]:
    found = []
    with progress("Designing filters", len(designs)) as advance:
        for name, design in designs.items():
            found.append(_filter(name, design, [d for d in designs.values() if d is not design]))
            advance()
    return found


def _filter(name: str, design: LinearDesign, rivals: Sequence[LinearDesign]) -> LinearFilter:
    """Of least order. What each input does under each rival takes the place of a fault."""

    def causes(points: np.ndarray) -> np.ndarray:
        return np.concatenate([departures(design, rival, points) for rival in rivals], axis=2)

    def route(blind: Sequence[str], zero_state: bool) -> Relations:
        own = design.relations(blind, zero_state)
        return replace(
            own, faults_at=lambda q: own.faults_at(q) @ causes(np.array([complex(q)]))[0]
        )

    points = grid([design, *rivals])[::20]
    departed, outputs = causes(points), len(design.model.outputs)
    graph = behaviour(design, design, points)[:, :outputs]
    hidden = graph[:, :, len(design.model.inputs) :]
    left = np.linalg.norm(departed - hidden @ np.linalg.pinv(hidden, 1e-12) @ departed, axis=1)
    floor = SAME * (np.linalg.norm(departed, axis=1) + np.linalg.norm(graph, axis=(1, 2))[:, None])
    shown = np.flatnonzero((left > floor).any(axis=0))
    target = Target(frozenset(), frozenset(), ())
    goal = replace(
        design.goal(target, design.noise),
        faults=shown.tolist(),
        sizes=np.ones(len(shown)),
        lasting=np.zeros(len(shown), dtype=bool),
    )
    synthesis = Synthesis(design, Preferences(design.dt is not None), design.noise)
    return synthesis.filter_for(target, name, route, goal).filter
