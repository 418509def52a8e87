"""`polydiag identify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.errors import PolydiagError
from polydiag.cli import _arguments as arg
from polydiag.cli._log_options import with_log_options


def _names(what: str) -> Any:
    return typer.Option(metavar="NAMES", help=f"{what}, with commas between. Repeatable.")


@with_log_options
def identify(
    logs: Annotated[list[Path], typer.Argument(help="Fault-free logs.")],
    outputs: Annotated[list[str], _names("The measured columns")],
    inputs: Annotated[list[str] | None, _names("The columns that drive the plant")] = None,
    output: Annotated[Path | None, arg.output("The model file (.toml) to write.")] = None,
    order: Annotated[int | None, typer.Option(help="States; by default chosen.")] = None,
    feedthrough: Annotated[
        bool | None, typer.Option(help="Whether inputs act within a sample; by default judged.")
    ] = None,
    dt: Annotated[float | None, typer.Option(help="Sample time of a log with no times.")] = None,
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Find a linear model of the plant in fault-free logs."""
    from polydiag.files.models import save_model
    from polydiag.methods.identification import identify

    arg.protect([output], logs)
    if output and output.suffix.lower() != ".toml":
        raise PolydiagError(f"{output}: a model is written as .toml. Name the file so.")
    driving, measured = (
        [name.strip() for text in texts or () for name in text.split(",")]
        for texts in (inputs, outputs)
    )
    healthy, _ = arg.read_logs(logs, None, log_options, (*driving, *measured))
    model = identify(
        healthy, driving, measured, order=order, dt=dt, feedthrough=feedthrough, name=logs[0].stem
    )
    if output:
        save_model(model, output)
    summary = {key: getattr(model, key) for key in ("states", "dt", "inputs", "outputs", "faults")}
    summary |= {"held_out": model.held_out.to_dict("index"), "output": output}
    wrote = (
        f"Wrote {output}. Design on it with the same logs as --normal."
        if output
        else "Add -o FILE.toml to save it."
    )
    arg.show(as_json, summary, model, wrote)
