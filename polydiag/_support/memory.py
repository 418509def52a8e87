"""How much memory this process may use, so that work too large is refused before it starts."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_UNKNOWN = 16 * 2**30


def memory_limit() -> int:
    """In bytes: the least of the machine's memory, the process's limit and its container's."""
    if sys.platform == "win32":
        return _UNKNOWN
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text("ascii")))
    return min((limit for limit in limits if limit > 0), default=_UNKNOWN)
