"""Plots and the HTML report."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.report._comparison_text import comparison_text
    from polydiag.report._explanation import explain
    from polydiag.report._page import write_report
    from polydiag.report.plots import plot

__all__, __getattr__, __dir__ = on_first_use(__name__)
