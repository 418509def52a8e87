"""Signatures in which every fault that is seen is seen lastingly, at chosen frequencies."""

from collections.abc import Iterable, Sequence

from polydiag._support.errors import PolydiagError, listed
from polydiag.methods.linear.relations import Verdicts, strongly_seen

Faults = frozenset[str]


def strong_signatures(verdicts: Verdicts, frequencies: Sequence[float]) -> list[Faults]:
    """For each fault, the largest strong signature that is blind to it.

    A fault that fades from a relation fades from all that decouple more, so it must go too.
    """

    def largest(blind: list[str]) -> Faults:
        seen = verdicts.seen(blind)
        while (strong := strongly_seen(verdicts, blind, frequencies)) != seen:
            blind = [fault for fault in verdicts.model.faults if fault not in strong]
            seen = verdicts.seen(blind)
        return seen

    whole = largest([])
    if not whole:
        raise PolydiagError(
            f"No residual of {verdicts.model.name!r} sees each of its faults at "
            f"{_shown(frequencies)}. Choose other frequencies, or drop the faults that fade there."
        )
    found = (largest([fault]) for fault in verdicts.model.faults if fault in whole)
    chosen = list(dict.fromkeys(filter(None, found)))
    return chosen if frozenset().union(*chosen) == whole else [*chosen, whole]


def require_strong(
    signatures: Iterable[Faults], verdicts: Verdicts, frequencies: Sequence[float]
) -> None:
    faults = verdicts.model.faults
    for number, seen in enumerate(signatures, 1):
        strong = strongly_seen(verdicts, [f for f in faults if f not in seen], frequencies)
        if fading := [fault for fault in faults if fault in seen - strong]:
            raise PolydiagError(
                f"Signature {number} is not strong at {_shown(frequencies)}: {listed(fading)} "
                "would fade. achievable_signatures(model, frequencies=...) lists those that are."
            )


def strong_note(verdicts: Verdicts, seen: Iterable[Faults], frequencies: Sequence[float]) -> str:
    kept, detectable = frozenset().union(*seen), verdicts.seen()
    left = [fault for fault in verdicts.model.faults if fault in detectable - kept]
    note = f"Each test sees its faults lastingly at {_shown(frequencies)}."
    return f"{note} None of them sees {listed(left)}." if left else note


def _shown(frequencies: Sequence[float]) -> str:
    return ", ".join(f"{frequency:g}" for frequency in frequencies) + " rad/s"
