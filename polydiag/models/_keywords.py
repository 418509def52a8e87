"""The keys of a model, and the ones that people write for them out of habit."""

from collections.abc import Collection
from typing import Any

from polydiag._support.errors import PolydiagError, suggest

_HABITS = {
    habit: key
    for key, habits in {
        "Bu": "B", "Du": "D", "Gu": "G H", "dt": "Ts Td sample_time sampling_time step",
        "unknowns": "states state variables", "outputs": "sensors measurements",
        "inputs": "actuators controls", "parameters": "params constants",
        "initial": "x0 initial_state initial_conditions", "state_space": "ss matrices",
        "transfer": "tf transfer_function", "equations": "dynamics odes", "ranges": "limits bounds",
        "input_delays": "delay delays dead_time InputDelay", "output_delays": "OutputDelay",
    }.items()
    for habit in habits.split()
}  # fmt: skip


def meant_key(key: str) -> str:
    return _HABITS.get(key, key)


def key_remedy(key: str, known: Collection[str]) -> str:
    if meant_key(key) in known:
        return f"Did you mean {meant_key(key)!r}?"
    if meant_key(key) == "unknowns" and "A" in known:
        return "Leave it out: the states of matrices are x1, x2, ..., which descriptions can name."
    return suggest(key, known)


def given_keywords(arguments: dict[str, Any], kind: str) -> dict[str, Any]:
    """What a constructor was given, from its first `locals()`. Anything `misspelt` is refused."""
    known = [key for key in arguments if key not in ("self", "misspelt")]
    for key in arguments["misspelt"]:
        raise PolydiagError(f"Unknown key {key!r} for {kind}. {key_remedy(key, known)}")
    return {key: arguments[key] for key in known if arguments[key] is not None}
