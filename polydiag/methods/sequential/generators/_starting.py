"""What the measurements of one sample say about the integrators' states."""

from collections.abc import Sequence
from typing import Any

from polydiag.methods.sequential.generators._candidates import Candidate, Equations
from polydiag.solving import Step, needed_steps


def starting_steps(candidate: Candidate) -> list[Step]:
    """Steps from the known signals to as many of the states as they determine.

    The candidate's own equations come first. The model's others may be broken by a fault that the
    candidate is to ignore, but they give only a start, which feedback then corrects.
    """
    source = candidate._source
    known = {source.model.variables[name] for name in source.signals}
    steps: list[Step] = []
    for names in (candidate.equations, list(source.nominal)):
        while not known.issuperset(candidate._states) and (more := _next(source, names, known)):
            steps += more
    return needed_steps(steps, candidate._states)[0]


def _next(source: Equations, names: Sequence[str], known: set[Any]) -> list[Step]:
    """Steps that need only what is `known` now, so that the shortest way to a state is taken."""
    before, steps = set(known), []
    for name in names:
        missing = source.nominal[name].free_symbols - before
        if len(missing) != 1 or (symbol := missing.pop()) in known:
            continue
        inverse = source.system.inverse(source.slackened[name], symbol)
        if inverse.formula is not None:
            steps.append(Step((name,), ((symbol, inverse.formula),)))
        elif inverse.unique:
            steps.append(Step((name,), (), (symbol,), (source.slackened[name],)))
        else:
            continue
        known.add(symbol)
    return steps
