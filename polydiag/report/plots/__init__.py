"""Pictures."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.report.plots._comparison import confusion_figure
    from polydiag.report.plots._plot import plot

__all__, __getattr__, __dir__ = on_first_use(__name__)
