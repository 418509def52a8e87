"""Diagnosers saved as versioned JSON. Numbers are written in full, so they do not change."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from polydiag._support.atomic import PathLike, write_text
from polydiag._support.errors import PolydiagError, require_known
from polydiag.diagnosis import Diagnoser, require_diagnoser
from polydiag.files._text import decode, reading
from polydiag.files._versions import checked_version

FORMAT, VERSION = "polydiag diagnoser", 4  # each version only adds entries that have defaults
_OTHER_FORMATS = [
    ".c",
    ".h",
    ".py",
    ".fmu",
    ".png",
    ".svg",
    ".pdf",
    ".jpg",
    ".html",
    ".csv",
    ".xlsx",
    ".mat",
    ".npz",
    ".toml",
    ".yaml",
]
MAX_BYTES = 256 * 2**20


def save(diagnoser: Diagnoser, path: PathLike) -> Path:
    """Write a diagnoser to a JSON file that every later release can read."""
    require_diagnoser(diagnoser)
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise PolydiagError(
            f"{path}: a diagnoser is saved as JSON, so name the file .json. For source code use "
            "export, and for a picture plot."
        )
    data = {"format": FORMAT, "version": VERSION, **diagnoser.to_dict()}
    try:
        lines = [f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in data.items()]
    except (TypeError, ValueError) as error:
        raise PolydiagError(f"This diagnoser cannot be saved: {error}.") from None
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    _require_size(len(text))
    return write_text(path, text)


def load_diagnoser(
    path: PathLike, *, functions: Mapping[str, Callable[..., float]] | None = None
) -> Diagnoser:
    """Read a diagnoser that `save` wrote. Nothing in the file is executed.

    A file holds no code, so Python functions that the model called are given as `functions`.
    """
    diagnoser = _read(path)
    others = diagnoser.companion.generators if diagnoser.companion else ()
    require_known(functions or (), _called([*diagnoser.generators, *others]), "function")
    return _bound(diagnoser, functions) if functions else diagnoser


def _bound(diagnoser: Diagnoser, functions: Mapping[str, Callable[..., float]]) -> Diagnoser:
    def bound(generator: Any) -> Any:
        own = {name: functions[name] for name in _called([generator]) if name in functions}
        return generator.bind(own) if own else generator

    companion = diagnoser.companion and _bound(diagnoser.companion, functions)
    generators = tuple(map(bound, diagnoser.generators))
    return replace(diagnoser, generators=generators, companion=companion)


def _called(generators: Iterable[Any]) -> list[str]:
    return sorted({name for item in generators for name in getattr(item, "functions", ())})


def _read(path: PathLike) -> Diagnoser:
    with reading(path):
        with open(path, "rb") as file:
            _require_size(Path(path).stat().st_size)
            content = file.read(MAX_BYTES + 1)
        _require_size(len(content))
        data = _parsed(decode(content, path))
        try:
            return Diagnoser.from_dict(data)
        except KeyError as error:
            cause = f"the entry {error} is missing"
        except (TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
            cause = str(error).rstrip(".")
        raise PolydiagError(f"this diagnoser is damaged: {cause}. Save it again.")


def _require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise PolydiagError(f"a saved diagnoser may take {MAX_BYTES >> 20} MiB, and this is more.")


def _parsed(text: str) -> dict[str, Any]:
    remedy = "Give a file that polydiag.save, `polydiag design` or `polydiag fit` wrote."
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise PolydiagError(f"this is not a saved diagnoser ({error}). {remedy}") from None
    if not isinstance(data, dict) or data.pop("format", None) != FORMAT:
        raise PolydiagError(f"this is JSON, but not a saved diagnoser. {remedy}")
    checked_version(data.pop("version", None), VERSION)
    return data
