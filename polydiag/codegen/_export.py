"""`export`: a whole diagnoser, decision included, as C99, a Python module or an FMU."""

import keyword
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError, require_known, warn
from polydiag._support.text import Printable
from polydiag.codegen._assembly import Assembly
from polydiag.codegen._c_monitor import CMonitor
from polydiag.codegen._fmu import fmu_bytes
from polydiag.codegen._host import runner
from polydiag.codegen._precision import fault_free_rows, single_precision_loss
from polydiag.codegen._self_test import self_test_files
from polydiag.codegen._templates import render
from polydiag.codegen._writing import write_all
from polydiag.codegen.units import python_source
from polydiag.diagnosis import Diagnoser, require_diagnoser
from polydiag.programs.kernels import FUNCTIONS

_FMI_VERSIONS = {"2": 2, "2.0": 2, "3": 3, "3.0": 3}
# A file of such a name would hide what it imports or includes.
_TAKEN_NAMES = ("math", "numpy", "typing", "string", "stdint", "stdbool", "stdlib")


@dataclass(frozen=True, repr=False)
class Export(Printable):
    """The files written, which iterating also gives, what C costs, and what float32 loses."""

    files: tuple[Path, ...]
    checks: dict[str, float]
    notes: tuple[str, ...]

    def __iter__(self) -> Iterator[Path]:
        return iter(self.files)

    def __str__(self) -> str:
        return "\n".join([f"Wrote {', '.join(map(str, self.files))}", *self.notes])


def export(
    diagnoser: Diagnoser,
    language: str,
    folder: PathLike,
    name: str = "monitor",
    *,
    precision: str = "float64",
    normal: Any = None,
    self_test: bool = False,
    fmi_version: int | str = 2,
) -> Export:
    """Write a diagnoser as code that gives the same results as its `run`.

    A file that is there already is replaced only if polydiag wrote it.

    Parameters
    ----------
    language : {"c", "python", "fmu"}
        C99 that needs only libm (``name.h`` and ``name.c``), a module that needs only numpy, or
        a co-simulation FMU.
    name : str
        Names the files, and prefixes every C identifier.
    precision : {"float64", "float32"}
        For C and the FMU. Code in float32 is run against the design on fault-free signals, with
        a warning or a refusal where the two disagree.
    normal : log or list of logs
        Fault-free signals for that, and for the test vectors. By default, those the design kept.
    self_test : bool
        For C, also write ``name_selftest.c``, with test vectors, and ``CMakeLists.txt``.
    fmi_version : {2, 3}
    """
    require_diagnoser(diagnoser)
    language = str(language).lower()
    require_known([language], ["c", "python", "fmu"], "language")
    require_known([precision], ["float64", "float32"], "precision")
    require_known([str(fmi_version)], _FMI_VERSIONS, "FMI version")
    _require_identifier(name)
    if language == "python" and precision != "float64":
        raise PolydiagError("The Python export is in float64 only. Export C for float32.")
    if self_test and language != "c":
        raise PolydiagError("The self-test comes with C only. Export C, or leave it out.")
    diagnoser.stream()  # refuses a diagnoser that cannot run
    checks, notes = dict[str, float](), list[str]()
    if diagnoser.decision.thresholds is None:
        notes.append("There are no thresholds, so this code gives residuals but never alarms.")
        warn(f"{notes[-1]} Add [noise] to the model, or give design a fault-free log as `normal`.")
    files: dict[str, Any]
    if language == "python":
        files = {f"{name}.py": _python_module(Assembly(diagnoser))}
    else:
        rows, single = fault_free_rows(diagnoser, normal), precision == "float32"
        usual = np.nanmedian(rows, axis=0) if single and rows is not None else None
        monitor = CMonitor(Assembly(diagnoser, single, usual), name)
        built = cache(partial(runner, monitor))
        if single:
            checks, found = single_precision_loss(diagnoser, rows, built)
            notes += found
        checks |= monitor.costs
        if language == "fmu":
            files = {f"{name}.fmu": fmu_bytes(monitor, _FMI_VERSIONS[str(fmi_version)], notes)}
        else:
            notes.append(monitor.costs_in_words)
            files = monitor.files(notes) | (
                self_test_files(monitor, rows, built) if self_test else {}
            )
    contents = {
        Path(folder) / file: data.encode("ascii") if isinstance(data, str) else data
        for file, data in files.items()
    }
    write_all(contents)
    return Export(tuple(contents), checks, tuple(notes))


def _require_identifier(name: Any) -> None:
    is_word = isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)
    if not is_word or keyword.iskeyword(name) or name in _TAKEN_NAMES:
        raise PolydiagError(
            f"The name {name!r:.60} cannot name files and C functions. Use up to 40 ASCII letters, "
            "digits and underscores, starting with a letter, and no keyword or module's name."
        )


def _python_module(assembly: Assembly) -> str:
    return render(
        "monitor.py.j2",
        sources=[*map(python_source, assembly.units)],
        functions=list({f.name: 0 for unit in assembly.units for f in unit.functions}),
        library=FUNCTIONS,
        **assembly.context,
    )
