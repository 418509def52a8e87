"""TOML with exact numbers, refused early where it is too large or too deep to be a model."""

import re
import tomllib
import unicodedata
from decimal import Decimal, InvalidOperation
from typing import Any

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError
from polydiag.expressions import LOOK_ALIKES
from polydiag.files._text import decode

MAX_BYTES = 8 * 2**20
MAX_NESTING = 8
MAX_DIGITS = 1_000

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|'
    r"'''.*?(?:'{3,5}|\Z)|"
    r'"(?:[^"\\\n]|\\.)*+"?|'
    r"'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_BARE_SIGN = re.compile(rf"({_STRING_OR_COMMENT.pattern})|[^\x00-\x7f]", re.DOTALL)
_FENCED = re.compile(r"\s*+```\w*+ *+\n(.*)\n```\s*+", re.DOTALL)
_LONG_NUMBER = re.compile(rf"(?<!\w)\d\w{{{MAX_DIGITS}}}")
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}")
_ACCENTED_KEY = re.compile(
    r"^([ \t]*+)((?=[\w-]*?[^\x00-\x7f])[\w\u0300-\u036f-]++)([ \t]*+=)", re.M
)
_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)


def read_toml(path: PathLike, encoding: str | None = None) -> dict[str, Any]:
    """The file's tables, with floats as `Decimal`."""
    with open(path, "rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    _check_length(len(data))
    return parse_toml(decode(data, path, encoding))


def _check_length(length: int) -> None:
    if length > MAX_BYTES:
        raise PolydiagError(
            f"the file is larger than the limit of {MAX_BYTES // 2**20} MB for a model. "
            "Save large matrices as .npz or .mat."
        )


def parse_toml(text: str) -> dict[str, Any]:
    _check_length(len(text))
    if fenced := _FENCED.fullmatch(text):  # as copied from a page or a chat
        text = "\n" * text.count("\n", 0, fenced.start(1)) + fenced[1]
    if not text.isascii():  # a pasted space or minus sign outside quotes means nothing else
        text = unicodedata.normalize("NFC", text)
        text = _BARE_SIGN.sub(lambda found: found[1] or found[0].translate(LOOK_ALIKES), text)
    _check_limits(text)
    try:
        # TOML wants quotes round a key with accents, which nobody expects of a parameter's name.
        document = tomllib.loads(_ACCENTED_KEY.sub(r'\1"\2"\3', text), parse_float=_exact)
    except tomllib.TOMLDecodeError as error:
        raise PolydiagError(_explain(str(error), text)) from None
    for key, value in document.items():
        _check_values(value, key)
    return document


def _check_limits(text: str) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)

    def refuse(found: re.Match[str], problem: str) -> PolydiagError:
        line = bare.count("\n", 0, found.start()) + 1
        return PolydiagError(f"line {line}: {problem}")

    too_deep = f"nesting is deeper than the limit of {MAX_NESTING}. A matrix is a list of rows."
    if found := _LONG_NUMBER.search(bare):
        raise refuse(found, f"a number is longer than the limit of {MAX_DIGITS} digits. Round it.")
    if found := _DEEP_KEY.search(bare):
        raise refuse(found, too_deep)
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > MAX_NESTING:
            raise refuse(bracket, too_deep)


def _exact(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        raise PolydiagError(f"{text:.40} is outside the range of floating-point numbers.") from None


def _check_values(value: Any, where: str) -> None:
    """No key takes a date or a truth value, and `true` would otherwise pass for 1."""
    if isinstance(value, dict):
        for key, item in value.items():
            _check_values(item, f"{where}.{key}")
    elif isinstance(value, list):
        for item in value:
            _check_values(item, where)
    elif type(value) not in (int, str, Decimal):
        raise PolydiagError(
            f"{where}: {str(value).lower()} is neither a number nor text. Quote it if it is a name."
        )


def _explain(message: str, text: str) -> str:
    found = _POSITION.fullmatch(message)
    if found is None or found[2] is None:
        return f"this is not valid TOML: {message}. Close every bracket and quote."
    line = text.split("\n")[int(found[2]) - 1].strip()
    hints = {
        r"[“”„\u2018\u2019]": "Use straight quotes.",
        r"= *[\d.]+ *[^\W\d]+$": 'Put a value with a unit in quotes, as in dt = "100 ms".',
        r"\[[^\"#]*(;|\d +-?\d)": 'Write a matrix as a list of rows, or as "[1 2; 3 4]".',
        r"(?<![\w\"])\.\d|\d\.(?![\d\"])": "Put a digit on both sides of a decimal point.",
        r"= *[^\"'#\s][^\"'#]*[*/^(=]": "Put an expression or an equation in double quotes.",
        r"= *-?\d+,\d": "Use a decimal point, not a comma.",
    }
    hint = next(
        (hint for pattern, hint in hints.items() if re.search(pattern, line[:500])),
        "Text needs double quotes, list entries need commas, and a key may stand only once.",
    )
    return f"line {found[2]} is not valid TOML ({found[1]}): {line!r:.80}. {hint}"
