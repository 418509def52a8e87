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
from polydiag._support.errors import PolydiagError, collecting, warn
from polydiag._support.text import printable
from polydiag.commissioning import log_step
from polydiag.diagnosis import Diagnoser, Result, require_diagnoser
from polydiag.evaluation import Plant, compare, plan_trials, score
from polydiag.methods import analyze, design
from polydiag.models import as_model, is_static, kind_of
from polydiag.report import _comparison_text as words
from polydiag.report._page_model import definitions, relations, signal_groups
from polydiag.report.plots import confusion_figure, plot

_TRIAL_RUNS, _TRIAL_SAMPLES = 4, 200
_EPISODE_BRIDGE, _SHORTEST_EPISODE, _MOST_EPISODES = 10, 5, 50


def write_report(
    model: Any,
    log: Any = None,
    *,
    path: PathLike = "report.html",
    diagnoser: Diagnoser | None = None,
    dt: float | None = None,
    false_alarm: float = 0.01,
    comparison: bool = False,
    remarks: Sequence[str] = (),
    **design_options: Any,
) -> Path:
    """Write a page on a model, its analysis, a diagnoser for it, and the alarms in `log`.

    The diagnoser is designed here unless one is given; `dt`, `false_alarm` and `design_options`
    are passed to `design`. `comparison` adds the result of `compare`. Warnings raised on the way
    are shown on the page, after any `remarks`.
    """
    model = as_model(model)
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
            page["trial"] = _trial(model, diagnoser)
            page["log"] = None if log is None else _log_section(diagnoser.run(log))
        if comparison:
            rule = design_options.get("rule")
            page["comparison"] = _comparison(
                compare(model, dt=dt, false_alarm=false_alarm, rule=rule)
            )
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
    environment.filters |= {"percent": words.percent, "samples": words.samples, "name": printable}
    return environment.get_template("report.html.j2")


def _picture(figure: Figure) -> dict[str, Any]:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return {"source": f"data:image/png;base64,{encoded}", "width": int(96 * figure.get_figwidth())}


def _trial(model: Any, diagnoser: Diagnoser) -> dict[str, Any] | None:
    """How the diagnoser does on simulated step faults, where that can be measured."""
    has_noise = model.noise.is_gaussian or model.noise.bound is not None
    fits = set(diagnoser.signals) <= {*model.inputs, *model.outputs}
    if diagnoser.decision.thresholds is None or not (has_noise and fits):
        return None
    trials, sizes = plan_trials(model.faults, _TRIAL_RUNS, _TRIAL_SAMPLES), model.fault_sizes
    step = diagnoser.dt or model.dt or 1.0
    (scored,) = score(Plant(model, step), {"": diagnoser}, trials, sizes, 0, [], workers=1).values()
    figure = model.faults and confusion_figure({diagnoser.method: scored.confusion()}, model.faults)
    return {
        "false_alarms": scored.estimates()["false_alarms"],
        "faults": [row | {"size": sizes[row["fault"]]} for row in scored.by_fault()],
        "picture": _picture(figure) if figure else None,
        "runs": _TRIAL_RUNS,
        "samples": _TRIAL_SAMPLES,
    }


def _log_section(result: Result) -> dict[str, Any]:
    section: dict[str, Any] = {"samples": len(result), "ready": int(result.ready.sum())}
    section["picture"] = _picture(plot(result))
    if result.diagnoser.decision.thresholds is None:
        return section
    lasting = result.episodes(bridge=_EPISODE_BRIDGE, shortest=_SHORTEST_EPISODE)
    longest = lasting.nlargest(_MOST_EPISODES, "alarms").sort_index()
    return section | {
        "alarms": int(result.alarm.sum()),
        "episodes": [
            row | {end: _moment(row[end]) for end in ("start", "end")}
            for row in longest.to_dict("records")
        ],
        "episode_count": len(lasting),
        "scattered": int(result.alarm.sum() - lasting["alarms"].sum()),
        "bridge": _EPISODE_BRIDGE,
        "shortest": _SHORTEST_EPISODE,
    }


def _moment(time: Any) -> str:
    return f"{time:.13g}" if isinstance(time, float | np.floating) else str(time)


def _comparison(table: Any) -> dict[str, Any]:
    header, rows = words.comparison_cells(table)
    picture = _picture(plot(table)) if rows else None
    return {
        "header": header,
        "rows": rows,
        "remarks": words.comparison_remarks(table),
        "picture": picture,
    }
