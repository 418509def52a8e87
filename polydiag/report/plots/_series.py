"""Curves along a log: its own time axis, and lines that lose no spike however long it is."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.signals import seconds
from polydiag.report.plots._figures import INK, label

_EXPECTED = "#e08a1e"
_MOST_POINTS = 2000
_SOME_DAY = pd.DatetimeIndex(["2000-01-01"])


def time_axis(axes: Axes, times: pd.Index | None, count: int, step: float | None) -> Floats:
    """Where each sample goes along `axes`, which is labelled with dates if the log has them."""
    if times is None:
        axes.set_xlabel("time (s)" if step else "sample", size=9)
        return np.arange(count, dtype=np.float64) * (step or 1.0)
    time = seconds(times)
    if times.dtype.kind != "M" and not re.match(r"\d{4}-\d", str(times[0])):
        axes.set_xlabel("time (s)", size=9)
        return time
    zone = getattr(times, "tz", None)
    locator = dates.AutoDateLocator(zone)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    axes.xaxis.get_offset_text().set_fontsize(8)
    axes.set_xlabel(f"time ({zone})" if zone else "time", size=9)
    return dates.date2num(_SOME_DAY)[0] + (time - seconds(_SOME_DAY)) / 86_400


def bins(samples: int, most: int = _MOST_POINTS) -> Indices:
    return np.arange(0, samples, -(-samples // most))


def draw_curve(axes: Axes, time: Floats, values: Floats, **style: Any) -> None:
    """A long log is drawn as its extremes in each bin."""
    starts = bins(len(time))
    extremes = np.c_[np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    style = {"color": INK, "linewidth": 0.7, **style}
    present = np.isfinite(extremes[:, 0])
    if np.count_nonzero(np.diff(present)) > present.sum():  # a slow sensor has no line to join
        style |= {"marker": ".", "markersize": 1.5}
    axes.plot(np.repeat(time[starts], 2), extremes.ravel(), **style)


def draw_pair(axes: Axes, time: Floats, measured: Floats, model: Floats, word: str) -> None:
    """A signal and the model's view of it, on the scale of the signal."""
    draw_curve(axes, time, measured, label="measured", linewidth=1.3)
    low, high = axes.get_ylim()
    draw_curve(axes, time, model, label=word, color=_EXPECTED)
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))


def name_panel(
    axes: Axes, name: str, unit: str | None = None, description: str | None = None
) -> None:
    text = label(name) + (f"\n({label(unit)})" if unit else "")
    axes.set_ylabel(text, rotation=0, ha="right", va="center", size=9)
    if description:
        caption(axes, label(description))
    axes.tick_params(labelsize=8)
    axes.yaxis.get_offset_text().set_fontsize(7)
    axes.spines[["top", "right"]].set_visible(False)


def caption(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", size=8, pad=2, color="0.35")


def add_legend(axes: Axes) -> None:
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        fontsize=8,
        frameon=False,
        borderpad=0,
        borderaxespad=0.1,
    )
