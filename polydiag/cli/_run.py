"""`polydiag run`: a saved diagnoser on one log or on many."""

import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.errors import PolydiagError, listed, warn
from polydiag._support.progress import progress
from polydiag._support.text import printable, table
from polydiag.cli._arguments import Json, json_text
from polydiag.cli._log_options import with_log_options

_NAMES_SHOWN, _EVENTS_SHOWN = 8, 20
TABLES, PICTURES = (".csv", ".tsv", ".parquet", ".xlsx"), (".png", ".svg", ".pdf")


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
            help="A table (.csv, .tsv, .parquet, .xlsx) or picture (.png, .svg, .pdf) of the "
            "results; a folder for many logs.",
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
    """Diagnose logs of any length, and list the events in them."""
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
        draw: Any = None
        if output and output.lower().endswith(PICTURES):
            from polydiag.report import plot

            draw = plot
        with progress(f"Running {logs[0].name}", 1.0) as advance:
            summary = run_log(loaded, logs[0], output, options, advance, draw)
        _show([summary], json_text(summary) if as_json else _describe(summary, loaded.units))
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
    if many and not folder and output.lower().endswith((*TABLES, *PICTURES, ".json", ".html")):
        raise PolydiagError(
            f"Each log of a batch gets a file of its own, so -o must name a folder, not {output}."
        )
    return many or folder or not (Path(output).suffix or os.path.exists(output))


def _show(summaries: list[dict[str, Any]], text: str) -> None:
    for summary in summaries:
        for remark in summary["warnings"]:
            warn(remark)
    typer.echo(text)


def _describe(summary: dict[str, Any], units: dict[str, str]) -> str:
    name, alarms, events = printable(summary["log"]), summary["alarms"], summary["events"]
    counts = f"{summary['samples']:,} samples, {summary['ready']:,} ready"
    if alarms is None:
        parts = [
            f"{name}: {counts}. No alarms can be given: design with noise or a fault-free log."
        ]
    else:
        share = alarms / max(summary["ready"], 1)
        found = f"{events:,} event{'s' * (events > 1)}" if events else "no events"
        parts = [f"{name}: {found}; {counts}, {alarms:,} alarms ({share:.2%})"]
    if events:
        parts.append(_event_table(summary["incidents"], events, units))
    if blind_spots := list(_blind_spots(summary)):
        parts.append("\n".join(blind_spots))
    if summary["output"]:
        parts.append(f"Wrote {printable(summary['output'])}")
    return "\n\n".join(parts)


def _event_table(events: list[dict[str, Any]], count: int, units: dict[str, str]) -> str:
    longest = sorted(range(len(events)), key=lambda k: -events[k]["alarms"])[:_EVENTS_SHOWN]
    rows = [
        [
            moment(event["start"]),
            moment(event["end"]) + " (ongoing)" * event["ongoing"],
            ", then ".join([*event["earlier"], event["fault"]]),
            size_text(event, units) or "-",
            ", ".join(event["not_ruled_out"][:_NAMES_SHOWN]) or "-",
        ]
        for event in (events[k] for k in sorted(longest))
    ]
    more = f"\nand {count - len(rows):,} shorter ones; see --json." * (count > len(rows))
    return table(["start", "end", "fault", "size", "not ruled out"], rows) + more


def _blind_spots(summary: dict[str, Any]) -> Iterator[str]:
    def share(count: int) -> str:
        return f"{count:,} sample{'s' * (count != 1)}, {100 * count / summary['samples']:.3g}%"

    for key, title in (
        ("missing", "Signals missing"),
        ("unwatched", "Faults that could not be seen"),
    ):
        groups: dict[int, list[str]] = {}
        for name, count in sorted(summary[key].items(), key=lambda item: -item[1]):
            groups.setdefault(count, []).append(name)
        texts = [f"{listed(names, _NAMES_SHOWN)} ({share(n)})" for n, names in groups.items()]
        if texts:
            more = "; more in --json" * (len(texts) > _NAMES_SHOWN)
            yield f"{title}: {'; '.join(texts[:_NAMES_SHOWN])}{more}."
    if summary["unfamiliar"]:
        yield f"Outside what the design covers: {share(summary['unfamiliar'])}."


def _tabulate(summaries: list[dict[str, Any]], output: str | None) -> str:
    def some(names: Iterable[str]) -> str:
        distinct = list(dict.fromkeys(names))
        return ", ".join(distinct[:3]) + ", ..." * (len(distinct) > 3) or "-"

    def count(number: int | None) -> str:
        return "-" if number is None else f"{number:,}"

    rows = [
        [
            summary["log"],
            count(summary["events"]),
            some(event["fault"] for event in summary["incidents"]),
            *(count(summary[key]) for key in ("samples", "ready", "alarms")),
            some(summary["missing"]),
            "failed" if summary["error"] else "reused" if summary["reused"] else "done",
        ]
        for summary in summaries
    ]
    header = ["log", "events", "faults", "samples", "ready", "alarms", "missing", "status"]
    text = table(header, rows)
    return f"{text}\n\nResults are in {printable(output)}" if output else text


def moment(time: Any) -> str:
    return f"{time:.13g}" if isinstance(time, float) else str(time)


def size_text(event: dict[str, Any], units: dict[str, str]) -> str:
    """The size, to as many digits as its standard error supports; empty where there is none."""
    size, error = event["size"], event["size_error"]
    if size is None:
        return ""
    digits = 3 if not error or not size else 2 + round(math.log10(abs(size) / error))
    text = f"{size:.{min(max(digits, 2), 6)}g}" + (f" +/- {error:.2g}" if error else "")
    return f"{text} {units.get(event['fault'], '')}".strip()
