"""The format version that model files and saved diagnosers carry."""

from typing import Any

from polydiag._support.errors import PolydiagError


def checked_version(given: Any, newest: int) -> int:
    """Tell a damaged version from one that a later release wrote."""
    if type(given) is not int or given < 1:
        raise PolydiagError(
            f"the format's version number must be a whole number, such as {newest}, not "
            f"{given!r:.20}."
        )
    if given > newest:
        raise PolydiagError(
            f"the file has format {given!r:.20}, and this polydiag reads up to {newest}. "
            "Upgrade polydiag."
        )
    return given
