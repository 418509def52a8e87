"""Where a batch keeps each log's results, and the record that says whether they still hold.

A record is written after its results, and holds digests of the log, the results, the diagnoser
and the options. File times are not trusted: copying and syncing tools set them freely.
"""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from polydiag._support.atomic import write_text
from polydiag.diagnosis import Diagnoser
from polydiag.files.logs.tables import LogOptions

MARK = ".result"
_FORMAT = 1
_SUMMARY = 2  # raised when a summary gains entries, so that older ones are not reused
_NAME_BYTES = 100


def result_paths(logs: Sequence[str], folder: Path, suffix: str) -> list[Path]:
    """`a.result.csv` for the log `a.csv`, unless another log has or had that name."""
    stems = [_shortened(Path(log).stem) for log in logs]
    uses = Counter(stem.casefold() for stem in stems)
    paths = []
    for log, stem in zip(logs, stems, strict=True):
        source = Path(os.path.realpath(log))
        tag = hashlib.sha256(os.fsencode(source)).hexdigest()[:10]
        plain = folder / f"{stem}{MARK}{suffix}"
        tagged = folder / f"{stem}.{_shortened(source.parent.name)}-{tag}{MARK}{suffix}"
        owner = _read(plain).get("source")
        free = owner is None and uses[stem.casefold()] == 1 and not record_path(tagged).exists()
        paths.append(plain if free or owner == str(source) else tagged)
    return paths


def _shortened(name: str) -> str:
    return os.fsencode(name)[:_NAME_BYTES].decode(errors="ignore")


def record_path(result: Path) -> Path:
    return result.with_suffix(".json")


def settings_digest(diagnoser: Diagnoser, options: LogOptions) -> str:
    try:
        release = version("polydiag")
    except PackageNotFoundError:
        release = ""
    text = json.dumps([_SUMMARY, release, diagnoser.to_dict(), asdict(options)], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def file_digest(path: str | Path) -> str | None:
    """None for what cannot be read, or can be read only once, like a pipe."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return None


def recall(result: Path, settings: str, log_digest: str | None) -> dict[str, Any] | None:
    """The summary of an earlier run, if nothing that it rests on has changed."""
    record = _read(result)
    if log_digest is None or (record.get("settings"), record.get("log")) != (settings, log_digest):
        return None
    intact = record.get("result") is not None and record["result"] == file_digest(result)
    return record["summary"] if intact and isinstance(record.get("summary"), dict) else None


def remember(result: Path, settings: str, log_digest: str | None, summary: dict[str, Any]) -> None:
    record = {
        "format": _FORMAT,
        "source": os.path.realpath(summary["log"]),
        "settings": settings,
        "log": log_digest,
        "result": file_digest(result),
        "summary": summary,
    }
    write_text(record_path(result), json.dumps(record, indent=1) + "\n")


def set_aside(result: Path) -> None:
    """Rename the earlier results of a log that now fails, lest they pass for current ones."""
    with suppress(OSError):
        if _read(result) and result.is_file():
            result.replace(result.with_name(result.name + ".stale"))


def _read(result: Path) -> dict[str, Any]:
    try:
        record = json.loads(record_path(result).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and record.get("format") == _FORMAT else {}
