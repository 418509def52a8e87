"""Numbers, and users' names and text, in the forms that are safe in C."""

import keyword
import re
import textwrap
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.errors import PolydiagError

WIDTH = 100
_LONGEST_NAME = 24  # with its prefixes, a name must differ from others in its first 63 letters
_C_KEYWORDS = (
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|"
    "inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|"
    "union|unsigned|void|volatile|while|main|bool|true|false|NAN|INFINITY|HUGE_VAL|signbit|"
    "fpclassify|is(nan|inf|finite|normal)"
)
# Also what C++, headers and compilers take for themselves, and what looks like a macro.
_TAKEN = re.compile(
    f"{_C_KEYWORDS}|self|asm|typeof|class|new|delete|this|template|private|public|"
    "protected|operator|friend|virtual|namespace|using|try|catch|throw|explicit|export|mutable|"
    "typename|xor|compl|linux|unix|i386|errno|complex|near|far|I|std(in|out|err)|signgam|"
    "math_errhandling|mem(set|cpy|move|cmp|chr)|is(less|greater|unordered).*|[a-z0-9_]{4,}_t|M_.*|"
    "[A-Z][A-Z_]{2}[A-Z0-9_]*|U?INT[0-9_].*|"
    "(a?(sin|cos|tan)h?|atan2|exp2?|log(2|10)?|pow|sqrt|fabs|floor|ceil|round|fmin|fmax|erf)[fl]?"
)
_SIGNS = {"\N{DEGREE SIGN}": "deg", "\N{GREEK SMALL LETTER MU}": "u", "\N{MIDDLE DOT}": "."}


class Precision(NamedTuple):
    """C's floating-point type, "double" or "float"."""

    real: str = "double"

    @property
    def single(self) -> bool:
        return self.real == "float"

    @property
    def suffix(self) -> str:
        """What marks literals and libm functions of this type."""
        return "f" * self.single

    def literal(self, value: float) -> str:
        if not self.single:
            return repr(float(value))
        if abs(value) > float(np.finfo(np.float32).max):
            raise PolydiagError(f"The coefficient {value:g} overflows float32. Export in float64.")
        flushed = np.float32(value if abs(value) >= np.finfo(np.float32).tiny else 0)
        return f"{float(str(flushed))!r}f"

    def initializer(self, values: Any, indent: int = 0) -> str:
        """An array in braces. Integers stay whole numbers."""
        array, margin = np.asarray(values), " " * (indent + 4)
        if array.ndim > 1:
            body = ",\n".join(margin + self.initializer(row, indent + 4) for row in array)
        else:
            spell = self.literal if array.dtype.kind == "f" else str
            body = ", ".join(map(spell, array.tolist()))
            if len(body) <= (40 if not indent else WIDTH - 8 - indent):
                return f"{{{body}}}"
            body = wrapped(body, margin, margin)
        return f"{{\n{body}\n{' ' * indent}}}"


class Names:
    """Hands out identifiers that resemble the given text, each once."""

    def __init__(self, taken: Iterable[str] = (), prefix: str = "") -> None:
        """Identifiers that begin with `prefix`, in either case, are someone else's."""
        self._taken, self._prefix = set(taken), prefix and f"{prefix.lower()}_"

    def whole(self, text: str) -> str:
        """One that stands by itself."""
        name = identifier(text)
        if not name[0].isalpha() or (self._prefix and name.lower().startswith(self._prefix)):
            name = f"{'w' if self._prefix == 'v_' else 'v'}_{name}"
        return self._unique(
            f"{name}_v" if _TAKEN.fullmatch(name) or keyword.iskeyword(name) else name
        )

    def ending(self, text: str) -> str:
        """One that is to follow a prefix."""
        return self._unique(identifier(text))

    def _unique(self, name: str) -> str:
        found, count = name, 1
        while found in self._taken:
            count += 1
            found = f"{name}_{count}"
        self._taken.add(found)
        return found


def identifier(text: str) -> str:
    return "_".join(re.findall("[A-Za-z0-9]+", _ascii(text)))[:_LONGEST_NAME].rstrip("_") or "x"


def require_linkable(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name) or re.fullmatch(
        f"{_C_KEYWORDS}|self", name
    ):
        raise PolydiagError(
            f"The external function {name!r:.70} is linked by its name, which C does not "
            "allow. Rename it with ASCII letters, digits and underscores, and no keyword."
        )


def c_comment(text: str) -> str:
    """One line that can neither end a comment nor start one, nor join the next line."""
    plain = re.sub(r"[^ -~]|\\", " ", _ascii(text))
    return re.sub(r"(?<=/)(?=[*/])|(?<=\*)(?=/)|(?<=\?)(?=\?)", " ", plain).rstrip()


def c_string(text: str) -> str:
    """A literal in UTF-8. It is closed after each octal escape, which cannot then run on."""
    plain = b" _-+.,:;()[]=#@&<>'!|"
    spelt = (
        chr(b) if bytes([b]).isalnum() or b in plain else f'\\{b:03o}" "'
        for b in text.encode(errors="replace")
    )
    return f'"{"".join(spelt)}"'.removesuffix(' ""')


def wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=later,
        break_on_hyphens=False, break_long_words=False,
    )  # fmt: skip


def _ascii(text: str) -> str:
    """Accents are dropped and Greek letters spelt out; other characters become their codes."""

    def spelt(letter: str) -> str:
        if letter.isascii() or letter in _SIGNS or unicodedata.combining(letter):
            return letter if letter.isascii() else _SIGNS.get(letter, "")
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"]:
            return words[-1].title() if letter.isupper() else words[-1].lower()
        return f"u{ord(letter):04x}"

    return "".join(map(spelt, unicodedata.normalize("NFKD", text)))
