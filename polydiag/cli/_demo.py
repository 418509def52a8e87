"""`demo`: the whole path, on the F-16."""

from pathlib import Path
from typing import Annotated

import typer

from polydiag._support.atomic import write_text
from polydiag.cli import _arguments as arg

_SAMPLES, _HEALTHY = 600, 3000
_SURFACES = [0.95, 1.04, 1.06]  # how strong the aircraft's are, over the model's


def demo(
    output: Annotated[Path, arg.output("The folder to write to.")] = Path("polydiag-demo"),
    fault: Annotated[str, typer.Option(help="The fault to inject, f1 to f6.")] = "f3",
    as_json: arg.Json = False,
) -> None:
    """Fit an F-16 model to a healthy log, name a fault, and write a plot and C code."""
    from polydiag.codegen import export
    from polydiag.files.diagnosers import save
    from polydiag.files.logs import write_log
    from polydiag.files.models import example_path, load_model
    from polydiag.methods import design
    from polydiag.report import plot
    from polydiag.simulation import simulate

    source = example_path("f16")
    model = load_model(source)
    aircraft = model.replace(Bu=(model.Bu * _SURFACES).round(8))
    healthy = simulate(aircraft, _HEALTHY, seed=1)
    diagnoser = design(model, normal=healthy)
    log = simulate(aircraft, _SAMPLES, faults=fault)
    result = diagnoser.run(log)
    onset = _SAMPLES // 2
    episodes = result.episodes()
    longest = episodes.loc[episodes["alarms"].idxmax()]

    files = [output / name for name in ("f16.toml", "flight.csv", "f16.json", "diagnosis.png")]
    if not files[0].exists():  # the user may have edited it since
        write_text(files[0], source.read_text(encoding="utf-8"))
    write_log(log, files[1])
    save(diagnoser, files[2])
    plot(result, files[3])
    write_log(healthy, output / "healthy.csv")
    files += [output / "healthy.csv", *export(diagnoser, "c", output, name="f16")]
    summary = {
        "injected": fault,
        "injected_at": log["time"][onset],
        "diagnosed": longest["fault"],
        "alarm_from": longest["start"],
        "false_alarms": result.alarm[:onset].sum() / result.ready[:onset].sum(),
        "files": files,
    }
    story = (
        f"\nInjected {fault} at {summary['injected_at']:g} s; before that, "
        f"{summary['false_alarms']:.1%} of the samples alarmed.\n"
        f"Diagnosed {longest['fault']}: alarm from {longest['start']:g} s, naming it first in "
        f"{longest['share']:.0%} of {longest['alarms']} samples.\n\n"
        f"Wrote {', '.join(file.name for file in files)} in {output}"
    )
    opening = "The aircraft's control surfaces are 4% to 6% off the model's.\n"
    arg.show(as_json, summary, opening, model, f"\n{diagnoser}", story)
