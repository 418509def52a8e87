"""Building and running exported C on this computer, where it has a compiler."""

import ctypes
import math
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.codegen._c_monitor import CMonitor
from polydiag.codegen._templates import render

_COMPILERS = ("cc", "gcc", "clang")
_SECONDS_ALLOWED = 300


class NotBuilt(Exception):
    """Its message says why, as the end of a sentence."""


class Run(NamedTuple):
    """A row per sample. `likeliest` is the first number of the diagnosis, or -1."""

    ready: Flags
    alarm: Flags
    likeliest: Indices
    residuals: Floats


def shared_library(files: Mapping[str, str], main: str, flags: Sequence[str]) -> bytes:
    """`main` is the one file to compile. The variable CC may name the compiler."""
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    found = next(filter(None, map(shutil.which, chosen[:1] or _COMPILERS)), None)
    if found is None:
        raise NotBuilt("no C compiler was found")
    command = [
        found,
        *chosen[1:],
        "-std=c99",
        "-shared",
        "-fPIC",
        *flags,
        main,
        "-o",
        "built",
        "-lm",
    ]
    with tempfile.TemporaryDirectory(prefix="polydiag-") as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, "ascii")
        try:
            subprocess.run(
                command, cwd=folder, check=True, capture_output=True, stdin=subprocess.DEVNULL,
                timeout=_SECONDS_ALLOWED,
            )  # fmt: skip
            return next(Path(folder).glob("built*")).read_bytes()
        except (OSError, subprocess.SubprocessError, StopIteration) as error:
            said = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()
            raise NotBuilt(f"{found} failed ({said[:200] or error})") from None


def runner(monitor: CMonitor) -> Callable[[Floats], Run]:
    """A function that takes the compiled code through rows of signals, from a fresh start."""
    files = monitor.files() | {"on.host.c": render("on_host.c.j2", **monitor.context)}
    content = shared_library(files, "on.host.c", ["-O1"])
    with tempfile.TemporaryDirectory(prefix="polydiag-", ignore_cleanup_errors=True) as folder:
        (path := Path(folder, "monitor.library")).write_bytes(content)
        try:
            function = ctypes.CDLL(str(path))[f"{monitor.name}_run_all"]
        except OSError as error:
            raise NotBuilt(f"what the compiler built does not load here ({error})") from None
    known = {f.name: f.python for u in monitor.assembly.units for f in u.functions}
    if absent := [name for name in monitor.externals if known[name] is None]:
        raise NotBuilt(f"the external function {absent[0]!r} has no Python code")
    callbacks = [_callback(known[name], count) for name, count in monitor.externals.items()]

    def run(rows: Floats) -> Run:
        with np.errstate(over="ignore"):
            given = np.ascontiguousarray(rows, "float32" if monitor.precision.single else float)
        found = np.zeros((len(rows), 3 + len(monitor.assembly.diagnoser.residuals)))
        function(given.ctypes, ctypes.c_long(len(rows)), found.ctypes, *callbacks)
        return Run(found[:, 0] == 1, found[:, 1] == 1, found[:, 2].astype(np.intp), found[:, 3:])

    return run


def _callback(function: Any, count: int) -> Any:
    def guarded(*arguments: float) -> float:
        try:
            return float(function(*arguments))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    return ctypes.CFUNCTYPE(*[ctypes.c_double] * (1 + count))(guarded)
