"""Pictures for the parity space and PCA: fault directions, clouds, probabilities, contributions."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.methods.parity_space import ParityAnalysis, directions
from polydiag.methods.pca import Contributions, ResidualClouds
from polydiag.report.plots._figures import INK, QUIET, label, name_cells, new_figure, picture_of

_POINTS_SHOWN, _SIGNALS_SHOWN, _COLUMNS_SHOWN = 1000, 15, 600


def plot(subject: Any, *, kind: str | None = None) -> Figure:
    """An analysis has the kinds "directions" (the default), "detection" and "misdiagnosis"."""
    pictures: dict[type, dict[str, Any]] = {
        ParityAnalysis: {
            "directions": _directions,
            "detection": _detection,
            "misdiagnosis": _misdiagnosis,
        },
        ResidualClouds: {"clouds": _clouds},
        Contributions: {"contributions": _contributions},
    }
    if isinstance(subject, ParityAnalysis) and not subject.faults:
        raise PolydiagError(f"{subject.name!r} has no faults to draw. Give the model some.")
    return picture_of(subject, kind, pictures)


def _color(index: int) -> Any:
    return colormaps["tab20"](2 * index % 20 + index // 10 % 2)


def _planes(vectors: Floats, title: str) -> tuple[Figure, list[tuple[Axes, Floats]]]:
    """One or two panels, each with its projection, on the axes that show most of `vectors`."""
    axes = np.linalg.svd(vectors, full_matrices=len(vectors) < 3)[2]
    axes = np.pad(axes, [(0, max(0, 2 - len(axes))), (0, 0)])
    seconds = range(1, min(len(axes), 3))
    figure = new_figure(1.5 + 4.5 * len(seconds), 4.6)
    figure.suptitle(title, size=11)
    panels, row = [], figure.subplots(1, len(seconds), squeeze=False)[0]
    for panel, second in zip(row, seconds, strict=True):
        panel.set(xlabel="axis 1 (standard deviations)", ylabel=f"axis {second + 1}")
        panel.set_aspect("equal", "datalim")
        panel.grid(color=QUIET)
        panel.set_axisbelow(True)
        panels.append((panel, axes[[0, second]].T))
    return figure, panels


def _legend(figure: Figure) -> None:
    handles, names = figure.axes[0].get_legend_handles_labels()
    columns = 1 + len(names) // 20
    figure.legend(handles, names, loc="outside right center", ncols=columns, fontsize=8)


def _directions(analysis: ParityAnalysis) -> Figure:
    vectors = analysis.fault_vectors.to_numpy()
    title = f"Fault vectors of {label(analysis.name)}, window {analysis.window}"
    figure, panels = _planes(directions(vectors), f"{title}; circles are one standard deviation")
    for axes, projection in panels:
        across = 2 * np.sqrt(analysis.threshold)
        axes.add_patch(Ellipse((0, 0), across, across, fill=False, ls="--", label="threshold"))
        for index, tip in enumerate(vectors @ projection):
            text = label(analysis.faults[index]) + ("" if vectors[index].any() else " (zero)")
            axes.plot(*np.c_[[0, 0], tip], "o-", markevery=[1], ms=4, c=_color(index), label=text)
            axes.add_patch(Ellipse(tip, 2, 2, color=_color(index), alpha=0.25))
    _legend(figure)
    return figure


def _clouds(clouds: ResidualClouds) -> Figure:
    points = {name: cloud.to_numpy() for name, cloud in clouds.points.items()}
    means = np.array([cloud.mean(axis=0) for cloud in points.values()])
    # Long means count alike whatever their length; one within the noise has no direction to show.
    weighted = means / np.linalg.norm(means, axis=1, keepdims=True).clip(3)
    figure, panels = _planes(weighted, "Residuals, with ellipses of two standard deviations")
    for axes, projection in panels:
        for index, (name, cloud) in enumerate(points.items()):
            flat, color = cloud @ projection, _color(index)
            shown = flat[:: 1 + len(flat) // _POINTS_SHOWN]
            axes.plot(*shown.T, ".", ms=2, alpha=0.35, color=color, rasterized=True)
            centre = flat.mean(axis=0)
            axes.plot(*centre, "o", mec="black", color=color, label=label(name), zorder=3)
            variances, turn = np.linalg.eigh(np.cov(flat.T))
            width, height = 4 * np.sqrt(variances.clip(0))
            angle = np.degrees(np.arctan2(turn[1, 0], turn[0, 0]))
            axes.add_patch(Ellipse(centre, width, height, angle=angle, fill=False, ec=color))
    _legend(figure)
    return figure


def _detection(analysis: ParityAnalysis) -> Figure:
    smallest = analysis.smallest_detectable((1 + analysis.false_alarm) / 2).to_numpy()
    finite = smallest[np.isfinite(smallest)] if np.isfinite(smallest).any() else np.ones(1)
    curves = analysis.detection_probability(np.geomspace(finite.min() / 10, finite.max() * 4, 300))
    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    for index, name in enumerate(analysis.faults):
        axes.semilogx(curves.index, curves[name], color=_color(index), label=label(name))
    axes.set(xlabel="size of the fault", ylabel="probability of an alarm", ylim=(0, 1.02))
    rate = f"{100 * analysis.false_alarm:g}% false alarms"
    axes.set_title(f"{label(analysis.name)}, window {analysis.window}, {rate}", size=11)
    axes.grid(color=QUIET)
    _legend(figure)
    return figure


def _misdiagnosis(analysis: ParityAnalysis) -> Figure:
    side = float(np.clip(1.5 + 0.5 * len(analysis.faults), 3.5, 8))
    figure = new_figure(2 * side, side)
    matrices = {
        "exact": analysis.misdiagnosis,
        "pairwise approximation": analysis.pairwise_misdiagnosis,
    }
    for axes, (title, matrix) in zip(figure.subplots(1, 2), matrices.items(), strict=True):
        axes.imshow(matrix, cmap="Blues", vmin=0, vmax=1)
        name_cells(axes, analysis.faults, analysis.faults)
        axes.set(xlabel="true fault", ylabel="diagnosis")
        axes.set_title(f"Probability, {title}", size=10)
        for (row, column), value in np.ndenumerate(matrix):
            if abs(value) >= 0.005 and len(matrix) <= 16:
                color = "white" if value > 0.6 else "black"
                axes.text(column, row, f"{value:.2f}", ha="center", va="center", size=8, c=color)
    return figure


def _contributions(found: Contributions) -> Figure:
    ranking = found.ranking.head(_SIGNALS_SHOWN)
    values = found.by_sample[ranking.index].to_numpy()
    if not len(values):
        raise PolydiagError("There are no samples to draw. Run the diagnoser on a longer log.")
    brightest = np.sqrt(np.quantile(values[:, 0], 0.98)) or 1.0  # or an onset would outshine all
    peaks = np.maximum.reduceat(values, range(0, len(values), 1 + len(values) // _COLUMNS_SHOWN))
    figure = new_figure(10, 1.8 + 0.28 * len(ranking))
    bars, history = figure.subplots(1, 2, sharey=True, width_ratios=[1, 3])
    bars.barh(range(len(ranking)), ranking, color=INK)
    bars.set_yticks(range(len(ranking)), map(label, ranking.index), size=8)
    bars.set(xlim=(0, 1), xlabel=f"share in {'alarms' if found.alarms else 'all samples'}")
    extent = (-0.5, len(values) - 0.5, len(ranking) - 0.5, -0.5)
    image = history.imshow(
        np.sqrt(peaks.T),
        cmap="Blues",
        aspect="auto",
        interpolation="nearest",
        extent=extent,
        vmin=0,
        vmax=brightest,
    )
    history.set(xlabel="sample")
    history.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(image, label="standard deviations")
    figure.suptitle("What an error in each signal alone can explain", size=11)
    return figure
