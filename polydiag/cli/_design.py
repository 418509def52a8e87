"""`analyze`, `design`, `fit` and `export`: from a model or logs to source code."""

from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.atomic import write_text
from polydiag.cli import _arguments as arg
from polydiag.cli._log_options import with_log_options

Saved = Annotated[Path | None, arg.output("Where to save the diagnoser, as JSON.")]
_DESIGN_FLAGS = ("model", "method", "dt", "false_alarm", "normal", "faulty", "rule")
_PICTURES = (".png", ".svg", ".pdf", ".jpg")


def analyze(
    model: arg.Model,
    output: Annotated[
        Path | None, arg.output("Also write the result: .json, a picture (.png, .svg), or text.")
    ] = None,
    as_json: arg.Json = False,
    signatures: Annotated[
        bool, typer.Option("--signatures", help="List the achievable fault signatures too.")
    ] = False,
    options: arg.Options = None,
    settings: arg.Settings = None,
) -> None:
    """Say which faults a model lets you detect and tell apart."""
    from polydiag.methods import analyze

    arg.protect([output], [model])
    asked = arg.method_options(options, ["model"]) | ({"signatures": True} if signatures else {})
    analysis = analyze(arg.read_model(model, settings), **asked)
    suffix = output.suffix.lower() if output else None
    if output and suffix in _PICTURES:
        from polydiag.report import plot

        plot(analysis, output)
    elif output:
        write_text(
            output, f"{arg.json_text(analysis.to_dict()) if suffix == '.json' else analysis}\n"
        )
    typer.echo(arg.json_text(analysis.to_dict()) if as_json else str(analysis))


@with_log_options
def design(
    model: arg.Model,
    output: Saved = None,
    method: arg.Method = None,
    dt: arg.Dt = None,
    false_alarm: arg.FalseAlarm = 0.01,
    normal: arg.Normal = None,
    faulty: arg.Faulty = None,
    rule: arg.Rule = None,
    options: arg.Options = None,
    settings: arg.Settings = None,
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Design a diagnoser for a model."""
    from polydiag.methods import design

    arg.protect([output], [model, *(normal or ())], faulty)
    asked, loaded = arg.method_options(options, _DESIGN_FLAGS), arg.read_model(model, settings)
    known = [name for kind in ("inputs", "outputs", "known") for name in getattr(loaded, kind, ())]
    logs = arg.read_logs(normal, faulty, log_options, () if "schedule" in asked else known)
    _deliver(design(loaded, method, dt, false_alarm, *logs, rule=rule, **asked), output, as_json)


@with_log_options
def fit(
    normal: Annotated[list[Path], typer.Argument(help="Fault-free logs.")],
    output: Saved = None,
    false_alarm: arg.FalseAlarm = 0.01,
    faulty: arg.Faulty = None,
    rule: arg.Rule = None,
    options: arg.Options = None,
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Learn a diagnoser from logs alone."""
    from polydiag.methods.pca import fit

    arg.protect([output], normal, faulty)
    asked = arg.method_options(options, _DESIGN_FLAGS)
    healthy, by_fault = arg.read_logs(normal, faulty, log_options)
    _deliver(fit(healthy, by_fault, false_alarm, rule=rule, **asked), output, as_json)


def _deliver(diagnoser: Any, output: Path | None, as_json: bool) -> None:
    from polydiag.files.diagnosers import save

    keys = ("name", "method", "dt", "signals", "faults", "residuals", "tests", "order", "startup")
    summary = {key: getattr(diagnoser, key) for key in (*keys, "checks", "notes")} | {
        "signature": diagnoser.signature.to_numpy(),
        "thresholds": diagnoser.decision.thresholds,
        "false_alarm": diagnoser.decision.false_alarm,
        "event_rate": diagnoser.decision.event_rate or None,
        "output": output and save(diagnoser, output),
    }
    arg.show(
        as_json, summary, diagnoser, f"Wrote {output}" if output else "Add -o FILE to save it."
    )


def export(
    diagnoser: Annotated[Path, typer.Argument(help="A diagnoser saved by design or fit.")],
    language: Annotated[str, typer.Argument(help="c or python.")] = "c",
    output: Annotated[Path, arg.output("The folder to write to.")] = Path("."),
    name: Annotated[str, typer.Option(help="Names the files and the C functions.")] = "monitor",
    float32: Annotated[
        bool, typer.Option("--float32", help="Single-precision C; reports what that loses.")
    ] = False,
    as_json: arg.Json = False,
) -> None:
    """Write a diagnoser as C99, or as a Python module that needs only numpy."""
    from polydiag.codegen import export
    from polydiag.files.diagnosers import load_diagnoser

    precision = "float32" if float32 else "float64"
    written = export(load_diagnoser(diagnoser), language, output, name, precision=precision)
    arg.show(as_json, vars(written), written)
