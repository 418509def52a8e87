"""Many logs through one diagnoser, on any executor."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError, listed, require_known, warn
from polydiag._support.progress import progress
from polydiag.diagnosis import Diagnoser
from polydiag.files.logs.tables import LogOptions, log_options
from polydiag.service.batch import _records as records
from polydiag.service.batch._one_log import require_no_overwrite, run_log
from polydiag.service.executors import ThisProcess, executor_for, outcomes_of

Summary = dict[str, Any]
_LOG_SUFFIXES = {
    ".csv", ".tsv", ".txt", ".dat", ".log", ".gz", ".lvm", ".parquet", ".xlsx", ".xls", ".mat",
    ".npz", ".h5", ".hdf5", ".mf4", ".mdf", ".tdms", ".ulg",
}  # fmt: skip
_COUNTS = ("samples", "ready", "alarms", "episodes", "events", "unfamiliar")


def run_logs(
    diagnoser: Diagnoser,
    paths: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    executor: Executor | str | None = None,
    workers: int | None = None,
    output_format: str = "csv",
    resume: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Run a diagnoser on many log files, each streamed in constant memory.

    A log that fails gets its message in the `error` column, with a warning, and the others go on.

    Parameters
    ----------
    paths
        Log files. A folder stands for the logs directly in it.
    output
        A folder for each log's table of results. Without it, only the summary is made.
    executor
        Any `concurrent.futures` executor, a Dask client or a Dask scheduler's address. Its
        workers must see the files under the same paths. By default, local processes.
    workers
        The number of local processes; by default one per core.
    output_format
        "csv", "tsv", "parquet" or "xlsx".
    resume
        Keep results in `output` whose log, diagnoser and options are all unchanged.
    **options
        Those of `read_log`.

    Returns
    -------
    pandas.DataFrame
        A row per log, in the order given: log, output, samples, ready, alarms, episodes, fault
        (the one most often named first), faults, longest_episodes, events (their number),
        incidents (the rows of `Result.events`), missing (samples by signal), unwatched (samples by
        fault), unfamiliar, warnings, error and reused.
    """
    summaries = run_batch(
        diagnoser,
        paths,
        output,
        log_options(options),
        executor=executor,
        workers=workers,
        output_format=output_format,
        resume=resume,
    )
    remarks = [remark for summary in summaries for remark in summary["warnings"]]
    if remarks:
        more = f" See the column 'warnings' for {len(remarks) - 1} more." if remarks[1:] else ""
        warn(remarks[0] + more)
    if errors := [summary["error"] for summary in summaries if summary["error"]]:
        warn(f"{len(errors)} of {len(summaries)} logs failed; see the column 'error'. {errors[0]}")
    table = pd.DataFrame(summaries).astype(dict.fromkeys(_COUNTS, "Int64"))
    table.insert(6, "fault", [next(iter(faults), None) for faults in table["faults"]])
    return table


@dataclass(frozen=True)
class _Job:
    """Paths are absolute, since a worker may have another working folder."""

    diagnoser: Diagnoser
    options: LogOptions
    log: str
    result: Path | None
    settings: str
    resume: bool


def run_batch(
    diagnoser: Diagnoser,
    paths: PathLike | Iterable[PathLike],
    output: PathLike | None,
    options: LogOptions,
    *,
    executor: Executor | str | None,
    workers: int | None,
    output_format: str,
    resume: bool,
) -> list[Summary]:
    """`run_logs` as plain data, with failures and warnings left for the caller to show."""
    if not isinstance(diagnoser, Diagnoser):
        raise PolydiagError(
            f"The first argument must be a Diagnoser, not a {type(diagnoser).__name__}. "
            "Make one with design, fit or load_diagnoser."
        )
    require_known([output_format], ["csv", "tsv", "parquet", "xlsx"], "output format")
    logs = _log_files(paths)
    results = [None] * len(logs) if output is None else _results(logs, output, output_format)
    settings = records.settings_digest(diagnoser, options)
    # The Python code of an external function may have changed, and no digest would show it.
    resume = resume and not any(getattr(g, "functions", ()) for g in diagnoser.generators)
    jobs = [
        _Job(
            diagnoser, options, os.path.abspath(log), result and result.absolute(), settings, resume
        )
        for log, result in zip(logs, results, strict=True)
    ]
    with (
        executor_for(executor, workers, tasks=len(jobs)) as pool,
        progress(f"Running {len(jobs)} logs", len(jobs)) as advance,
    ):
        summaries = _run_all(pool, jobs, advance)
    for summary, job, log, result in zip(summaries, jobs, logs, results, strict=True):
        _restore_paths(summary, log, job.log, result)
    return summaries


