"""`write_report`: one self-contained HTML page for a design review."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from polydiag._support.atomic import PathLike, write_text
from polydiag._support.errors import PolydiagError, collecting, require_known, warn
from polydiag._support.text import printable
from polydiag.commissioning import log_step
from polydiag.commissioning.rehearsal import ENOUGH
from polydiag.diagnosis import Diagnoser, Result, require_diagnoser
from polydiag.evaluation import Plant, compare, plan_trials, score
from polydiag.methods import analyze, design
from polydiag.models import as_model, is_static, kind_of
from polydiag.report import _comparison_text as words
from polydiag.report._explanation import amount, explain
from polydiag.report._page_model import definitions, relations, signal_groups
from polydiag.report.plots import confusion_figure, plot

_TRIAL_RUNS, _TRIAL_SAMPLES = 4, 200


def write_report(
    model: Any,
    log: Any = None,
    *,
    path: PathLike = "report.html",
    diagnoser: Diagnoser | None = None,
    dt: float | None = None,
    false_alarm: float | str = 0.01,
    comparison: bool = False,
    remarks: Sequence[str] = (),
    **design_options: Any,
) -> Path:
    """Write a page on what a diagnoser will catch, the events in `log`, and the model behind it.

    The diagnoser is designed here unless one is given; `dt`, `false_alarm` and `design_options`
    are passed to `design`. `comparison` adds the result of `compare`. Warnings raised on the way
    are shown on the page, after any `remarks`.
    """
    model = as_model(model)
    if suffix := Path(path).suffix.lower():
        require_known([suffix], [".html", ".htm"], f"format for the report {path}:")
    if diagnoser is not None:
        require_diagnoser(diagnoser)
        for key in design_options:
            raise PolydiagError(f"{key} is for a new design, but a diagnoser is given. Drop one.")
    with collecting() as warnings:
        page = {"model": model, "groups": signal_groups(model), "definitions": definitions(model)}
        page["analysis"] = analysis = analyze(model)
        page["isolability"] = _picture(plot(analysis)) if len(analysis.faults) else None
        if dt is None and log is not None and model.dt is None and not is_static(model):
            dt = diagnoser.dt if diagnoser else log_step(log, model)
        try:
            diagnoser = diagnoser or design(model, dt=dt, false_alarm=false_alarm, **design_options)
        except PolydiagError as error:
            if log is not None or design_options:
                raise
            page["refusal"] = str(error)  # the analysis is still worth reading, and says why
        page |= {"diagnoser": diagnoser, "relations": relations(model, diagnoser)}
        if diagnoser is not None:
            # A rehearsal is on the real plant, so a simulation of the model would add nothing.
            page["trial"] = None if diagnoser.rehearsal is not None else _trial(model, diagnoser)
            page["forecast"] = _forecast(model, diagnoser, page["trial"])
            page["log"] = None if log is None else _log_section(diagnoser.run(log))
        if comparison:
            rule = design_options.get("rule")
            table = compare(model, dt=dt, false_alarm=false_alarm, rule=rule)
            page["comparison"] = _comparison(table)
    page["remarks"] = list(dict.fromkeys([*remarks, *warnings]))
    for remark in page["remarks"]:
        warn(remark)
    return write_text(path, _template().render(page, kind=kind_of(model)))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("polydiag.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": words.percent, "name": printable}
    return environment.get_template("report.html.j2")


def _picture(figure: Figure) -> dict[str, Any]:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return {"source": f"data:image/png;base64,{encoded}", "width": int(96 * figure.get_figwidth())}


def _trial(model: Any, diagnoser: Diagnoser) -> dict[str, Any] | None:
    """How the diagnoser does on simulated step faults, where that can be measured."""
    fits = set(diagnoser.signals) <= {*model.inputs, *model.outputs}
    if diagnoser.decision.thresholds is None or not (model.noise.is_stated and fits):
        return None
    trials, sizes = plan_trials(model.faults, _TRIAL_RUNS, _TRIAL_SAMPLES), model.fault_sizes
    step = diagnoser.dt or model.dt or 1.0
    (scored,) = score(Plant(model, step), {"": diagnoser}, trials, sizes, 0, [], workers=1).values()
    figure = model.faults and confusion_figure({diagnoser.method: scored.confusion()}, model.faults)
    return {
        "false_alarms": scored.estimates()["false_alarms"],
        "faults": scored.by_fault(),
        "picture": _picture(figure) if figure else None,
        "runs": _TRIAL_RUNS,
        "samples": _TRIAL_SAMPLES,
    }


def _forecast(model: Any, diagnoser: Diagnoser, trial: Any) -> dict[str, Any] | None:
    """What will and will not be caught: by the rehearsal, or else by simulation."""
    table = diagnoser.rehearsal
    if table is not None:
        rows = table.reset_index().to_dict("records")
    elif trial and trial["faults"]:
        rows = [
            {
                "fault": row["fault"],
                "detected": row["detection_rate"],
                "named": row["detection_rate"] * np.nan_to_num(row["isolation_accuracy"]),
                "delay": row["delay"] * (diagnoser.dt or 1.0),
            }
            for row in trial["faults"]
        ]
    else:
        return None
    for row in rows:
        fault, named = row["fault"], row["named"] >= ENOUGH * row["detected"]
        sizes = {"size": model.fault_sizes.get(fault), "smallest": row.get("smallest")}
        row |= {
            key: amount(diagnoser, fault, size) if size is not None and np.isfinite(size) else "-"
            for key, size in sizes.items()
        }
        row["verdict"] = "missed" if row["detected"] < ENOUGH else "caught" if named else "misnamed"
        unit = "s" if diagnoser.dt else "samples"
        row["delay"] = f"{row['delay']:.3g} {unit}" if np.isfinite(row["delay"]) else "never"
    return {"rows": rows, "rehearsed": table is not None}


def _log_section(result: Result) -> dict[str, Any]:
    section: dict[str, Any] = {"samples": len(result), "ready": int(result.ready.sum())}
    section["picture"] = _picture(plot(result))
    if result.diagnoser.decision.thresholds is None:
        return section
    return section | {"alarms": int(result.alarm.sum()), "explained": explain(result)}


def _comparison(table: Any) -> dict[str, Any]:
    header, rows = words.comparison_cells(table)
    picture = _picture(plot(table)) if rows else None
    remarks = words.comparison_remarks(table)
    return {"header": header, "rows": rows, "remarks": remarks, "picture": picture}
