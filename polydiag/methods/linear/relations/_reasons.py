"""Why a fault goes unseen, fades, or looks like another, in words."""

from collections.abc import Callable, Iterator

from polydiag._support.errors import listed
from polydiag.methods.linear.relations._verdicts import Verdicts


def reasons(verdicts: Verdicts, relations: int) -> Iterator[str]:
    faults, seen = verdicts.model.faults, verdicts.seen()
    if not relations:
        yield (
            "The model has no relations, since its unknown signals can explain any outputs. "
            "Add a sensor or remove a disturbance."
        )
    for fault in faults:
        if fault not in seen:
            yield f"{fault!r} is not detectable: {_why_unseen(verdicts, fault)}."
    grouped: set[str] = set()
    for fault in faults:
        if fault in seen and fault not in grouped:
            alike = seen - verdicts.seen([fault])
            group = [name for name in faults if name in alike]
            grouped.update(group)
            if len(group) > 1:
                names = f"{listed(group[:-1], len(group))} and {group[-1]!r}"
                why = _why_alike(verdicts, group, relations)
                yield f"{names} cannot be isolated from each other: {why}."


def fading(fault: str) -> str:
    return (
        f"{fault!r} is not strongly detectable: it shows while it changes, but once constant it "
        "looks like a state or a disturbance at rest, and the residuals fade."
    )


def _culprits(verdicts: Verdicts, hides: Callable[[list[int]], bool]) -> str:
    """A set of disturbances, none of them spare, that is enough for `hides`."""
    needed = list(verdicts.signals.disturbances)
    for column in needed[::-1]:
        fewer = [other for other in needed if other != column]
        if hides(fewer):
            needed = fewer
    names = listed(verdicts.model.disturbances[column] for column in needed)
    return names and f"the disturbance{'s' * (len(needed) > 1)} {names}"


def _why_unseen(verdicts: Verdicts, fault: str) -> str:
    if verdicts.source is not None:
        if fault in verdicts.source.seen():
            return f"sampling every {verdicts.model.dt:g} s loses it, so choose another dt"
        return _why_unseen(verdicts.source, fault)
    culprits = _culprits(verdicts, lambda unknown: fault not in verdicts.seen_despite(unknown))
    if culprits:
        return f"{culprits} can do to the outputs whatever it does"
    if verdicts.model.is_descriptor:
        return "it reaches no output, or only as a state that no equation fixes does"
    return "it reaches no output"


def _why_alike(verdicts: Verdicts, group: list[str], relations: int) -> str:
    if verdicts.source is not None:
        if verdicts.source.seen(group[:1]) & set(group):
            return f"sampling every {verdicts.model.dt:g} s makes them alike, so choose another dt"
        return _why_alike(verdicts.source, group, relations)
    if relations == 1:
        return "the model has only one relation, and isolating takes two, so add a sensor"
    first = verdicts.signals.faults[verdicts.model.faults.index(group[0])]
    culprits = _culprits(
        verdicts, lambda unknown: verdicts.seen_despite([*unknown, first]).isdisjoint(group)
    )
    help_ = f"together with {culprits}, " if culprits else ""
    return f"{help_}each can do to the outputs whatever another does"
