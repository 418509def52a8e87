"""From training data to a PCA diagnoser, with notes on what was chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag._support.fields import whole_or_none
from polydiag.commissioning.ranking import (
    LEARNT_ANGLE,
    Background,
    Effect,
    FaultShape,
    FaultTrace,
    rank_faults,
    spread_of,
)
from polydiag.commissioning.thresholds import (
    CROSS_VALIDATION,
    Rate,
    calibrated_on_norms,
    checked_rate,
)
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, Ranking, ResidualTest, Rule, read_rule
from polydiag.diagnosis.generators import WindowFilter
from polydiag.methods.pca import _split
from polydiag.methods.pca._options import switch
from polydiag.methods.pca._reading import MAX_WINDOW_VALUES, Layout, open_logs, require_within_limit
from polydiag.methods.pca._summary import Summary, look_ahead, summarize
from polydiag.methods.pca._window import chosen_window

_UNEVEN = 10.0  # the far tail of the held-out norms over their median; about 2 if Gaussian


@dataclass(frozen=True, eq=False)
class Trained:
    """What the fault-free data gave."""

    layout: Layout
    summary: Summary
    split: _split.Split
    levels: Floats
    relations: _split.Relations
    held_out: Floats
    rate: Rate

    @property
    def spread(self) -> float:
        energies = (self.held_out**2).sum(axis=1)
        return spread_of(energies[~np.isnan(energies)], self.split.dimension)

    def trace(self, fault: str, log: Any, *, size: float | None = None) -> FaultTrace:
        """The residuals' moments in a faulty log.

        With `size`, the log holds only the difference that a fault of that size makes.
        """
        window, weights = self.summary.window, self.relations.weights
        try:
            summary = summarize(*look_ahead(open_logs(log, self.layout.signals)[1]), window)
            if not summary.moments.count:
                raise PolydiagError(f"It has no {window} samples in a row. Give a longer log.")
        except PolydiagError as error:
            raise PolydiagError(f"In the log of the fault {fault!r}: {error}") from None
        moments = summary.moments
        covariance = weights @ moments.covariance @ weights.T
        if size is not None:
            mean = weights @ (moments.mean + np.tile(summary.origin, window))
            return FaultTrace(mean, covariance + np.eye(len(mean)), moments.count, size)
        shift = np.tile(summary.origin - self.summary.origin, window) - self.relations.mean
        return FaultTrace(weights @ (moments.mean + shift), covariance, moments.count)

    def diagnoser(self, traces: Mapping[str, FaultTrace], rule: Rule) -> Diagnoser:
        layout, window, relations = self.layout, self.summary.window, self.relations
        generator, center = relations.generator(layout.signals, self.summary.origin)
        faults = tuple(traces) or layout.signals
        ranking = self._ranking(traces, generator)
        named = np.isin(range(len(faults)), [item.fault for item in ranking.hypotheses])
        names = ("offset", "chi_square")[-len(relations.sizes) :]
        tests = tuple(map(ResidualTest, names, (0, 0), relations.sizes))
        signature = np.tile(named, (len(tests), 1))
        decision = Decision(tests, signature, center, rule=rule, ranking=ranking)
        decision = calibrated_on_norms(decision, self.held_out, self.rate, CROSS_VALIDATION)
        self._warn_if_uneven(self.rate)
        notes = self._notes()
        if not traces:
            notes.append("With no faulty logs, a diagnosis names the signal that explains it.")
        elif not named.all():
            unseen = listed(name for name, seen in zip(faults, named, strict=True) if not seen)
            notes.append(f"Never named, since their logs look fault-free: {unseen}.")
        even = layout.dt is not None
        return Diagnoser(
            layout.signals, faults, layout.dt if window > 1 else None, (generator,), decision,
            method="pca", name="logs", notes=tuple(notes), details=self._details(),
            longest_step=layout.longest_step if window > 1 and not even else None,
        )  # fmt: skip

    def _ranking(self, traces: Mapping[str, FaultTrace], generator: WindowFilter) -> Ranking:
        count, window = self.summary.moments.count, self.summary.window
        shapes: list[Effect] = [replace(t, trained=count, window=window) for t in traces.values()]
        for weights in () if traces else generator.weights.transpose(2, 0, 1):
            offset = weights.sum(axis=1, keepdims=True)
            lasting = np.linalg.norm(offset) > 1e-9 * np.linalg.norm(weights)
            shapes.append(FaultShape(offset * lasting, weights))
        background = Background(self.split.dimension, None, self.spread, LEARNT_ANGLE)
        return rank_faults(enumerate(shapes), len(shapes), background)

    def _warn_if_uneven(self, rate: float) -> None:
        norms = np.linalg.norm(self.held_out, axis=1)
        typical, tail = np.nanquantile(norms, [0.5, 1 - min(rate, 0.5)])
        if tail > _UNEVEN * max(typical, 1.0):
            warn(
                f"Parts of the fault-free log are {tail / max(typical, 1.0):.0f} times as far from "
                "the rest as is typical, so the thresholds are high and faults may be missed. Look "
                "in it for a fault, a start-up or outliers."
            )

    def _where(self, flags: Flags) -> list[str]:
        return [name for name, flag in zip(self.layout.signals, flags, strict=True) if flag]

    def _details(self) -> dict[str, Any]:
        return {
            "window": self.summary.window,
            "samples": self.summary.moments.count,
            "principal_values": self.split.variances[::-1].clip(0),
            "left_out": self.layout.left_out,
            "constant": self._where(_split.signal_scales(self.summary)[1]),
            "drifting": self._where(np.linalg.norm(self.levels, axis=1) > 0.2),
        }

    def _notes(self) -> list[str]:
        details, split = self._details(), self.split
        notes = [
            f"Window {details['window']}, fitted to {details['samples']:,} samples: "
            f"{split.dimension} of {len(split.variances)} principal components are residuals."
        ]
        if details["left_out"]:
            columns = ", ".join(f"{name!r} ({why})" for name, why in details["left_out"].items())
            notes.append(f"Not used as signals: {columns}. signals= overrides this.")
        if details["constant"]:
            notes.append(
                f"Constant in training, so any change alarms: {listed(details['constant'])}."
            )
        if split.exact > len(details["constant"]) * details["window"]:
            notes.append("Some signals are exactly collinear; any break in that alarms.")
        if self.levels.size:
            notes.append(
                f"{self.levels.shape[1]} level(s) of {listed(details['drifting'])} drift through "
                "the training log, so only their changes are watched. drift=False overrides this."
            )
        return notes


def train(
    normal: Any,
    signals: Sequence[str] | None,
    faults: Sequence[str],
    false_alarm: Any,
    window: Any,
    residuals: Any,
    drift: Any,
    rule: Any = None,
    dt: float | None = None,
) -> Trained:
    """Read the fault-free data once, split them, and judge each block by the others."""
    window = whole_or_none(window, 1, None, "window")
    residuals = whole_or_none(residuals, 1, None, "residuals")
    drift = switch(drift, "drift")
    layout, rows = open_logs(normal, signals, faults)
    rate = checked_rate(false_alarm, dt or layout.mean_step, rule)
    require_within_limit(len(layout.signals), window or 1)
    start, rest = look_ahead(rows)
    if window is None:
        window = chosen_window(start, MAX_WINDOW_VALUES, residuals or 1)
    summary = summarize(start, rest, window, rate)
    del start
    _split.require_enough(summary, window * len(layout.signals))
    split, levels = _split.principal_split(summary, residuals, drift)
    held_out = _split.held_out_norms(summary, split.fitted)
    return Trained(layout, summary, split, levels, split.fitted(summary.moments), held_out, rate)


def fit_pca(
    normal: Any,
    faulty: Mapping[str, Any],
    false_alarm: Any,
    rule: Any,
    signals: Sequence[str] | None,
    drift: bool,
    window: Any,
    residuals: Any,
) -> Diagnoser:
    trained = train(normal, signals, tuple(faulty), false_alarm, window, residuals, drift, rule)
    traces = {name: trained.trace(name, log) for name, log in faulty.items()}
    return trained.diagnoser(traces, read_rule(rule))
