"""`simulate`: a log from a model."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from polydiag._support.errors import PolydiagError
from polydiag.cli import _arguments as arg
from polydiag.cli._log_options import with_log_options

_FAULT = re.compile(r"(?P<name>.+?)(?:=(?P<size>[^=@]+))?(?:@(?P<start>[^@:]+)(?::(?P<stop>.+))?)?")
_FLAGS = ("model", "samples", "dt", "inputs", "faults", "noise", "seed", "truth")


@with_log_options
def simulate(
    model: arg.Model,
    output: Annotated[
        Path | None, arg.output("A .csv, .tsv, .parquet or .xlsx file; else CSV is printed.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option("--samples", "-n", help="By default 1000, or those of --inputs.")
    ] = None,
    dt: arg.Dt = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SIZE@START:STOP",
            help="A fault; all after NAME may be left out for a typical step halfway. Times "
            "count samples, or have a unit, as in leak@2.5s. Repeatable.",
        ),
    ] = None,
    ramp: Annotated[int, typer.Option(help="Samples that the faults take to grow.")] = 0,
    period: Annotated[int | None, typer.Option(help="Make the faults intermittent.")] = None,
    inputs: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Take the inputs from this log.")
    ] = None,
    noise: Annotated[bool, typer.Option(help="Add the model's noise.")] = True,
    truth: Annotated[bool, typer.Option("--truth", help="Add the hidden signals.")] = False,
    seed: arg.Seed = 0,
    options: arg.Options = None,
    settings: arg.Settings = None,
    as_json: arg.Json = False,
    *,
    log_options: dict[str, Any],
) -> None:
    """Simulate a model, with or without faults."""
    from polydiag.diagnosis.generators import checked_values
    from polydiag.files.logs import read_log, write_log
    from polydiag.models import step_for
    from polydiag.simulation import DEFAULT_SAMPLES, simulate

    arg.protect([output], [model, inputs])
    loaded, given = arg.read_model(model, settings), None
    if inputs is not None and loaded.inputs:
        recorded = read_log(inputs, **log_options)
        given = checked_values(recorded, loaded.inputs, step_for(loaded, dt))[:samples]
    count = (DEFAULT_SAMPLES if given is None else len(given)) if samples is None else samples
    faults = dict(_fault(text, loaded.faults, count, ramp, period) for text in fault or ())
    log = simulate(
        loaded, count, dt=dt, inputs=given, faults=faults, noise=noise, seed=seed, truth=truth,
        **arg.method_options(options, _FLAGS),
    )  # fmt: skip
    if output is not None:
        write_log(log, output)
        summary = {"output": output, "samples": len(log), "columns": list(log.columns)}
        arg.show(as_json, summary, f"Wrote {len(log):,} samples to {output}")
    elif as_json:
        arg.show(True, log.to_dict("list"))
    else:
        _print_csv(log)


def _fault(text: str, known: Any, samples: int, ramp: int, period: int | None) -> tuple[str, Any]:
    from polydiag.expressions import real_number
    from polydiag.simulation import Fault

    match = _FAULT.fullmatch(text)
    if match is None:
        raise PolydiagError(f"--fault {text!r} is not of the form NAME=SIZE@START:STOP.")
    parts = {"name": text} if text in known else match.groupdict()
    size = real_number(parts["size"], f"--fault {text}") if parts.get("size") else None
    start, stop = (_time(parts.get(key), text) for key in ("start", "stop"))
    return parts["name"], Fault(size, samples // 2 if start is None else start, stop, ramp, period)


def _time(given: str | None, text: str) -> int | str | None:
    from polydiag.expressions import duration

    if given is None or duration(given) is not None:
        return given
    if not given.isdecimal() or len(given) > 18:
        raise PolydiagError(
            f"--fault {text!r}: {given!r} is no count of samples. For seconds, add s, as in @2.5s."
        )
    return int(given)


def _print_csv(log: Any) -> None:
    import shutil
    import tempfile

    from polydiag.files.logs import write_log

    with tempfile.TemporaryDirectory() as folder:
        write_log(log, Path(folder, "log.csv"))
        with Path(folder, "log.csv").open(encoding="utf-8-sig") as file:
            shutil.copyfileobj(file, sys.stdout)
