"""`compare` and `report`: material for choosing and reviewing a design."""

from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.atomic import write_text
from polydiag._support.errors import require_known
from polydiag.cli import _arguments as arg
from polydiag.cli._log_options import with_log_options
from polydiag.cli._run import PICTURES, TABLES

_REPORT_FLAGS = ("model", "log", "path", "diagnoser", "comparison", "method", "dt", "false_alarm")


@with_log_options
def compare(
    model: arg.Model,
    output: Annotated[
        Path | None, arg.output("Also write the table (.csv, .json) or its picture (.png).")
    ] = None,
    method: Annotated[list[str] | None, typer.Option(help="By default all. Repeatable.")] = None,
    dt: arg.Dt = None,
    false_alarm: arg.FalseAlarm = 0.01,
    rule: arg.Rule = None,
    inputs: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Drive the plant with this log's inputs.")
    ] = None,
    runs: Annotated[int, typer.Option(help="Logs per fault.")] = 10,
    samples: Annotated[int, typer.Option(help="Faulty samples in each log.")] = 300,
    seed: arg.Seed = 0,
    workers: Annotated[int | None, typer.Option(help="Local processes.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    settings: arg.Settings = None,
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Run every method through the same fault campaign."""
    from polydiag.evaluation import compare
    from polydiag.files.logs import read_log
    from polydiag.report import comparison_text

    arg.protect([output], [model, inputs])
    if output is not None:
        require_known([output.suffix.lower()], [".json", *TABLES, *PICTURES], "suffix for -o:")
    table = compare(
        arg.read_model(model, settings), method, dt=dt, false_alarm=false_alarm, rule=rule,
        inputs=None if inputs is None else read_log(inputs, **log_options),
        runs=runs, samples=samples, seed=seed, executor=scheduler, workers=workers,
    )  # fmt: skip
    records = table.reset_index().to_dict("records")
    if output is not None:
        _write_comparison(table, records, output)
    arg.show(as_json, records, comparison_text(table), output and f"Wrote {output}")


def _write_comparison(table: Any, records: list[dict[str, Any]], path: Path) -> None:
    if path.suffix.lower() in PICTURES:
        from polydiag.report import plot

        plot(table, path)
    elif path.suffix.lower() in TABLES:
        from polydiag.files.logs import write_log

        write_log(type(table)(records), path)
    else:
        write_text(path, arg.json_text(records) + "\n")


@with_log_options
def report(
    model: arg.Model,
    log: Annotated[Path | None, typer.Argument(help="A log to diagnose in the report.")] = None,
    output: Annotated[Path, arg.output("The HTML page to write.")] = Path("report.html"),
    diagnoser: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Review this saved diagnoser, not a new one."),
    ] = None,
    with_comparison: Annotated[
        bool, typer.Option("--compare", help="Add a comparison of all methods.")
    ] = False,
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
    """Write one self-contained page for a design review."""
    from polydiag._support.errors import collecting
    from polydiag.files.diagnosers import load_diagnoser
    from polydiag.files.logs import read_log
    from polydiag.report import write_report

    arg.protect([output], [model, log, diagnoser, *(normal or ())], faulty)
    if output.suffix:
        require_known([output.suffix.lower()], [".html", ".htm"], "suffix for -o:")
    loaded = arg.read_model(model, settings)
    with collecting() as remarks:
        healthy, by_fault = arg.read_logs(normal, faulty, log_options)
        recorded = None if log is None else read_log(log, **log_options)
    saved = None if diagnoser is None else load_diagnoser(diagnoser)
    asked = {"method": method, "normal": healthy, "faulty": by_fault, "rule": rule}
    asked = {key: value for key, value in asked.items() if value is not None}
    write_report(
        loaded, recorded, path=output, diagnoser=saved, dt=dt,
        false_alarm=false_alarm, comparison=with_comparison, remarks=remarks,
        **asked | arg.method_options(options, [*_REPORT_FLAGS, "remarks"]),
    )  # fmt: skip
    arg.show(as_json, {"output": output}, f"Wrote {output}")
