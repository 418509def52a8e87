"""Checks on the names that users give to signals."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

from polydiag._support.errors import PolydiagError

MAX_NAME_LENGTH = 200


def signal_names(given: Any, key: str) -> tuple[str, ...]:
    """The names listed under `key`, as a tuple. One name may stand alone; None is no names."""
    if given is None:
        return ()
    if isinstance(given, str):
        given = [given]
    if not isinstance(given, Iterable) or isinstance(given, Mapping | set | bytes):
        raise PolydiagError(f"{key} must be a list of names, not {type(given).__name__}.")
    names = tuple(name.name if getattr(name, "is_Symbol", False) else name for name in given)
    for position, name in enumerate(names, 1):
        if not isinstance(name, str) or not name.strip():
            raise PolydiagError(f"{key}, entry {position}: {name!r} is not a name. Give text.")
        if len(name) > MAX_NAME_LENGTH:
            raise PolydiagError(
                f"{key}, entry {position}: the name is longer than the limit of "
                f"{MAX_NAME_LENGTH} characters. Shorten it."
            )
    require_distinct({key: names})
    return tuple(map(str, names))


def require_distinct(groups: Mapping[str, Iterable[str]]) -> None:
    """Refuse a name that stands twice, within a group or across groups."""
    seen: dict[str, str] = {}
    for key, names in groups.items():
        for name in names:
            if name in seen:
                places = f"twice in {key}" if seen[name] == key else f"in {seen[name]} and in {key}"
                raise PolydiagError(
                    f"The name {name!r} is repeated: it stands {places}. Rename one."
                )
            seen[name] = key


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{index + 1}" for index in range(count))


def unused_name(wanted: str, taken: Container[str]) -> str:
    """`wanted`, lengthened until it is not among `taken`."""
    while wanted in taken:
        wanted += "_"
    return wanted


def model_name(given: Any) -> str:
    if not isinstance(given, str) or len(given) > MAX_NAME_LENGTH:
        raise PolydiagError(f"name must be text of at most {MAX_NAME_LENGTH} characters.")
    return given
