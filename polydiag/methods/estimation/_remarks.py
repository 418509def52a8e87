"""What an estimate can and cannot be trusted for, in words."""

from collections.abc import Iterator, Mapping, Sequence

from polydiag._support.errors import listed, warn
from polydiag.methods.estimation._reference import UNDAMPED, Reference

_POOR, _NOT_EXACT = 0.5, 1e-4  # errors, as shares of the fault's size
_MAIN_CAUSE = 0.3


def remarks(
    name: str,
    reference: Reference,
    error: float,
    exact: bool,
    causes: Mapping[str, float],
    absent: Sequence[str],
) -> Iterator[str]:
    """Notes on one estimate, of which the grave ones are warnings too."""
    manner, discrete = _manner(reference), reference.dt is not None
    zeros = [z for z in reference.zeros if z.imag >= 0 and not (discrete and z.real < 0)]
    if exact and error < _NOT_EXACT:
        but = ", but for the plant's zeros" if zeros else ""
        yield f"The estimate of {name!r} is exact{manner}{but}."
    else:
        worst = max(causes.values())
        main = [cause for cause, size in causes.items() if size >= _MAIN_CAUSE * worst]
        sentence = (
            f"{name!r} cannot be estimated exactly. Its estimate follows it{manner} with an error "
            f"of up to {error:.3g} of its size, most of it from {listed(main)}."
        )
        yield (
            _warned(f"{sentence} Estimate fewer faults, or add a sensor.")
            if error > _POOR
            else sentence
        )
    if absent:
        yield _warned(
            f"The estimate of {name!r} assumes the absence of {listed(absent)}, which no filter "
            "can decouple as well."
        )
    for zero in dict.fromkeys(zeros):
        rate = reference.rate(zero)
        if zero == reference.rest:
            yield _warned(
                f"A constant {name!r} cannot be estimated: the plant has a zero at 0 rad/s, so the "
                "estimate follows only its changes, and then fades."
            )
        elif abs(rate.real) <= UNDAMPED * abs(rate.imag):
            yield _warned(
                f"{name!r} cannot be estimated at {rate.imag:.3g} rad/s, a zero of the plant."
            )
        else:
            yield (
                f"The plant has an unstable zero at {abs(rate):.3g} rad/s, so the estimate of "
                f"{name!r} starts the wrong way, and lags by {2 / abs(rate):.3g} s."
            )


def _warned(sentence: str) -> str:
    warn(sentence)
    return sentence


def _manner(reference: Reference) -> str:
    if reference.low_pass is None:
        return ""
    if reference.dt is not None and not reference.low_pass:
        return f", within {reference.poles.count(0)} sample(s)"
    count, rate = (
        reference.poles.count(reference.low_pass),
        -reference.rate(reference.low_pass).real,
    )
    return f" through a low-pass of order {count} at {rate:.3g} rad/s"
