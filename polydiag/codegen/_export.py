"""`export`: a whole diagnoser, decision included, as C99 or as a Python module."""

import keyword
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from polydiag._support.atomic import PathLike, replacing
from polydiag._support.errors import PolydiagError, require_known, warn
from polydiag._support.text import Printable
from polydiag.codegen._fragment import Target, render
from polydiag.codegen._precision import single_precision_loss
from polydiag.diagnosis import Diagnoser, require_diagnoser
from polydiag.diagnosis.decision import LARGEST_RESIDUAL, TIE_IN_COST, TIE_IN_ENERGY, ceilings
from polydiag.diagnosis.generators import Generator
from polydiag.diagnosis.signals import LARGEST_SIGNAL

_C_TYPES = {"float64": "double", "float32": "float"}
_LARGEST_SINGLE_RESIDUAL = 1e12
_TAKEN_NAMES = ("math", "numpy", "typing")  # a file of such a name would hide what it imports


@dataclass(frozen=True, repr=False)
class Export(Printable):
    """The files written, which iterating also gives, and what float32 was measured to lose."""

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
) -> Export:
    """Write a diagnoser as source code that gives the same results as its `run`.

    Parameters
    ----------
    language : {"c", "python"}
        C99 that needs only libm (``name.h`` and ``name.c``), or a module that needs only numpy.
    name : str
        Names the files, and prefixes every C identifier.
    precision : {"float64", "float32"}
        For C. With float32 the result reports the decoupling that is lost.
    """
    require_diagnoser(diagnoser)
    language = str(language).lower()
    require_known([language], ["c", "python"], "language")
    require_known([precision], _C_TYPES, "precision")
    _require_identifier(name)
    if language == "python" and precision != "float64":
        raise PolydiagError("The Python export is in float64 only. Export C for float32.")
    diagnoser.stream()  # refuses a diagnoser that cannot run
    checks, notes = single_precision_loss(diagnoser) if precision == "float32" else ({}, [])
    if diagnoser.decision.thresholds is None:
        notes.append("There are no thresholds, so this code gives residuals but never alarms.")
        warn(f"{notes[-1]} Add [noise] to the model, or give design a fault-free log as `normal`.")
    if language == "c":
        sources = _c_sources(diagnoser, Target(name, _C_TYPES[precision]), notes)
    else:
        sources = {f"{name}.py": _python_source(diagnoser)}
    paths = tuple(Path(folder) / file for file in sources)
    with ExitStack() as all_or_none:
        for path, source in zip(paths, sources.values(), strict=True):
            all_or_none.enter_context(replacing(path)).write_text(source, "ascii", newline="\n")
    return Export(paths, checks, tuple(notes))


def _require_identifier(name: Any) -> None:
    is_word = isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)
    if not is_word or keyword.iskeyword(name) or name in _TAKEN_NAMES:
        raise PolydiagError(
            f"The name {name!r:.60} cannot name files and C functions. Use up to 40 ASCII letters, "
            "digits and underscores, starting with a letter, and no keyword or module's name."
        )


def _emitter(generator: Generator) -> ModuleType:
    return import_module(f"polydiag.codegen._{generator.kind}")


def _c_sources(diagnoser: Diagnoser, target: Target, notes: list[str]) -> dict[str, str]:
    fragments = [
        _emitter(generator).c_fragment(generator, Target(f"{target.prefix}_g{index}", target.real))
        for index, generator in enumerate(diagnoser.generators)
    ]
    context = _context(diagnoser) | {"fragments": fragments, "notes": notes}
    if target.real == "float":
        context |= {"largest_residual": _LARGEST_SINGLE_RESIDUAL, "ties": (1e-5, 1e-9)}
    return {
        f"{target.prefix}.{suffix}": render(f"monitor.{suffix}.j2", target, **context)
        for suffix in "hc"
    }


def _python_source(diagnoser: Diagnoser) -> str:
    fragments = [
        _emitter(generator).python_fragment(generator, f"_Generator{index}")
        for index, generator in enumerate(diagnoser.generators)
    ]
    return render("monitor.py.j2", fragments=fragments, **_context(diagnoser))


def _context(diagnoser: Diagnoser) -> dict[str, Any]:
    decision, ranking = diagnoser.decision, diagnoser.decision.order_of_faults
    columns = [[diagnoser.signals.index(name) for name in g.signals] for g in diagnoser.generators]
    firsts = np.cumsum([0, *(len(g.residuals) for g in diagnoser.generators)]).tolist()
    rows = [np.c_[h.matrix, h.center, h.weights] for h in ranking.hypotheses if len(h.matrix)]
    return {
        "d": diagnoser,
        "decision": decision,
        "ranking": ranking,
        "decided": decision.thresholds is not None,
        "rule": type(decision.rule).__name__,
        "wiring": list(zip(columns, firsts, strict=False)),
        "test_table": np.array([(t.first, t.size, t.one_sided) for t in decision.tests], dtype=int),
        "ceilings": None if decision.thresholds is None else ceilings(decision.thresholds),
        "rows": np.vstack(rows) if rows else [],
        "ties": (TIE_IN_COST, TIE_IN_ENERGY),
        "largest_signal": LARGEST_SIGNAL,
        "largest_residual": LARGEST_RESIDUAL,
    }
