"""A name for each of a file's channels, and which of them to read."""

from collections import Counter
from collections.abc import Iterable, Sequence

from polydiag._support.errors import PolydiagError, listed, suggest
from polydiag.diagnosis.signals import folded
from polydiag.files._binary import MAX_UNPACKED_BYTES
from polydiag.files.logs.tables import LogOptions, option


def distinct_names(channels: Sequence[tuple[str, str]]) -> list[str]:
    """From (group, name). A repeated name becomes `group.name`, and is numbered if that repeats."""
    counts = Counter(name for _, name in channels)
    counts["time"] += 1  # the log's own
    taken = {"time", *(name for name in counts if counts[name] == 1)}
    names = []
    for group, name in channels:
        if counts[name] > 1:
            stem, number = f"{group}.{name}" if group else name, 1
            name = stem
            while name in taken:
                name = f"{stem}.{(number := number + 1)}"
            taken.add(name)
        names.append(name)
    return names


def chosen(names: Sequence[str], options: LogOptions, groups: Sequence[str] = ()) -> list[int]:
    """The places in `names` of the channels asked for, by their own names, new names or groups."""
    if not options.channels:
        return list(range(len(names)))
    renamed = options.columns or {}
    former = {folded(new): old for old, new in renamed.items()}
    places = set()
    for asked in [*(former.get(folded(name), name) for name in options.channels), *renamed]:
        found = _matches(asked, names, groups)
        if not found and folded(asked) != "time":
            alike = [name for name in names if f".{folded(asked)}." in f".{folded(name)}."]
            hint = f"Did you mean one of {listed(alike)}?" if alike else suggest(asked, names)
            raise PolydiagError(
                f"there is no channel {asked!r} in it. {hint} To read one under another name, "
                "give columns (--column)."
            )
        places.update(found)
    return sorted(places)


def _matches(asked: str, names: Sequence[str], groups: Sequence[str]) -> list[int]:
    if asked in names:
        return [names.index(asked)]
    key = folded(asked)
    return [k for k, name in enumerate(names) if folded(name) == key] or sorted(
        {k for k, name in enumerate(names) if folded(name).startswith((f"{key}.", f"{key}["))}
        | {k for k, group in enumerate(groups) if folded(group) == key}
    )


def require_room(counts: Iterable[int]) -> None:
    """Refuse, before they are read, channels with more samples than memory should hold."""
    if (total := sum(counts)) > (limit := MAX_UNPACKED_BYTES // 8):
        raise PolydiagError(
            f"its channels hold {total:,} values, and the limit is {limit:,}. "
            f"Name those that are needed in {option('channels')}."
        )
