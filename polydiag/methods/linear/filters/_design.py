"""From a model to targets, and from their filters to a diagnoser: what the designs share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.commissioning import DesignRequest, bank_diagnoser, known_signals, measure_leakage
from polydiag.commissioning.checks import Loop, bank_response, leakage
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import LinearFilter, residual_runs
from polydiag.methods.linear.filters._merit import Goal
from polydiag.methods.linear.filters._noise import (
    TuningNoise,
    fitted_noise,
    stated_noise,
    with_disturbances,
)
from polydiag.methods.linear.filters._plan import Faults, NothingToSee, Target, default_signatures
from polydiag.methods.linear.filters._roles import with_known, with_random
from polydiag.methods.linear.filters._sources import MOST_PRECISE_STATES, Sources
from polydiag.methods.linear.filters._tustin import plant_speed
from polydiag.models import LinearModel

_FREQUENCIES = 200
_HARMFUL_BLUR = 0.05


class LinearDesign(Sources):
    """The design of one bank of linear filters. A method supplies a generator for each target.

    `attenuated` gives the sizes of disturbances that need not be decoupled. The design takes them
    as inputs that are pure noise, and `diagnoser` cuts them from the finished filters. With
    `frequencies`, each fault is to be seen at those, and not as a step.
    """

    def __init__(
        self,
        model: LinearModel,
        request: DesignRequest,
        arithmetic: str = "auto",
        attenuated: Mapping[str, float] | None = None,
        frequencies: Sequence[float] = (),
    ) -> None:
        self.plant, self.request = model, request
        self.attenuated, self.frequencies = dict(attenuated or {}), frequencies
        if self.attenuated:
            self.plant = model.continuous or model
            model = with_known(self.plant, list(self.attenuated))
        super().__init__(model, request.dt, arithmetic)

    def targets(
        self, signatures: Iterable[Faults] | None = None, *, strict: bool = False
    ) -> list[Target]:
        """The targets that sampling leaves. A loss is an error if `strict`, else a warning."""
        targets = [*map(self.target, signatures or default_signatures(self.verdicts))]
        for target in targets:
            if not target.lost:
                continue
            despite = f" while blind to {listed(target.blind)}" if target.blind else ""
            sentence = (
                f"Sampled with dt = {self.dt:g}, no filter sees {listed(target.lost)}{despite}, "
                "though a continuous one does: sampling sets alike unknown signals apart."
            )
            if strict:
                raise PolydiagError(f"{sentence} Change the signature, or add a sensor.")
            warn(sentence)
        kept = [target for target in targets if target.seen or not target.lost]
        if not strict:  # losses may have made two targets alike
            kept = list({target.seen: target for target in kept}.values())
        detectable = self.verdicts.seen()
        missed = detectable.difference(*(target.seen for target in kept))
        if missed and not strict and not self.frequencies:
            detector = self.target(detectable)
            if any(all(fault not in target.seen for target in kept) for fault in detector.seen):
                kept.append(detector)
        if not kept:
            raise NothingToSee(
                f"Once sampled, {self.model.name!r} has no relation that sees {listed(detectable)} "
                "and is free of the disturbances. Design without dt, or model fewer disturbances."
            )
        return kept

    @cached_property
    def speed(self) -> float:
        """The plant's typical rate, per unit of time."""
        return plant_speed(self.model)

    @cached_property
    def noise(self) -> TuningNoise:
        """The model's own noise, or an assumption."""
        if self.attenuated:
            return with_disturbances(self.model, list(self.attenuated.values()))
        return stated_noise(self.model)

    def noise_in_log(self, filters: Sequence[LinearFilter]) -> TuningNoise | None:
        """What explains trial filters' residuals on the log; None if it has nothing to add."""
        if self.request.normal is None or (self.noise.is_real and not self.attenuated):
            return None
        runnable, signals = [*map(self.runnable, filters)], known_signals(self.plant)[0]
        runs = residual_runs(runnable, signals, self.request.normal, self.dt)
        return fitted_noise(self.model, filters, runs)

    def goal(self, target: Target, noise: TuningNoise) -> Goal:
        model = self.model
        names = [fault for fault in model.faults if fault in target.seen]
        return Goal(
            noise.factor,
            noise.is_real,
            [model.faults.index(name) for name in names],
            np.array([abs(model.fault_sizes[name]) or 1.0 for name in names]),
            np.array([bool(self.frequencies) or name in target.lasting for name in names], bool),
            tuple(frequency * (self.dt or 1) for frequency in self.frequencies),
        )

    def filter(self, names: Sequence[str], system: Sequence[Any]) -> LinearFilter:
        signals, offset = known_signals(self.given)
        A, B, C, D = system
        return LinearFilter(signals, tuple(names), A, B, C, D, offset, self.dt)

    def runnable(self, generator: Any) -> Any:
        """Without the attenuated disturbances, which no log holds."""
        count = len(known_signals(self.plant)[0])
        if len(generator.signals) <= count:
            return generator
        B, D, offset = (getattr(generator, part)[..., :count] for part in ("B", "D", "offset"))
        return replace(generator, signals=generator.signals[:count], B=B, D=D, offset=offset)

    def _flags(self, sets: Iterable[Iterable[str]]) -> Flags:
        faults = self.model.faults
        return np.array([[fault in chosen for fault in faults] for chosen in map(set, sets)], bool)

    def leakage(self, generator: Any, *targets: Target) -> float:
        """Of a candidate. A plant's response is slow to find, so one grid serves where it can."""
        loop = Loop(self.in_doubles, self.dt, [generator])
        points, plant = loop.grid(_FREQUENCIES), None
        allowed = self._flags([*target.seen, *target.blurred] for target in targets)
        with np.errstate(all="ignore"):
            if self.dt is not None or self.model.states > MOST_PRECISE_STATES:
                plant = self.cached(lambda: loop.plant_response(points), "plant")
            if plant is None:
                decoupled, faults, *_ = loop.over_frequency(points)
            else:
                gains = bank_response([generator], loop.signals, plant.points)
                decoupled, faults = gains @ plant.decoupled, gains @ plant.faults
            worst = leakage(decoupled, faults, allowed).max()
        return float(np.nan_to_num(worst, nan=np.inf))

    def diagnoser(
        self,
        generators: Sequence[Any],
        targets: Sequence[Target],
        method: str,
        notes: Sequence[str] = (),
        details: Mapping[str, Any] | None = None,
        checks: Mapping[str, float] | None = None,
    ) -> Diagnoser:
        """`targets` has one entry for each residual."""
        model, loop = self.given, Loop(self.given, self.dt, generators)
        notes = [*filter(None, [self.reason]), *notes, *self._verdict_notes()]
        signature = self._flags(target.seen for target in targets)
        blurred = self._flags(target.blurred for target in targets)
        checks = {"leakage": measure_leakage(loop, signature | blurred), **(checks or {})}
        if blurred.any():
            checks["sampling_leakage"] = _blur(loop, signature, blurred)
            names = [f for f in model.faults if any(f in target.blurred for target in targets)]
            notes.append(
                f"Sampling sets {listed(names)} slightly apart from what hides it in continuous "
                f"time, so it shows briefly where it should not, at "
                f"{checks['sampling_leakage']:.1e} of the fault response. A shorter dt "
                "lessens that."
            )
            if checks["sampling_leakage"] > _HARMFUL_BLUR:
                warn(notes[-1])
        own = {"arithmetic": self.arithmetic, "orders": [g.order for g in generators]}
        if self.attenuated:
            model = with_random(self.plant, self.attenuated)
            if self.request.normal is not None:
                notes.append("The thresholds hold for disturbances like those in the log.")
            elif model.noise.Q is not None:
                sizes = ", ".join(f"{size:g} for {d!r}" for d, size in self.attenuated.items())
                notes.append(f"The thresholds assume white disturbances of deviation {sizes}.")
        return bank_diagnoser(
            model, self.request, [*map(self.runnable, generators)], signature, method,
            checks=checks, notes=notes, details=own | dict(details or {}),
        )  # fmt: skip

    def _verdict_notes(self) -> list[str]:
        model, verdicts, seen = self.model, self.verdicts, self.verdicts.seen()
        hidden = [fault for fault in model.faults if fault not in seen]
        notes = [f"No residual can detect {listed(hidden)}; analyze says why."] if hidden else []
        if self.step is not None and model.disturbances:
            notes.append(
                "Disturbances are decoupled exactly where they are constant between samples."
            )
        for doubt in verdicts.doubts():
            warn(doubt)
            notes.append(doubt)
        return notes


def _blur(loop: Loop, signature: Flags, blurred: Flags) -> float:
    peaks = np.abs(loop.over_frequency(loop.grid(_FREQUENCIES)).faults).max(axis=0)
    seen = (peaks * signature).max(axis=1)
    return float(((peaks * blurred).max(axis=1) / np.where(seen > 0, seen, 1)).max())
