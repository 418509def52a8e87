"""The commands gathered, and refusals and warnings turned into single lines."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

from polydiag import __version__
from polydiag._support.errors import PolydiagError, PolydiagWarning
from polydiag._support.text import printable
from polydiag.cli._demo import demo
from polydiag.cli._design import analyze, design, fit, fit_model
from polydiag.cli._evaluate import compare, report
from polydiag.cli._export import export
from polydiag.cli._identify import identify
from polydiag.cli._new import new
from polydiag.cli._run import run
from polydiag.cli._simulate import simulate
from polydiag.cli._watch import watch

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_FROM_MODELS = (demo, new, analyze, fit_model, design, simulate)
for _command in (*_FROM_MODELS, fit, identify, run, watch, export, compare, report):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"polydiag {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Model-based fault diagnosis: from a plant model, or logs, to a monitor and its C code."""


def _say(kind: str, message: object) -> None:
    print(f"{kind}:", "\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. A refusal is one message on standard error, and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    with warnings.catch_warnings():
        warnings.simplefilter("default", PolydiagWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="polydiag")
        except PolydiagError as error:
            _say("error", error)
            raise SystemExit(2) from None
        except MemoryError:
            _say("error", "This job needs more memory than there is. Make it smaller.")
            raise SystemExit(2) from None


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)
