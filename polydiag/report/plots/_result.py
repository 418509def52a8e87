"""Residuals, thresholds and the diagnosis over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag.diagnosis import UNKNOWN, Result
from polydiag.diagnosis.signals import seconds
from polydiag.report.plots._figures import ALARM, INK, QUIET, label, new_figure

_MOST_PANELS = 10
_MOST_POINTS = 2000
_DIAGNOSIS_BINS = 400


def plot(result: Result, *, tests: Sequence[str] | None = None) -> Figure:
    """A panel for each of `tests` (by default the ten that fire most), then the diagnosis."""
    if not len(result):
        raise PolydiagError("The result has no samples to plot.")
    diagnoser = result.diagnoser
    decided = diagnoser.decision.thresholds is not None
    names = diagnoser.tests if decided else diagnoser.residuals
    require_known(tests or (), names, "test")
    shown = list(tests or _busiest(result) if decided else tests or names[:_MOST_PANELS])
    rows = [*diagnoser.faults, UNKNOWN if diagnoser.faults else "alarm"]
    heights = [1.0] * len(shown) + [0.3 + 0.17 * len(rows)] * decided
    figure = new_figure(9, 0.9 + sum(heights))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    time, unit = _time_axis(result)
    for axes, name in zip(panels, shown, strict=False):
        _draw_test(axes, time, *_curve(result, name, decided))
        axes.set_ylabel(label(name), rotation=0, ha="right", va="center", size=9)
    if decided:
        _draw_diagnosis(panels[-1], time, result, rows)
    panels[-1].set_xlabel(unit)
    figure.align_ylabels()
    part = f", {len(shown)} of {len(names)} shown" if len(shown) < len(names) else ""
    what = "residuals, thresholds (dashed) and diagnosis" if decided else "residuals"
    figure.suptitle(f"{label(diagnoser.name)}: {what}{part}", size=11)
    return figure


def _busiest(result: Result) -> list[str]:
    order = np.argsort(-result.fired.to_numpy().sum(axis=0), kind="stable")
    return [result.diagnoser.tests[index] for index in sorted(order[:_MOST_PANELS])]


def _time_axis(result: Result) -> tuple[Floats, str]:
    if result.time is not None:
        time = seconds(result.time)
        if result.time.dtype.kind in "iuf":
            return time, "time (s)"
        return time - time[0], f"seconds after {label(result.time[0])}"
    step = result.diagnoser.dt
    return np.arange(len(result), dtype=np.float64) * (
        step or 1.0
    ), "time (s)" if step else "sample"


def _curve(result: Result, name: str, decided: bool) -> tuple[Floats, Flags, list[float]]:
    """Values, readiness and limits. A residual that is tested alone keeps its sign and unit."""
    if not decided:
        return result.residuals[name].to_numpy(), result.residual_ready[name].to_numpy(), []
    decision, index = result.diagnoser.decision, result.diagnoser.tests.index(name)
    test, threshold = decision.tests[index], decision.required_thresholds()[index]
    ready = result.residual_ready.to_numpy()[:, test.span].all(axis=1)
    if test.size > 1 or decision.rule is not None:
        return result.statistics[name].to_numpy(), ready, [threshold]
    center, reach = decision.center[test.first], threshold * decision.scale[test.first]
    limits = [center + reach] if test.one_sided else [center - reach, center + reach]
    return result.residuals.to_numpy()[:, test.first], ready, limits


def _draw_test(axes: Axes, time: Floats, values: Floats, ready: Flags, limits: list[float]) -> None:
    starts = _bins(len(time), _MOST_POINTS)
    values = np.where(ready, values, np.nan)
    # A long log is drawn as its extremes in each bin, so that no spike is lost.
    extremes = np.c_[np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    axes.plot(np.repeat(time[starts], 2), extremes.ravel(), color=INK, linewidth=0.7)
    for limit in limits:
        axes.axhline(limit, color=ALARM, linestyle="--", linewidth=0.8)
    reach = np.ptp(limits) / 2 if len(limits) == 2 else abs(sum(limits))
    if reach and np.fmax.reduce(np.abs(values - np.mean(limits)), initial=0) > 30 * reach:
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.abs(limits).max())))
        axes.locator_params(axis="y", numticks=4)
    waiting = ~np.logical_and.reduceat(ready, starts)
    spanning = axes.get_xaxis_transform()
    axes.fill_between(
        time[starts], 0, 1, where=waiting, color=QUIET, step="post", transform=spanning
    )
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_diagnosis(axes: Axes, time: Floats, result: Result, rows: list[str]) -> None:
    starts = _bins(len(time), _DIAGNOSIS_BINS)
    likeliest, alarm = result._outcome.likeliest % len(rows), result._outcome.alarm
    counts = [
        np.add.reduceat(alarm & (likeliest == row), starts, dtype=float) for row in range(len(rows))
    ]
    edges = np.append(time[starts], time[-1] + (np.ptp(time) / len(time) or 1))
    shades = LinearSegmentedColormap.from_list("alarm", ["white", ALARM])
    shares = np.array(counts) / np.diff(starts, append=len(time))
    axes.pcolormesh(edges, np.arange(len(rows) + 1) - 0.5, shares**0.7, cmap=shades, vmin=0, vmax=1)
    axes.hlines(np.arange(len(rows)) - 0.5, edges[0], edges[-1], color=QUIET, linewidth=0.5)
    axes.set_yticks(range(len(rows)), map(label, rows))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlim=(edges[0], edges[-1]))
    axes.set_ylabel("named first", size=9)
    axes.tick_params(labelsize=8)


def _bins(samples: int, most: int) -> np.ndarray:
    return np.arange(0, samples, -(-samples // most))
