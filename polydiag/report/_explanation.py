"""`explain`: each event in the user's names: what broke, and why this fault and not the next."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Indices
from polydiag._support.errors import PolydiagError
from polydiag._support.text import Printable, abridged, printable
from polydiag.diagnosis import UNKNOWN, Diagnoser, Result
from polydiag.diagnosis.generators import LinearFilter, WindowFilter
from polydiag.diagnosis.generators.learnt import STUCK, LearntRelations
from polydiag.report._departures import departures

_MOST_EVENTS, _MOST_NAMES, _MOST_BROKEN = 50, 8, 3
_STANDS_OUT, _ONSET = 1.5, 10  # times the usual error; the samples in which an event sets in


@dataclass(frozen=True, repr=False)
class Explanation(Printable):
    """A row of `result.events()` as a `headline`, with sentences on what `broke` and `why`."""

    fault: str
    headline: str
    broke: tuple[str, ...]
    why: tuple[str, ...]

    def __str__(self) -> str:
        lines = (
            fill(printable(line), 100, initial_indent="  - ", subsequent_indent="    ")
            for line in (*self.broke, *self.why)
        )
        return "\n".join([printable(self.headline), *lines])


@dataclass(frozen=True, repr=False)
class Explanations(Printable):
    """The result of `explain`: the `events` in order, of which there were `count` in all."""

    events: tuple[Explanation, ...]
    count: int

    def __str__(self) -> str:
        left_out = self.count - len(self.events)
        rest = [f"{left_out:,} shorter event(s) are left out."] if left_out else []
        return "\n".join([*map(str, self.events), *rest]) or "No events."


def explain(result: Result) -> Explanations:
    """Say of each event which relations broke, and why its fault was preferred to the next.

    Of more than fifty events, those with the most alarms are explained.
    """
    if not isinstance(result, Result):
        raise PolydiagError("explain takes the result of diagnoser.run(log).")
    events, found = result.events(), []
    labels, alarm = result.index if result.time is None else result.time, result.alarm.to_numpy()
    for event in events.nlargest(_MOST_EVENTS, "alarms").sort_index().itertuples():
        first = np.flatnonzero((labels == event.start) & alarm)[0]
        last = first + np.flatnonzero(((labels == event.end) & alarm)[first:])[0]
        rows = first + np.flatnonzero(alarm[first : last + 1])
        broke = (*_strays(result, rows), *_broken_tests(result, rows))
        why = (*_reasons(result, rows, event), *_doubts(result, rows, event))
        found.append(Explanation(event.fault, _headline(result.diagnoser, event), broke, why))
    return Explanations(tuple(found), len(events))


def described(diagnoser: Diagnoser, name: str) -> str:
    return f"{name} ({text})" if (text := diagnoser.descriptions.get(name)) else name


def amount(diagnoser: Diagnoser, name: str, value: float, error: float = np.nan) -> str:
    doubt = f" \N{PLUS-MINUS SIGN} {error:.2g}" if np.isfinite(error) else ""
    return f"{float(f'{value:.3g}'):g}{doubt} {diagnoser.units.get(name, '')}".rstrip()


def _headline(diagnoser: Diagnoser, event: Any) -> str:
    start, end = (f"{t:.13g}" if isinstance(t, float) else str(t) for t in (event.start, event.end))
    text = f"From {start} to {'the end' if event.ongoing else end}: "
    text += described(diagnoser, event.fault)
    if np.isfinite(event.size):
        text += f", of size {amount(diagnoser, event.fault, event.size, event.size_error)}"
    return text


def _some(names: Iterable[str]) -> str:
    return abridged(names, _MOST_NAMES)


def _strays(result: Result, rows: Indices) -> Iterator[str]:
    """The model follows the measurements, so some faults stand out only as they set in."""
    if result.expected.columns.empty:
        return
    for opening, part in (("", rows), ("At first, ", rows[:_ONSET])):
        table = departures(result, part).head(_MOST_BROKEN)
        for name, mean, rms, times in table[table["times"] > _STANDS_OUT].itertuples():
            side = "off" if abs(mean) < 0.7 * rms else "above" if mean > 0 else "below"
            yield (
                f"{opening}{described(result.diagnoser, name)} was "
                f"{amount(result.diagnoser, name, rms if side == 'off' else abs(mean))} {side} "
                f"what the model expected: {times:,.{int(times < 10)}f} times its usual error."
            )
        if (table["times"] > _STANDS_OUT).any():
            return
    yield "No signal stood out from its noise: the evidence built up over many samples."


def _broken_tests(result: Result, rows: Indices) -> Iterator[str]:
    diagnoser = result.diagnoser
    if diagnoser.kalman_bank:
        return
    if isinstance(diagnoser.generators[0], LearntRelations):
        yield from _broken_relations(result, rows)
        return
    shares = _fired(result, rows)
    for test, share in shares.head(_MOST_BROKEN).items():
        yield f"The test {test}{_meaning(diagnoser, test)} fired on {share:.0%} of the alarms."
    if len(shares) > _MOST_BROKEN:
        yield f"So did {_some(shares.index[_MOST_BROKEN:])}."


def _broken_relations(result: Result, rows: Indices) -> Iterator[str]:
    """The residuals are each relation's error, then its running mean, and then what is stuck."""
    signals, relations = result.diagnoser.signals, result.diagnoser.details["relations"]
    sizes = result.residuals.iloc[rows].abs().mean().fillna(0).to_numpy()
    errors, stuck = np.split(sizes, [2 * len(relations)])
    if frozen := [name for name, size in zip(signals, stuck, strict=False) if size > STUCK / 2]:
        yield f"Frozen, or moved in one jump: {_some(frozen)}."
    errors = errors.reshape(2, -1).max(axis=0)
    for k in np.argsort(-errors)[:_MOST_BROKEN]:
        if errors[k] >= max(errors.max() / 2, _STANDS_OUT):
            name, sources = relations[k]["residual"], _some(relations[k]["from"]) or "its own past"
            yield f"The relation for {name}, from {sources}, broke by {errors[k]:,.1f} deviations."


