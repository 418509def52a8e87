"""The keys of a model, and the ones that people write for them out of habit."""

from collections.abc import Collection, Iterable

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


def require_keywords(keys: Iterable[str], known: Collection[str], kind: str) -> None:
    for key in keys:
        if key not in known:
            raise PolydiagError(f"Unknown key {key!r} for {kind}. {key_remedy(key, known)}")
