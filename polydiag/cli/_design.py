"""`analyze`, `fit-model`, `design` and `fit`: from a model or logs to a diagnoser."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.atomic import write_text
from polydiag._support.errors import PolydiagError, require_known
from polydiag.cli import _arguments as arg
from polydiag.cli._log_options import with_log_options

Saved = Annotated[Path | None, arg.output("Where to save the diagnoser, as JSON.")]
_DESIGN_FLAGS = ("model", "method", "dt", "false_alarm", "normal", "faulty", "rule")
_DETAILS = ("models", "distances", "errors", "gaps", "ranges", "rates")  # of the special designs
_PICTURES = (".png", ".svg", ".pdf", ".jpg")
_TEXTS = (".txt", ".md", ".log", ".out", "")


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
    suffix = _suffix(output, ".json", *_PICTURES, *_TEXTS) if output else None
    asked = arg.method_options(options, ["model"]) | ({"signatures": True} if signatures else {})
    analysis = analyze(arg.read_model(model, settings), **asked)
    if output and suffix in _PICTURES:
        _plot(analysis, output)
    elif output:
        write_text(
            output, f"{arg.json_text(analysis.to_dict()) if suffix == '.json' else analysis}\n"
        )
    typer.echo(arg.json_text(analysis.to_dict()) if as_json else str(analysis))


@with_log_options
def design(
    model: arg.Model,
    rivals: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RIVAL]...",
            help="Models of the plant when it is faulty, as FILE or NAME=FILE. The diagnoser "
            "then names the one that holds.",
        ),
    ] = None,
    output: Saved = None,
    method: arg.Method = None,
    dt: arg.Dt = None,
    false_alarm: arg.FalseAlarm = 0.01,
    normal: arg.Normal = None,
    faulty: arg.Faulty = None,
    rule: arg.Rule = None,
    fit_model: Annotated[bool, typer.Option(help="Fit the model to the fault-free logs.")] = True,
    model_error: Annotated[
        float, typer.Option(help="Without a log: how far off its values may be, as in 0.05.")
    ] = 0.0,
    simultaneous: Annotated[int, typer.Option(help="2 also names pairs of faults.")] = 1,
    estimate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FAULT", help="Make residuals that estimate this: f1, f1+f2 or all. Repeatable."
        ),
    ] = None,
    options: arg.Options = None,
    settings: arg.Settings = None,
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Design a diagnoser for a model, or one that tells several models apart."""
    from polydiag.methods import design

    paths = _named(rivals or ())
    arg.protect([output], [model, *paths.values(), *(normal or ())], faulty)
    asked, loaded = arg.method_options(options, _DESIGN_FLAGS), arg.read_model(model, settings)
    known = () if "schedule" in asked else (*loaded.inputs, *loaded.outputs)
    logs = arg.read_logs(normal, faulty, log_options, known)
    flags: dict[str, Any] = {
        "fit_model": fit_model,
        "model_error": model_error,
        "simultaneous": simultaneous,
    }
    if estimate:
        if paths or method or faulty or model_error or simultaneous > 1:
            raise PolydiagError(
                "--estimate has a design of its own, for one model. Leave out rival models, "
                "--method, --faulty, --model-error and --simultaneous."
            )
        given = {"dt": dt, "false_alarm": false_alarm, "normal": logs[0], "rule": rule}
        diagnoser = _estimator(loaded, estimate, given | {"fit_model": fit_model}, asked)
    else:
        others = {name: arg.read_model(path, settings) for name, path in paths.items()}
        subject = {"healthy": loaded} | others if others else loaded
        diagnoser = design(subject, method, dt, false_alarm, *logs, rule=rule, **flags | asked)
    _deliver(diagnoser, output, as_json)


def _named(rivals: Iterable[str]) -> dict[str, Path]:
    """By the names given, or else by those of their files."""
    found: dict[str, Path] = {}
    for text in rivals:
        plain = "=" not in text or Path(text).exists()
        name, path = (Path(text).stem, text) if plain else arg.pairs([text], "The rival")[0]
        if name in ("healthy", *found):
            raise PolydiagError(
                f"Two models would be named {name!r}; the first model is the healthy one. Give "
                f"{path} another name, as in NAME={path}."
            )
        found[name] = Path(path)
    return found


def _estimator(model: Any, faults: list[str], given: dict[str, Any], asked: dict[str, Any]) -> Any:
    from polydiag.methods import estimator

    require_known(asked, ("bandwidth", "attenuate"), "option of --estimate:")
    everything = faults == ["all"] and "all" not in model.faults
    return estimator(model, None if everything else faults, **given, **asked)


@with_log_options
def fit_model(
    model: arg.Model,
    logs: Annotated[list[Path], typer.Argument(help="Fault-free logs.")],
    output: Annotated[
        list[Path] | None,
        arg.output("The fitted model (.toml), or a picture (.png, .svg). Repeatable."),
    ] = None,
    dt: arg.Dt = None,
    settings: arg.Settings = None,
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Move a model's values to the plant, by fault-free logs."""
    from polydiag.commissioning.fitting import fit_model
    from polydiag.files.models import save_model

    paths = output or []
    arg.protect(paths, [model, *logs])
    pictures = [path for path in paths if _suffix(path, ".toml", *_PICTURES) in _PICTURES]
    loaded = arg.read_model(model, settings)
    healthy, _ = arg.read_logs(logs, None, log_options, (*loaded.inputs, *loaded.outputs))
    fitted = fit_model(loaded, healthy, dt)
    for path in paths:
        _plot(fitted, path) if path in pictures else save_model(fitted.model, path)
    tables = {key: getattr(fitted, key).to_dict("index") for key in ("parameters", "outputs")}
    summary = {"accepted": fitted.accepted, **tables, "notes": fitted.notes, "output": paths}
    wrote = f"Wrote {', '.join(map(str, paths))}" if paths else "Add -o FILE.toml to save it."
    arg.show(as_json, summary, fitted, wrote)


def _suffix(path: Path, *allowed: str) -> str:
    """An output's suffix decides its format, so one that names no format here is refused."""
    if (suffix := path.suffix.lower()) not in allowed:
        raise PolydiagError(
            f"{path}: this cannot be written as {suffix or 'a file with no suffix'}. "
            f"Use {', '.join(filter(None, allowed))}."
        )
    return suffix


def _plot(subject: Any, path: Path) -> None:
    from polydiag.report import plot

    plot(subject, path)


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
    from polydiag.methods.stochastic import fit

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
        "details": {key: diagnoser.details[key] for key in _DETAILS if key in diagnoser.details},
        "event_rate": diagnoser.decision.event_rate or None,
        "rehearsal": None if diagnoser.rehearsal is None else diagnoser.rehearsal.to_dict("index"),
        "output": output and save(diagnoser, output),
    }
    arg.show(
        as_json, summary, diagnoser, f"Wrote {output}" if output else "Add -o FILE to save it."
    )
