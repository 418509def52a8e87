"""Compiling C into a private temporary folder and loading it, where a compiler is present."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

_COMPILERS = ("cc", "gcc", "clang")
_SECONDS_ALLOWED = 300
# Without contraction into fused multiply-adds, C rounds exactly as Python does.
_FLAGS = ("-std=c99", "-shared", "-fPIC", "-pipe", "-w", "-ffp-contract=off", "-fno-math-errno")
_failed: set[str] = set()


def find_compiler() -> str | None:
    """That which POLYDIAG_CC names, else the usual ones. An empty POLYDIAG_CC means none."""
    chosen = os.environ.get("POLYDIAG_CC")
    found = (shutil.which(name) for name in (_COMPILERS if chosen is None else [chosen]) if name)
    return next((path for path in found if path and path not in _failed), None)


def load_library(source: str, optimize: bool) -> ctypes.CDLL | None:
    """None where there is no compiler or it fails; the caller then runs Python instead."""
    compiler = find_compiler()
    if compiler is None:
        return None
    try:
        with tempfile.TemporaryDirectory(prefix="polydiag-", ignore_cleanup_errors=True) as folder:
            code, library = Path(folder, "program.c"), Path(folder, "program.so")
            code.write_text("#include <math.h>\n" + source, encoding="ascii")
            level = "-O2" if optimize else "-O0"
            command = [compiler, level, *_FLAGS, str(code), "-o", str(library), "-lm"]
            subprocess.run(
                command, check=True, capture_output=True, stdin=subprocess.DEVNULL,
                timeout=_SECONDS_ALLOWED,
            )  # fmt: skip
            return ctypes.CDLL(str(library))
    except (OSError, subprocess.SubprocessError):
        _failed.add(compiler)
        return None
