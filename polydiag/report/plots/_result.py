"""A run over time: the signals and what was expected of them, the tests, and the diagnosis."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag.diagnosis import UNKNOWN, Result
from polydiag.report._departures import departures
from polydiag.report.plots._figures import ALARM, INK, QUIET, label, new_figure
from polydiag.report.plots._series import (
    add_legend,
    bins,
    caption,
    draw_curve,
    draw_pair,
    name_panel,
    time_axis,
)

_MOST_SIGNALS, _MOST_CURVES, _CURVES_BESIDE_MAP = 5, 6, 2
_MOST_TESTS, _MOST_DIAGNOSES, _CELLS = 60, 12, 400
_SHADES = LinearSegmentedColormap.from_list("alarm", ["white", ALARM])
_HEAT = LinearSegmentedColormap.from_list(
    "heat", [(0, "white"), (0.499, "#b9cbdd"), (0.501, "#f0a08f"), (1, "#8e1b10")]
)


def plot(
    result: Result, *, tests: Sequence[str] | None = None, signals: Sequence[str] | None = None
) -> Figure:
    """A panel for each of `signals` and `tests`, by default those that say most, and the diagnosis.

    Where the tests are many, a map shows them all.
    """
    if not len(result):
        raise PolydiagError("The result has no samples to plot.")
    diagnoser = result.diagnoser
    decided = diagnoser.decision.thresholds is not None
    names = diagnoser.tests if decided else diagnoser.residuals
    require_known(tests or (), names, "test")
    require_known(signals or (), diagnoser.signals, "signal")
    is_crowded = decided and not tests and len(names) > _MOST_CURVES
    mapped = _busiest(result, _MOST_TESTS) if is_crowded else []
    most = _CURVES_BESIDE_MAP if mapped else _MOST_CURVES
    curves = list(tests or (_busiest(result, most) if decided else names[:most]))
    shown = _telling(result) if signals is None else list(signals)
    rows = _diagnoses(result) if decided else {}
    heights = [0.9] * len(shown) + [0.75] * len(curves)
    heights += [0.25 + 0.135 * len(table) for table in (mapped, rows) if table]
    figure = new_figure(9, 0.9 + sum(heights))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    time = time_axis(panels[-1], result.time, len(result), diagnoser.dt)
    _draw_signals(panels, time, result, shown)
    for axes, name in zip(panels[len(shown) :], curves, strict=False):
        _draw_test(axes, time, *_curve(result, name, decided))
        name_panel(axes, name)
    if mapped:
        _draw_map(panels[-2], time, result, mapped)
    if decided:
        _draw_diagnosis(panels[-1], time, result, rows)
    figure.align_ylabels(panels[: len(shown) + len(curves)])
    what = "tests with their thresholds (dashed), and diagnosis" if decided else "and residuals"
    part = f"{len(shown)} of {len(diagnoser.signals)} " * (len(shown) < len(diagnoser.signals))
    figure.suptitle(f"{label(diagnoser.name)}: {part}signals, {what}", size=11)
    return figure


def _busiest(result: Result, count: int) -> list[str]:
    """The tests that fire most, and of those the strongest."""
    strength = result.statistics.mean() / result.diagnoser.thresholds.clip(1e-300)
    order = np.lexsort((-strength.to_numpy(), -result.fired.mean().round(2).to_numpy()))
    return [result.diagnoser.tests[index] for index in sorted(order[:count])]


def _telling(result: Result) -> list[str]:
    """The outputs that stray most from what was expected; with no model, the signals blamed."""
    pool, ranked = list(result.expected) or list(result.diagnoser.signals), []
    if result.diagnoser.decision.thresholds is not None:
        straying = departures(result, np.flatnonzero(result.alarm))
        ranked = [*straying.index, *result.named_first().index]
    chosen = [name for name in dict.fromkeys([*ranked, *pool]) if name in pool][:_MOST_SIGNALS]
    return [name for name in pool if name in chosen]


def _draw_signals(panels: np.ndarray, time: Floats, result: Result, shown: list[str]) -> None:
    diagnoser, paired = result.diagnoser, [name for name in shown if name in result.expected]
    for axes, name in zip(panels, shown, strict=False):
        measured = result.measured[name].to_numpy()
        if name in paired:
            draw_pair(axes, time, measured, result.expected[name].to_numpy(), "expected")
            if name == paired[0]:
                add_legend(axes)
        else:
            draw_curve(axes, time, measured)
        if words := diagnoser.levels.get(name, [])[:8]:
            axes.set_yticks(range(len(words)), map(label, words))
        name_panel(axes, name, diagnoser.units.get(name), diagnoser.descriptions.get(name))


def _curve(result: Result, name: str, decided: bool) -> tuple[Floats, Flags, list[float]]:
    """Values, readiness and limits. A residual that is tested alone keeps its sign and unit."""
    if not decided:
        return result.residuals[name].to_numpy(), result.residual_ready[name].to_numpy(), []
    decision, index = result.diagnoser.decision, result.diagnoser.tests.index(name)
    test, threshold = decision.tests[index], decision.required_thresholds()[index]
    ready = result.residual_ready.to_numpy()[:, test.span].all(axis=1)
    if test.size > 1 or decision.rule is not None or result.diagnoser.kalman_bank:
        return result.statistics[name].to_numpy(), ready, [threshold]
    center, reach = decision.center[test.first], threshold * decision.scale[test.first]
    limits = [center + reach] if test.one_sided else [center - reach, center + reach]
    return result.residuals.to_numpy()[:, test.first], ready, limits


def _draw_test(axes: Axes, time: Floats, values: Floats, ready: Flags, limits: list[float]) -> None:
    starts, values = bins(len(time)), np.where(ready, values, np.nan)
    draw_curve(axes, time, values, color=INK)
    for limit in limits:
        axes.axhline(limit, color=ALARM, linestyle="--", linewidth=0.8)
    reach = np.ptp(limits) / 2 if len(limits) == 2 else abs(sum(limits))
    if reach and np.fmax.reduce(np.abs(values - np.mean(limits)), initial=0) > 30 * reach:
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.abs(limits).max())))
        axes.locator_params(axis="y", numticks=3)
    waiting = ~np.logical_and.reduceat(ready, starts)
    spanning = axes.get_xaxis_transform()
    axes.fill_between(
        time[starts], 0, 1, where=waiting, color=QUIET, step="post", transform=spanning
    )


def _draw_map(axes: Axes, time: Floats, result: Result, tests: list[str]) -> None:
    """Blue while a test nears its threshold, and red once it fires on most of a cell's samples."""
    starts, limits = bins(len(time), _CELLS), result.diagnoser.thresholds[tests].to_numpy()
    counts = np.diff(starts, append=len(time))[:, None]
    ratios = (result.statistics[tests].to_numpy() / np.where(limits > 0, limits, 1)).clip(0, 1e3)
    mean, fired = (
        np.add.reduceat(x, starts, dtype=float) / counts
        for x in (ratios, result.fired[tests].to_numpy())
    )
    heat = np.where(fired >= 0.5, 0.51 + np.log10(mean.clip(1)) / 3, 0.49 * mean.clip(0, 1) ** 2)
    _draw_cells(axes, time, heat.T, tests, _HEAT)
    part = "all" if len(tests) == len(result.diagnoser.tests) else f"the {len(tests)} busiest"
    caption(axes, f"{part} tests: red is past the threshold")


