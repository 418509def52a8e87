"""Plain-text layout for results that print well in a terminal and a notebook."""

from collections.abc import Iterable, Sequence
from html import escape


class Printable:
    """Shows `__str__` at the prompt and in a notebook. Dataclasses need `repr=False`."""

    def __str__(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def printable(name: object) -> str:
    """A user's name with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def abridged(texts: Iterable[str], most: int | None) -> str:
    """The first `most`, joined by commas, and how many more there are."""
    every = list(texts)
    rest = len(every) - len(every[:most])
    return ", ".join(every[:most]) + (f" and {rest} more" if rest else "")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Left-aligned columns; floats get four significant digits."""
    cells = [
        [f"{cell:.4g}" if isinstance(cell, float) else printable(cell) for cell in row]
        for row in [header, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in cells
    )
