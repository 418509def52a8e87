"""Numbers as loggers and spreadsheets spell them, each read to the nearest double."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from polydiag.files.logs.tables._options import option
from polydiag.files.logs.tables._timestamps import BadCell

MISSING = frozenset(
    {"", "-", "--", "---", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nat", "null", "none"}
    | {
        f"{sign}{nan}"
        for sign in ("", "-", "+")
        for nan in ("nan", "nan(ind)", "1.#ind", "1.#qnan")
    }
)
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + "inf")
    for sign in ("", "-", "+")
    for word in ("inf", "infinity", "1.#inf")
}
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?:(?P<plain>\d++(?:[.,]\d*+)?|[.,]\d++)"
    r"|(?P<grouped>[1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*+"
    r"(?:(?!(?P=group))[.,]\d*+)?))"
    r"(?:[eEdDqQ](?P<exponent>[-+]?\d++))?",
    re.A,
)
_FORTRAN_WITHOUT_LETTER = re.compile(r"([-+]?\d?\.\d+)([-+][1-3]\d\d)", re.A)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.A)  # 1,234: decimals or thousands
_ONES = str.maketrans("23456789", "1" * 8)
_LATER_ZERO = re.compile(r"0(?<=\d0)")
_ALL_PLAIN = re.compile(
    r"(?: *+[-+]?\d{1,99}+(?:[.,]\d{0,99}+)?(?:[eE][-+]?\d{1,9}+)? *+\0)++", re.A
)
_OTHER_MARK = {".": ",", ",": "."}


def _tidy(cell: str) -> str:
    if not cell.isascii():
        typographic = {0x2212: "-", 0x2013: "-", 0x2019: "'", 0xA0: " ", 0x202F: " ", 0xFEFF: ""}
        cell = cell.translate(typographic)
        if all(unicodedata.east_asian_width(c) == "F" or c.isascii() for c in cell):
            cell = unicodedata.normalize("NFKC", cell)
    cell = cell.strip()
    if cell[-4:-3] in "+-" and (found := _FORTRAN_WITHOUT_LETTER.fullmatch(cell)):
        return f"{found[1]}e{found[2]}"
    return cell


def is_number(cell: str) -> bool:
    tidy = _tidy(cell)
    return bool(_NUMBER.fullmatch(tidy)) or tidy.lower() in _WORDS


def all_plain(cells: Sequence[str]) -> bool:
    return bool(_ALL_PLAIN.fullmatch("\0".join([*cells, ""])))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell uses in a way that only a decimal mark can be used."""
    marks = set()
    # Only the places of digits matter, and few cells differ in those.
    shapes = _LATER_ZERO.sub("1", "\0".join(cells).translate(_ONES))
    for cell in map(_tidy, set(shapes.split("\0"))):
        if (found := _NUMBER.fullmatch(cell)) and not _EITHER.fullmatch(cell):
            marks |= set(cell) & {".", ","} - {found["group"]}
            if found["group"] in _OTHER_MARK:
                marks.add(_OTHER_MARK[found["group"]])
    return marks


def number(cell: str, mark: str, stated: bool) -> float:
    """Read a cell. `mark` matters only for the likes of 1,234, and `stated` says a user gave it."""
    tidy = _tidy(cell)
    found = _NUMBER.fullmatch(tidy)
    if found is None:
        if tidy.lower() in _WORDS:
            return _WORDS[tidy.lower()]
        raise BadCell(
            cell,
            f"is not a number. Correct it, give {option('missing', [cell.strip()[:40]])} if it "
            f"marks a missing value, or name the column in {option('text')}.",
        )
    digits = found["plain"] or found["grouped"].replace(found["group"], "")
    if (either := _EITHER.fullmatch(tidy)) and either[1] != mark:
        if not stated:
            raise BadCell(
                cell,
                f"may have a decimal mark or a thousands separator. Give "
                f"{option('decimal', ',')} or {option('decimal', '.')}.",
            )
        digits = digits.replace(either[1], "")
    return float(f"{found['sign']}{digits.replace(',', '.')}e{found['exponent'] or 0}")