def _diagnoses(result: Result) -> dict[str, int]:
    """The rows of the diagnosis, each with its number: all faults if few, else those named."""
    diagnoser, named = result.diagnoser, result.named_first().index[:_MOST_DIAGNOSES]
    few = len(diagnoser.faults) <= _MOST_DIAGNOSES
    rows = {
        name: number
        for number, name in enumerate(diagnoser.diagnoses)
        if name in named or (few and name in diagnoser.faults)
    }
    return rows | {UNKNOWN if diagnoser.faults else "alarm": -1}


def _draw_diagnosis(axes: Axes, time: Floats, result: Result, rows: dict[str, int]) -> None:
    starts = bins(len(time), _CELLS)
    likeliest, alarm = result._outcome.likeliest, result._outcome.alarm
    counts = [np.add.reduceat(alarm & (likeliest == n), starts, dtype=float) for n in rows.values()]
    shares = np.array(counts) / np.diff(starts, append=len(time))
    _draw_cells(axes, time, shares**0.7, list(rows), _SHADES)
    caption(axes, "named first")


def _draw_cells(
    axes: Axes, time: Floats, cells: Floats, rows: list[str], colours: LinearSegmentedColormap
) -> None:
    edges = np.append(time[bins(len(time), _CELLS)], time[-1] + (np.ptp(time) / len(time) or 1))
    axes.pcolormesh(
        edges, np.arange(len(rows) + 1) - 0.5, cells, cmap=colours, vmin=0, vmax=1, rasterized=True
    )
    axes.hlines(np.arange(len(rows)) - 0.5, edges[0], edges[-1], color=QUIET, linewidth=0.5)
    axes.set_yticks(range(len(rows)), map(label, rows))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlim=(edges[0], edges[-1]))
    axes.tick_params(labelsize=8)
    axes.tick_params("y", labelsize=7.5, length=0)
