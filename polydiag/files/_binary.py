"""What readers of binary files share: their libraries, those libraries' errors, and a limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from polydiag._support.errors import PolydiagError

MAX_UNPACKED_BYTES = 2**31


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Libraries raise all manner of errors on a damaged file; the user needs just one."""
    try:
        yield
    except PolydiagError:
        raise
    except Exception as error:
        raise PolydiagError(
            f"this is not a readable {kind} file ({error!s:.150}). Save it again."
        ) from error


def library(name: str, extra: str, user: str = "this format") -> Any:
    """Import what only the `user` needs, or name the extra that installs it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise PolydiagError(
            f"{user} needs {name}: pip install 'polydiag[{extra}]' ({error!s:.100})."
        ) from None


def require_unpacked_size(size: int, limit: int = MAX_UNPACKED_BYTES) -> None:
    if size > limit:
        raise PolydiagError(
            f"unpacked, it is larger than the limit of {limit // 2**20:,} MB. Save only what is "
            "needed; a long log can be CSV or Parquet, which have no limit."
        )
