"""`polydiag watch`: a saved diagnoser on live data."""

import json
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.text import printable
from polydiag.cli._log_options import with_log_options
from polydiag.cli._run import moment, size_text

_GOOD_NEWS = ("connected", "resumed", "alive", "present", "ready", "rotated", "ongoing")


def _seconds(text: str) -> Any:
    return typer.Option(metavar="SECONDS", help=text, show_default=False)


@partial(with_log_options, live=True)
def watch(
    diagnoser: Annotated[Path, typer.Argument(help="A diagnoser saved by design or fit.")],
    source: Annotated[
        str,
        typer.Argument(
            help="- for CSV on standard input, a growing CSV file, mqtt://HOST/TOPIC, "
            "mqtts://HOST/TOPIC or opc.tcp://HOST:PORT."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print each line as JSON.")] = False,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the state here, and resume from it.")
    ] = None,
    wait: Annotated[float | None, _seconds("How long to wait for a late reading.")] = None,
    quiet_after: Annotated[float | None, _seconds("When to report a silent source.")] = None,
    dt: Annotated[float | None, _seconds("A grid for a diagnoser that has no dt.")] = None,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL", help="A signal sent only when it changes. Repeatable."),
    ] = None,
    trust: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The broker's authority, or OPC UA server's certificate."
        ),
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Do not verify the server's certificate.")
    ] = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Follow live data, and print a line as each event opens, changes and closes.

    Credentials are read from POLYDIAG_USERNAME and POLYDIAG_PASSWORD.
    """
    from polydiag.diagnosis import Notice
    from polydiag.files.diagnosers import load_diagnoser
    from polydiag.files.logs.tables import log_options as checked
    from polydiag.service.batch import plain_event, require_no_overwrite
    from polydiag.service.live import Watch

    loaded = load_diagnoser(diagnoser)
    require_no_overwrite(filter(None, [state]), [diagnoser, source])
    watcher = Watch(
        loaded, source, checked(log_options), state=state, dt=dt, wait=wait,
        quiet_after=quiet_after, hold=hold or (), trust=trust, insecure=insecure,
    )  # fmt: skip
    with _stopping() as stop:
        for report in watcher.reports(stop.is_set):
            if isinstance(report, Notice):
                line = {"event": report.what, "time": report.time, **plain_event(report.event)}
                typer.echo(json.dumps(line) if as_json else _sentence(line, loaded.units))
            elif as_json:
                typer.echo(json.dumps({"status": report.kind, "message": report.text}), err=True)
            else:
                level = "note" if report.kind in _GOOD_NEWS else "warning"
                typer.echo(f"{level}: {printable(report.text)}", err=True)


def _sentence(line: dict[str, Any], units: dict[str, str]) -> str:
    size, others = size_text(line, units), ", ".join(line["not_ruled_out"])
    span = f"since {moment(line['start'])}"
    if not line["ongoing"]:
        span = f"from {moment(line['start'])} to {moment(line['end'])}"
    parts = [line["fault"], size and f"size {size}", span, others and f"not ruled out: {others}"]
    return printable(f"{moment(line['time'])}  {line['event']:6}  {'; '.join(filter(None, parts))}")


@contextmanager
def _stopping() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM end the watch between two batches, so that its state is whole."""
    stop = threading.Event()

    def ask(*_: Any) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    in_main = threading.current_thread() is threading.main_thread()
    before = {sign: signal.signal(sign, ask) for sign in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield stop
    finally:
        for sign, handler in before.items():
            signal.signal(sign, handler)
