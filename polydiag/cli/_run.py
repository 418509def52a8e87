"""`polydiag run`: a saved diagnoser on one log or on many."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.errors import PolydiagError, warn
from polydiag._support.progress import progress
from polydiag._support.text import printable, table
from polydiag.cli._arguments import Json, json_text
from polydiag.cli._log_options import with_log_options

_FAULTS_SHOWN = 8
_TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx")


@with_log_options
def run(
    diagnoser: Annotated[Path, typer.Argument(help="A diagnoser saved by design or fit.")],
    logs: Annotated[list[Path], typer.Argument(help="Log files, or folders of them.")],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A .csv, .tsv, .parquet or .xlsx file for the results; a folder for many logs.",
        ),
    ] = None,
    as_json: Json = False,
    workers: Annotated[
        int | None, typer.Option(help="Local processes for many logs; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    output_format: Annotated[
        str | None,
        typer.Option(
            "--format", metavar="KIND", help="In a folder: csv (default), tsv, parquet or xlsx."
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option(help="Keep the results in the folder that are still up to date.")
    ] = True,
    *,
    log_options: dict[str, Any],
) -> None:
    """Diagnose logs of any length, and say which faults they show."""
    from polydiag.files.diagnosers import load_diagnoser
    from polydiag.files.logs.tables import log_options as checked
    from polydiag.service.batch import require_no_overwrite, run_batch, run_log

    options, loaded = checked(log_options), load_diagnoser(diagnoser)
    require_no_overwrite(
        [output] if output and not os.path.isdir(output) else [], [diagnoser, *logs]
    )
    if not _is_batch(logs, output, scheduler):
        if output_format is not None:
            raise PolydiagError("--format is for a folder. For one file, end -o in .parquet, say.")
        with progress(f"Running {logs[0].name}", 1.0) as advance:
            summary = run_log(loaded, logs[0], output, options, advance)
        _show([summary], json_text(summary) if as_json else _describe(summary))
        return
    summaries = run_batch(
        loaded,
        logs,
        output,
        options,
        executor=scheduler,
        workers=workers,
        output_format=output_format or "csv",
        resume=resume,
    )
    _show(summaries, json_text(summaries) if as_json else _tabulate(summaries, output))
    if errors := [summary["error"] for summary in summaries if summary["error"]]:
        raise PolydiagError("\n".join([f"{len(errors)} of {len(summaries)} logs failed:", *errors]))


def _is_batch(logs: list[Path], output: str | None, scheduler: str | None) -> bool:
    many = len(logs) > 1 or logs[0].is_dir() or scheduler is not None
    if output is None:
        return many
    folder = os.path.isdir(output) or output.endswith(("/", os.sep))
    if many and not folder and output.lower().endswith(_TABLE_SUFFIXES):
        raise PolydiagError(
            f"Each log of a batch gets a file of its own, so -o must name a folder, not {output}."
        )
    return many or folder or not (Path(output).suffix or os.path.exists(output))


def _show(summaries: list[dict[str, Any]], text: str) -> None:
    for summary in summaries:
        for remark in summary["warnings"]:
            warn(remark)
    typer.echo(text)


def _describe(summary: dict[str, Any]) -> str:
    head = (
        f"{printable(summary['log'])}: {summary['samples']:,} samples, {summary['ready']:,} ready"
    )
    if summary["alarms"] is None:
        parts = [f"{head}. No alarms can be given: design with noise or a fault-free log."]
    else:
        share = summary["alarms"] / max(summary["ready"], 1)
        found = f"{summary['alarms']:,} alarms ({share:.2%}) in {summary['episodes']:,} episodes"
        parts = [f"{head}, {found}"]
    if summary["alarms"]:
        named = list(summary["faults"].items())[:_FAULTS_SHOWN]
        episodes = [
            [
                *(_moment(episode[end]) for end in ("start", "end")),
                episode["alarms"],
                episode["fault"],
                ", ".join(episode["not_ruled_out"][:_FAULTS_SHOWN]) or "-",
            ]
            for episode in summary["longest_episodes"]
        ]
        parts.append(table(["named first", "samples"], named))
        parts.append(table(["longest from", "to", "alarms", "fault", "not ruled out"], episodes))
    if summary["output"]:
        parts.append(f"Wrote {printable(summary['output'])}")
    return "\n\n".join(parts)


def _moment(time: Any) -> str:
    return f"{time:.13g}" if isinstance(time, float) else str(time)


def _tabulate(summaries: list[dict[str, Any]], output: str | None) -> str:
    counts = ("samples", "alarms", "episodes")
    rows = [
        [
            summary["log"],
            *("-" if summary[key] is None else f"{summary[key]:,}" for key in counts),
            next(iter(summary["faults"]), "-"),
            "failed" if summary["error"] else "reused" if summary["reused"] else "done",
        ]
        for summary in summaries
    ]
    text = table(["log", *counts, "named most", "status"], rows)
    return f"{text}\n\nResults are in {printable(output)}" if output else text
