"""With no method named: try more than one where that may help, and take the best rehearsal."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from polydiag._support.errors import PolydiagError, collecting, warn
from polydiag.commissioning.rehearsal import Outcome
from polydiag.diagnosis import Diagnoser

Rehearsed = tuple[Diagnoser, dict[str, Outcome] | None]

_GOOD = 0.9  # no other design is tried after one that does this well
_CLEARLY = 0.1  # by which a later design must be better, since the earlier ones are more robust


def best_of(candidates: Iterable[tuple[str, Callable[[], Rehearsed]]]) -> Rehearsed:
    """Candidates come by name, in order of preference. Only the winner's warnings are given."""
    best: tuple[Rehearsed, float, str, list[str]] | None = None
    verdicts, refusal = [], None
    for name, make in candidates:
        try:
            with collecting() as warnings:
                made = make()
        except PolydiagError as error:
            verdicts.append(f"{name} cannot be designed ({str(error).rstrip('.')})")
            refusal = error
            continue
        merit = _merit(made[1])
        verdicts += [f"{name} finds and lists the right fault on {merit:.0%} of samples"] * bool(
            made[1]
        )
        if best is None or merit > best[1] + _CLEARLY:
            best = made, merit, name, warnings
        if best[1] >= _GOOD:
            break
    if best is None:
        raise PolydiagError(str(refusal))
    (diagnoser, outcomes), _, name, warnings = best
    for message in warnings:
        warn(message)
    reason = f"Chose {name}{' by rehearsal' * bool(outcomes)}: {'; '.join(verdicts)}."
    return replace(diagnoser, notes=(*[reason] * bool(verdicts), *diagnoser.notes)), outcomes


def _merit(outcomes: dict[str, Outcome] | None) -> float:
    return float(np.mean([outcome.listed for outcome in outcomes.values()])) if outcomes else 1.0
