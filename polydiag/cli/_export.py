"""`export`: a saved diagnoser as code, or as an FMU."""

from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag.cli import _arguments as arg
from polydiag.cli._log_options import with_log_options


@with_log_options
def export(
    diagnoser: Annotated[Path, typer.Argument(help="A diagnoser saved by design or fit.")],
    language: Annotated[str, typer.Argument(help="c, python or fmu.")] = "c",
    output: Annotated[Path, arg.output("The folder to write to.")] = Path("."),
    name: Annotated[str, typer.Option(help="Names the files and the C functions.")] = "monitor",
    float32: Annotated[
        bool, typer.Option("--float32", help="Single precision, checked against the design.")
    ] = False,
    normal: Annotated[
        list[Path] | None,
        typer.Option(help="A fault-free log for that check and the test vectors; may be repeated."),
    ] = None,
    self_test: Annotated[
        bool, typer.Option("--self-test", help="Add test vectors, a self-test and a CMake file.")
    ] = False,
    fmi_version: Annotated[str, typer.Option(help="2 or 3, for an FMU.")] = "2",
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Write a diagnoser as C99, as a Python module that needs only numpy, or as an FMU."""
    from polydiag.codegen import export
    from polydiag.files.diagnosers import load_diagnoser

    loaded = load_diagnoser(diagnoser)
    written = export(
        loaded,
        language,
        output,
        name,
        precision="float32" if float32 else "float64",
        normal=arg.read_logs(normal, None, log_options, loaded.signals)[0],
        self_test=self_test,
        fmi_version=fmi_version,
    )
    arg.show(as_json, vars(written), written)
