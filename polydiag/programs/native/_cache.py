"""Machine code kept on disk, so that only the first process on a machine waits for the compiler.

It lives in the user's cache folder, or in POLYDIAG_CACHE; an empty value keeps nothing. Only
polydiag's own algorithms are kept, at most with a design's sizes and pattern of zeros, and never
its equations or numbers. The oldest files make room for new ones.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from polydiag._support.atomic import replacing
from polydiag._support.errors import PolydiagError

_MOST_FILES = 500  # of 3 to 60 kB


def kept(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gave for this key before. A damaged file, or none, means making it again."""
    folder = _folder()
    if folder is None:
        return make()
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.o"
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    code = make()
    with suppress(OSError, PolydiagError), replacing(path) as temporary:
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
    with suppress(OSError):
        own = folder.glob("[0-9a-f]" * 32 + ".o")
        for old in sorted(own, key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
    return code


def _folder() -> Path | None:
    """None also for a folder that others may write to, since its code is run."""
    chosen = os.environ.get("POLYDIAG_CACHE")
    with suppress(OSError, RuntimeError):
        base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(base, "polydiag") if chosen is None else Path(chosen)
        if chosen != "":
            folder.mkdir(0o700, parents=True, exist_ok=True)
            found = folder.stat()
            if os.name != "posix" or (found.st_uid == os.getuid() and not found.st_mode & 0o022):
                return folder
    return None
