"""`new`: a commented model file to start from."""

from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.atomic import write_text
from polydiag._support.errors import PolydiagError
from polydiag.cli import _arguments as arg
from polydiag.cli._log_options import with_log_options

Names = list[str] | None


@with_log_options
def new(
    kind: Annotated[
        str, typer.Argument(help="equations, state-space, transfer, uncertain or structure.")
    ] = "equations",
    output: Annotated[Path | None, arg.output("A .toml file; else the model is printed.")] = None,
    log: Annotated[
        Path | None, typer.Option(help="Take the signals, their units and noise from this log.")
    ] = None,
    inputs: Annotated[
        Names, typer.Option("--input", metavar="NAME", help="A signal that is set. Repeatable.")
    ] = None,
    measured: Annotated[
        Names, typer.Option(metavar="NAME", help="An output; else all the rest. Repeatable.")
    ] = None,
    *,
    log_options: dict[str, Any],
) -> None:
    """Write a commented model file, to be filled in with your plant."""
    from polydiag.files.logs import read_log
    from polydiag.files.models import starter_text

    if output is None and kind.lower().endswith(".toml"):
        kind, output = "equations", Path(kind)
    if output is not None and output.suffix.lower() != ".toml":
        raise PolydiagError(f"Cannot write {output}: a model file is TOML. End its name in .toml.")
    if output is not None and output.exists():
        raise PolydiagError(f"{output} exists, and would be lost. Name another file.")
    table = None if log is None else read_log(log, **log_options)
    text = starter_text(
        kind, output.stem if output else "plant", inputs or [], measured or [], table
    )
    if output is None:
        typer.echo(text, nl=False)
    else:
        typer.echo(f"Wrote {write_text(output, text)}. Put your plant in it, then analyze it.")
