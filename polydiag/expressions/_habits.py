"""What people bring to an expression from papers, Python and MATLAB, and what to write instead."""

import re
from collections.abc import Collection

# Pasted look-alikes. Each becomes one character, so that columns in messages still hold.
LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\xd7\xb7\u22c5\u2217", "*")
    | dict.fromkeys("\xa0\u2007\u2009\u200b\u202f\ufeff", " ")
    | {"\xf7": "/"}
)
LIBRARY = r"(?:np|numpy|math|sp|sympy)\."

_NAME = r"[^\W\d]\w*"
_CALL = re.compile(rf"(?:{LIBRARY})?({_NAME})\s*(\(\s*[tk]\s*([-+][^()]*)?\)|\()")
_DERIVATIVES = [
    re.compile(pattern.replace("X", f"(?P<x>{_NAME})"))
    for pattern in (
        r"d\^?(?P<second>[2²])X\s*/\s*dt",
        r"d\s*/\s*dt\s*[ (]\s*X",
        r"(?:diff|Derivative|derivative|deriv|Der|DER|dot|ddt|d_dt|d|D)\s*\(\s*X",
        r"d_?X(?:\(t\))?\s*/\s*dt\b",
        r"X(?P<second>''|_ddot\b)",
        r"X(?:['\u2032\u2019\u0307]|_?(?:dot|prime)\b)",
        r"d_?X_?dt\b",
        r"(?:d|dot|der)_?X\b",
        r"X_(?:dot|prime)\b",
        r"d_?X_dt\b",
    )
]
_FUNCTIONS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("where", "Piecewise", "piecewise", "iif"), "if(condition, a, b)"),
    **dict.fromkeys(("clip", "clamp", "sat", "saturate", "limit"), "min(max(x, low), high)"),
    **dict.fromkeys(("heaviside", "Heaviside", "step"), "if(x > 0, 1, 0)"),
    **dict.fromkeys(("interp", "interp1", "lookup"), "a table under [functions]"),
    "maximum": "max", "minimum": "min", "fabs": "abs", "power": "pow", "sgn": "sign",
    "log2": "log(x)/log(2)", "square": "x^2", "cbrt": "x^(1/3)", "hypot": "sqrt(x^2 + y^2)",
}  # fmt: skip
_OTHERS = [
    (r"e\s*(\^|\*\*)", "Write exp(x) for e^x."),
    (r"\w*[²³]", "Write a power with ^, as in x^2."),
    (r"\.[*/^]", "Leave out the dot: everything here is a single number."),
    (r"(?<=\d),\d", "Use a decimal point, not a comma."),
    (r"&|\||~(?!=)|!(?!=)", "Write and, or and not."),
    (r"[≤≥≠]|~=", "Write <=, >= or !=."),
    (r"[\[{]", "Use round brackets."),
    (r"[;#%]", "Leave that out. A comment goes after the closing quote, following #."),
]


def correction(text: str, starts: Collection[int], names: Collection[str], dynamic: bool) -> str:
    """Advice for a known habit at one of `starts`, else "". `dynamic` says that `der` exists."""
    for start in starts:
        for pattern in _DERIVATIVES if dynamic else ():
            if (found := pattern.match(text, start)) and found["x"] in names:
                if found[0] in names:
                    break
                rate = f"der({found['x']})"
                return f"Write {f'der({rate})' if found.groupdict().get('second') else rate}."
    start = max(starts)
    if call := _CALL.match(text, start):
        if call[1] in names and call[3]:
            return "Equations take no shifts in time. Use der, or give dead time to a LinearModel."
        if call[1] in names and call[2] != "(":
            return f"Write just {call[1]}: every variable depends on time."
        if call[1] in _FUNCTIONS:
            return f"Use {_FUNCTIONS[call[1]]}."
    return next((advice for habit, advice in _OTHERS if re.compile(habit).match(text, start)), "")
