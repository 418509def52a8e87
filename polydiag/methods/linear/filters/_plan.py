"""Which faults each filter of a bank is to see, and which it must be blind to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from polydiag._support.errors import PolydiagError, listed
from polydiag.methods.linear.relations import Verdicts

Faults = frozenset[str]


@dataclass(frozen=True)
class Target:
    """One filter's task. `blurred` faults ought to be decoupled, but sampling has left no room."""

    seen: Faults
    lasting: Faults
    blind: tuple[str, ...]
    blurred: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()


class NothingToSee(PolydiagError):
    """No residual that decouples all the disturbances responds to a fault."""


def require_relations(verdicts: Verdicts) -> None:
    """Refuse a model on which no residual, or none that sees a fault, can be built."""
    model = verdicts.model
    otherwise = " A fault-free log, or attenuate=, lets the disturbances be weakened instead."
    otherwise *= bool(model.disturbances)
    if not verdicts.seen() and not verdicts.degrees():
        cause = "its disturbances" if model.disturbances else "its unknown states"
        faults = f", so {listed(model.faults)} cannot be detected" if model.faults else ""
        raise NothingToSee(
            f"No relation between the known signals of {model.name!r} is free of {cause}{faults}. "
            f"Add a sensor, or model fewer disturbances.{otherwise}"
        )
    if model.faults and not verdicts.seen():
        raise NothingToSee(
            f"No residual of {model.name!r} can respond to {listed(model.faults)}: the effect is "
            "none, or one that the disturbances could have had. Add a sensor; analyze says more."
            f"{otherwise}"
        )


def default_signatures(verdicts: Verdicts) -> list[Faults]:
    """One for each group of faults that cannot be told apart: all that is seen despite the group.

    Each filter so gives up as little as it can, which keeps it sensitive and its order low. One
    that decouples no fault is added where the others miss a fault, or its lasting effect.
    """
    detectable = verdicts.seen()
    despite = {f: verdicts.seen([f]) for f in verdicts.model.faults if f in detectable}
    chosen = list(dict.fromkeys(seen for seen in despite.values() if seen))
    lasting = frozenset().union(*(verdicts.lasting([fault]) for fault in despite))
    if not chosen or frozenset().union(*chosen) != detectable or verdicts.lasting() - lasting:
        chosen.append(detectable)
    return chosen


def target_for(
    wanted: Faults, verdicts: Verdicts, sampled: Callable[[Sequence[str]], Faults] | None
) -> Target:
    """`sampled` tells what the sampled relations see, where the verdicts are in continuous time.

    Sampling gives each held signal a direction of its own. So faults that one relation decouples
    together in continuous time may each cost a relation, and there may be too few.
    """
    others = [fault for fault in verdicts.model.faults if fault not in wanted]
    lasting = verdicts.lasting(others) & wanted
    if sampled is None or (wanted and wanted <= sampled(others)):
        return Target(wanted, lasting, tuple(others))
    blind: list[str] = []
    for fault in others:
        if fault in verdicts.seen(blind):
            blind.append(fault)
    seen = wanted & sampled(blind)
    for fault in others:
        if fault not in blind and seen and seen <= sampled([*blind, fault]):
            blind.append(fault)
    blurred = tuple(fault for fault in others if fault in sampled(blind))
    lost = tuple(fault for fault in verdicts.model.faults if fault in wanted - seen)
    return Target(seen, lasting & seen, tuple(blind), blurred, lost)