def _log_files(paths: PathLike | Iterable[PathLike]) -> list[str]:
    logs: dict[str, str] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike | pd.DataFrame) else paths:
        if not isinstance(path, str | os.PathLike):
            raise PolydiagError(
                f"Give the paths of log files, not a {type(path).__name__}. "
                "For a log in memory use diagnoser.run."
            )
        for log in _logs_in(Path(path)) if os.path.isdir(path) else [os.fspath(path)]:
            logs.setdefault(os.path.realpath(log), log)
    if not logs:
        raise PolydiagError("There are no logs to run. Check the paths or the pattern.")
    return list(logs.values())


def _logs_in(folder: Path) -> list[str]:
    files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in _LOG_SUFFIXES]
    own = [path for path in files if not path.stem.endswith(records.MARK) and path.is_file()]
    logs = [str(path) for path in own if not path.name.startswith((".", "~$"))]
    if not logs:
        raise PolydiagError(
            f"{folder} holds no file ending in {listed(sorted(_LOG_SUFFIXES), 20)}. Name the logs."
        )
    return logs


def _results(logs: list[str], output: PathLike, output_format: str) -> Sequence[Path | None]:
    results = records.result_paths(logs, Path(output), f".{output_format}")
    require_no_overwrite([output, *results, *map(records.record_path, results)], logs)
    try:
        Path(output).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PolydiagError(
            f"Cannot make the folder {output} for the results: {error.strerror}. Choose another."
        ) from None
    return results


def _run_all(pool: Executor, jobs: list[_Job], advance: Callable[[float], None]) -> list[Summary]:
    if isinstance(pool, ThisProcess):
        return [_run_job(job, advance) for job in jobs]
    outcomes = zip(jobs, outcomes_of(pool, _run_job, jobs, advance, "logs"), strict=True)
    return [
        _failure(job, found) if isinstance(found, Exception) else found for job, found in outcomes
    ]


def _run_job(job: _Job, advance: Callable[[float], None] = lambda share: None) -> Summary:
    try:
        digest = records.file_digest(job.log) if job.result else None
        if (
            job.result
            and job.resume
            and (summary := records.recall(job.result, job.settings, digest))
        ):
            advance(1.0)
            return summary | {"error": None, "reused": True}
        summary = run_log(job.diagnoser, job.log, job.result, job.options, advance)
        if job.result:
            records.remember(job.result, job.settings, digest, summary)
        return summary | {"error": None, "reused": False}
    except Exception as error:
        return _failure(job, error)


def _failure(job: _Job, error: Exception) -> Summary:
    if job.result:
        records.set_aside(job.result)
    message = str(error) if isinstance(error, PolydiagError) else f"{type(error).__name__}: {error}"
    return {
        "log": job.log,
        "output": None,
        **dict.fromkeys(_COUNTS),
        "faults": {},
        "longest_episodes": [],
        "incidents": [],
        "missing": {},
        "unwatched": {},
        "warnings": [],
        "error": message if message.startswith(job.log) else f"{job.log}: {message}",
        "reused": False,
    }


def _restore_paths(summary: Summary, log: str, absolute: str, result: Path | None) -> None:
    """Show the paths as the user gave them."""
    summary["warnings"] = [text.replace(absolute, log, 1) for text in summary["warnings"]]
    summary["error"] = summary["error"] and summary["error"].replace(absolute, log, 1)
    summary["log"], summary["output"] = log, summary["output"] and str(result)