def _fired(result: Result, rows: Indices) -> pd.Series:
    """The tests that carry the event, with the share of its alarms on which each fires."""
    shares = result.fired.iloc[rows].mean().sort_values(ascending=False, kind="stable")
    return shares[(shares > 0) & (shares >= shares.max() / 2)]


def _meaning(diagnoser: Diagnoser, name: str) -> str:
    """The equations or the signals that a test ties together."""
    if equations := diagnoser.details.get("equations", {}).get(name):
        return f", of the equations {_some(equations)},"
    test = diagnoser.decision.tests[diagnoser.tests.index(name)]
    residual = diagnoser.residuals[test.first]
    generator = next(g for g in diagnoser.generators if residual in g.residuals)
    if isinstance(generator, WindowFilter):
        rows = slice(None) if test.size > 1 else [generator.residuals.index(residual)]
        used = generator.weights[rows].any(axis=(0, 1))
    elif isinstance(generator, LinearFilter):
        used = np.vstack([generator.B, generator.D]).any(axis=0)
    else:
        return ""
    return f", which relates {_some(np.array(generator.signals)[used].tolist())},"


def _reasons(result: Result, rows: Indices, event: Any) -> Iterator[str]:
    diagnoser, fault = result.diagnoser, event.fault
    if fault == UNKNOWN:
        yield "No fault that the diagnoser knows explains this."
        return
    # Of a Kalman bank's tests, each is the evidence for one fault, and rules no other out.
    fired = [] if diagnoser.kalman_bank else _fired(result, rows).index
    ignoring = diagnoser.signature.loc[fired] == 0
    listed = Counter(name for names in result.diagnosis.iloc[rows] for name in names)
    evidence, against = _evidence(result, rows), ignoring.sum()
    others = [name for name in diagnoser.faults if name != fault and name not in fault.split("+")]
    rivals = sorted(
        event.not_ruled_out or others,
        key=lambda name: (-listed[name], against.get(name, 0), -evidence.get(name, 0)),
    )
    if not rivals:
        return
    opening = f"The next likeliest is {described(diagnoser, rivals[0])}"
    if event.not_ruled_out:
        also = f" Nor can {_some(rivals[1:])}." if rivals[1:] else ""
        yield f"{opening}. It fits no better, but cannot be ruled out.{also}"
    elif against[rivals[0]]:
        yield f"{opening}, but it cannot move {_some(ignoring.index[ignoring[rivals[0]]])}."
    elif evidence:
        yield f"{opening}, but the model predicts the event's signals better with {fault}."
    else:
        yield f"{opening}, but the residuals' pattern is nearer to that of {fault}."


def _evidence(result: Result, rows: Indices) -> dict[str, float]:
    """For each fault as the event set in, if a Kalman bank has named it."""
    companion = result._outcome.companion
    outcome = companion(len(result)) if companion else result._outcome
    if not outcome.diagnoser.kalman_bank or outcome.alarm[rows].mean() < 0.5:
        return {}
    onset = slice(max(rows[0] - _ONSET, 0), rows[0] + _ONSET)
    residuals, ready = outcome.residuals[onset], outcome.residual_ready[onset]
    statistics = outcome.decision.statistics(residuals, ready)
    return dict(zip(result.diagnoser.faults, statistics.max(axis=0).tolist(), strict=False))


def _doubts(result: Result, rows: Indices, event: Any) -> Iterator[str]:
    if earlier := [name for name in event.earlier if name != UNKNOWN]:
        yield f"Before the evidence settled, it was put down to {_some(earlier)}."
    if (share := result.unfamiliar.iloc[rows].mean()) > 0.5:
        yield f"On {share:.0%} of the alarms, a signal was outside the range of the fault-free log."
    missing = result.missing.iloc[rows].mean() > 0.5
    if missing.any():
        yield f"Missing meanwhile: {_some(missing.index[missing])}."
