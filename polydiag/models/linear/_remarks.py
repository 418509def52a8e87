"""What a model in matrices is warned of: it can be used, but is probably not what was meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import listed
from polydiag.models._matrix import Matrix

_MOST_STATES = 500


def entering_nowhere(
    given: Mapping[str, Any], names: Mapping[str, tuple[str, ...]], added: Mapping[str, str]
) -> Iterator[str]:
    """A sentence for each group of signals that is named, but has no matrix."""
    for key, role in (("inputs", "u"), ("disturbances", "d"), ("faults", "f")):
        idle = [name for name in names[key] if name not in added]
        if idle and not given.keys() & {letter + role for letter in "BDG"}:
            matrices = f"G{role}" if given.keys() & {"Gu", "Gd", "Gf"} else f"B{role} or D{role}"
            other = ', or write faults = "all" or names such as f_<signal>' if role == "f" else ""
            yield f"{listed(idle)}, declared in {key}, enter(s) nowhere. Give {matrices}{other}."


def looking_continuous(given: Mapping[str, Any], A: Floats) -> Iterator[str]:
    """A sentence on a discrete A whose poles are where a continuous plant's would be.

    Sampling maps a pole p to exp(p dt), which lies to the right unless it rings near the Nyquist
    frequency, unstable or not. So poles all to the left, or centred there and far out, are suspect.
    """
    is_computed = isinstance(given.get("A"), Matrix | None)
    if given.get("dt") is None or is_computed or not 0 < len(A) <= _MOST_STATES:
        return
    poles = np.linalg.eigvals(A)
    slack = 1e-4 * np.abs(poles).max()
    to_the_left = poles.real.max() <= slack and (
        poles.real.min() < -1e-4 or abs(poles).max() > 1.01
    )
    if to_the_left or (poles.real.mean() <= slack and poles.real.min() < -2):
        yield (
            "With dt, A is taken as discrete, but its poles lie where those of a continuous plant "
            "do and those of a sampled one do not. If the matrices are continuous, leave dt out "
            "of the model and give it to design or simulate."
        )
