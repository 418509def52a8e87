"""Arguments that several commands share, and what they print."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.errors import PolydiagError


def _seconds(text: str) -> float:
    from polydiag.expressions import sample_time

    try:
        return float(sample_time(text) or 0)
    except PolydiagError as error:
        raise typer.BadParameter(str(error)) from None


Model = Annotated[Path, typer.Argument(help="A model file: .toml, .mat or .npz.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Dt = Annotated[
    float | None,
    typer.Option(
        parser=_seconds, metavar="TIME", help="Sample time of a continuous model: 0.1, or 100ms."
    ),
]
FalseAlarm = Annotated[
    Any,
    typer.Option(
        parser=lambda text: _number_or_text(text),
        metavar="RATE",
        help="Probability of an alarm per fault-free sample, or false events as in 1/day.",
    ),
]
Method = Annotated[str | None, typer.Option(help="By default the best for the kind of model.")]
Rule = Annotated[str | None, typer.Option(help="instant (default), cusum, or k-of-n as in 3-of-5.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same numbers.")]
Normal = Annotated[
    list[Path] | None, typer.Option(metavar="LOG", help="A fault-free log. Repeatable.")
]
Faulty = Annotated[
    list[str] | None, typer.Option(metavar="FAULT=LOG", help="A log with this fault. Repeatable.")
]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="NAME=VALUE", help="An option, as in Python. Repeatable."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override the model file, as in faults=all or noise.R=0.01. Repeatable.",
    ),
]


def output(what: str) -> Any:
    return typer.Option("--output", "-o", metavar="PATH", help=what)


def pairs(texts: Iterable[str] | None, flag: str) -> list[tuple[str, str]]:
    found = [text.partition("=") for text in texts or ()]
    for name, equals, value in found:
        if not (name.strip() and equals and value.strip()):
            raise PolydiagError(f"{flag} {name + equals + value!r} is not of the form NAME=VALUE.")
    return [(name.strip(), value.strip()) for name, _, value in found]


def values(texts: Iterable[str] | None, flag: str) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is JSON where it can be read so, and otherwise text."""
    return {name: _value(text) for name, text in pairs(texts, flag)}


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except (ValueError, RecursionError):
        return text


def method_options(texts: Iterable[str] | None, taken: Iterable[str]) -> dict[str, Any]:
    options = {name.replace("-", "_"): value for name, value in values(texts, "--option").items()}
    for name in options.keys() & set(taken):
        raise PolydiagError(f"--option cannot set {name}: the command has its own argument for it.")
    return options


def read_model(path: Path, settings: Iterable[str] | None) -> Any:
    from polydiag.files.models import load_model

    return load_model(path, **values(settings, "--set"))


def read_logs(
    normal: Iterable[Path] | None,
    faulty: Iterable[str] | None,
    log_options: Mapping[str, Any],
    needed: Iterable[str] = (),
) -> tuple[list[Any] | None, dict[str, Any] | None]:
    """`needed` spares reading a logger's other channels, whose rates would set the rows."""
    from polydiag.files.logs import read_needed

    def read(path: Any) -> Any:
        return read_needed(path, list(needed), **log_options)

    by_fault: dict[str, list[Any]] = {}
    for fault, path in pairs(faulty, "--faulty"):
        by_fault.setdefault(fault, []).append(read(path))
    return [read(path) for path in normal or ()] or None, by_fault or None


def protect(
    outputs: Iterable[Any], inputs: Iterable[Any], faulty: Iterable[str] | None = ()
) -> None:
    """Refuse to write over a file that the command reads."""
    read = [*inputs, *(path for _, path in pairs(faulty, "--faulty"))]
    sources = [Path(path) for path in read if path and Path(path).exists()]
    for target in filter(None, outputs):
        if Path(target).exists() and any(map(Path(target).samefile, sources)):
            raise PolydiagError(f"{target} is also an input, and would be lost. Name another file.")


def json_text(data: Any) -> str:
    """Strict JSON, with null for what is not a finite number."""

    def strict(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, Mapping):
            return {str(key): strict(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [strict(value) for value in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(data), indent=1, default=str)


def show(as_json: bool, data: Any, *lines: object) -> None:
    typer.echo(json_text(data) if as_json else "\n".join(str(line) for line in lines if line))


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
