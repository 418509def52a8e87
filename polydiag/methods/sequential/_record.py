"""What a design chose and what it left out, as the diagnoser's notes and details."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from polydiag._support.errors import listed, warn
from polydiag.methods.sequential._candidates import Dropped
from polydiag.methods.sequential._choice import Choice, Evidence
from polydiag.methods.sequential._search import Candidates
from polydiag.methods.sequential._timing import Timing
from polydiag.methods.sequential._trials import Trial
from polydiag.models._equation import EquationModel
from polydiag.structure import isolability


def notes(
    model: EquationModel,
    found: Candidates,
    trials: Sequence[Trial],
    dropped: Sequence[Dropped],
    timing: Timing,
    choices: Sequence[Choice],
    tests: Sequence[Choice],
) -> tuple[str, ...]:
    """Sentences for the diagnoser's summary. Falling short of the structure is also warned of."""
    used = [trials[k] for k in np.flatnonzero(np.any([test.weights for test in tests], axis=0))]
    scope = "" if found.complete else " (too many MSO sets to try them all)"
    lines = [
        f"{len(used)} generator(s) chosen from {len(trials)} tried{scope}; {len(dropped)} dropped, "
        "with reasons in details['dropped']."
    ]
    if model.is_dynamic:
        memories = " or ".join(f"{memory:g}" for memory in timing.memories)
        lines.append(f"Integration: {timing.integration}; feedback memory: {memories} samples.")
    if shares := [trial.ready_share for trial in used if trial.ready_share < 0.995]:
        lines.append(
            f"A generator that is needed is undefined on {100 * (1 - min(shares)):.2g}% of the "
            "fault-free samples, and the diagnoser is then not ready."
        )
    return (*lines, *_shortfalls(model, choices))


def _shortfalls(model: EquationModel, choices: Sequence[Choice]) -> list[str]:
    names, met = model.faults, {(choice.fault, choice.ignored) for choice in choices}
    explains = np.asarray(isolability(model), dtype=bool)
    seen = [i for i in range(len(names)) if (i, None) in met]
    unseen = [i for i in range(len(names)) if i not in seen]
    lines = [f"No test reacts to {listed(names[i] for i in unseen)}."] if unseen else []
    confused = [(i, j) for i in seen for j in seen if i != j and (i, j) not in met]
    pairs = [f"{names[i]} from {names[j]}" for i, j in confused]
    lines += [f"No test isolates {', '.join(pairs[:12])}{', ...' * (len(pairs) > 12)}."] * bool(
        pairs
    )
    if any(not explains[i, j] for i, j in confused) or not explains[unseen].all():
        warn(
            f"The structure of {model.name!r} promises more than its usable generators give. "
            f"{' '.join(lines)} The diagnoser's details['dropped'] says why others were dropped."
        )
    return lines


def details(
    model: EquationModel,
    trials: Sequence[Trial],
    dropped: Sequence[Dropped],
    timing: Timing,
    evidence: Evidence,
    choices: Sequence[Choice],
    tests: Sequence[Choice],
    names: Sequence[str],
) -> dict[str, Any]:
    def members(choice: Choice) -> dict[str, float]:
        return {trials[k].name: float(choice.weights[k]) for k in np.flatnonzero(choice.weights)}

    used = {k for test in tests for k in np.flatnonzero(test.weights).tolist()}
    rows = [
        {
            "fault": model.faults[choice.fault],
            "isolated_from": None if choice.ignored is None else model.faults[choice.ignored],
            "best_single": trials[choice.single].name,
            "single_divergence": evidence.whole.singles[choice.fault][choice.single],
            "divergence": evidence.whole.divergence(choice.fault, choice.weights),
        }
        for choice in choices
    ]
    return {
        "relations": [
            f"{name} = " + " ".join(f"{w:+.4g} [{text}]" for text, w in members(test).items())
            for name, test in zip(names, tests, strict=True)
        ],
        "weights": dict(zip(names, map(members, tests), strict=True)),
        "sequences": {trials[k].name: trials[k].candidate.sequence for k in sorted(used)},
        "choices": rows,
        "dropped": [asdict(item) for item in dropped],
        "integration": timing.integration,
    }
