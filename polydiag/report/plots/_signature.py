"""The isolability of an analysis, and the signature of a diagnoser."""

from typing import Any

from matplotlib.figure import Figure

from polydiag._support.errors import PolydiagError
from polydiag.diagnosis import Diagnoser
from polydiag.report.plots._figures import draw_flags, new_figure


def plot(subject: Any) -> Figure:
    if isinstance(subject, Diagnoser):
        flags, rows, title = subject.decision.signature, subject.tests, "Signature"
        across, down = "may react to this fault", "this test"
    elif hasattr(subject, "isolability"):
        flags, rows, title = subject.isolability, subject.faults, "Isolability"
        across, down = "can be explained by this fault", "this fault"
    else:
        raise PolydiagError(f"There is no picture of a {type(subject).__name__}. Print it instead.")
    figure = new_figure(*(min(2.4 + 0.3 * len(names), 14) for names in (subject.faults, rows)))
    axes = figure.subplots()
    draw_flags(axes, flags, rows, subject.faults, title)
    axes.set(xlabel=across, ylabel=down)
    return figure
