"""Keeping text from becoming a formula when a CSV file is opened in a spreadsheet.

An apostrophe goes before =, +, - and @ wherever a cell may start. That includes after a
semicolon, since a spreadsheet in a decimal-comma locale splits there whatever the quotes say.
"""

import re

_START = r'((?:^|[;\t\r\n])[ "]*+)'
_FORMULA = re.compile(_START + r"(?='*+[-=+@\uff0d\uff1d\uff0b\uff20])")
_GUARD = re.compile(_START + r"'(?='*+[-=+@\uff0d\uff1d\uff0b\uff20])")


def guarded(text: str) -> str:
    return _FORMULA.sub(r"\1'", text.strip())


def unguarded(text: str) -> str:
    return _GUARD.sub(r"\1", text) if "'" in text else text
