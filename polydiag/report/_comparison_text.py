"""A comparison of methods in words and cells, for the terminal and the report."""

import math
from typing import Any

import pandas as pd

from polydiag._support.text import printable, table


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{100 * share:.{2 if 0 < share < 0.1 else 1}f}%"


def samples(count: float) -> str:
    return "-" if math.isnan(count) else f"{count:g}"


def comparison_cells(comparison: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each method that applies. Brackets hold 95% intervals."""
    errors = comparison.attrs["campaign"]["model_errors"]
    disturbed = f"false at {100 * errors[len(errors) // 2]:g}% error" if errors else "-"
    header = ["method", "order", "design s", "false alarms", "detection", "delay", "isolation"]
    rows = [
        [
            str(method),
            f"{row.order:.0f}",
            f"{row.design_seconds:.2f}",
            _interval(row, "false_alarms", percent),
            _interval(row, "detection_rate", percent),
            _interval(row, "delay", samples),
            _interval(row, "isolation_accuracy", percent),
            percent(row.false_alarms_with_model_error),
            f"{row.microseconds_per_sample:.2f}",
        ]
        for method, row in comparison[comparison["applies"]].iterrows()
    ]
    return [*header, disturbed, "us/sample"], rows


def _interval(row: pd.Series, name: str, spell: Any) -> str:
    low, high = (spell(row[name + end]).rstrip("%") for end in ("_low", "_high"))
    return "-" if math.isnan(row[name]) else f"{spell(row[name])} [{low}, {high}]"


def comparison_remarks(comparison: pd.DataFrame) -> list[str]:
    remarks = [
        f"{method}{'' if row.applies else ' does not apply'}: {row.reason}"
        for method, row in comparison.iterrows()
        if row.reason
    ]
    return [*comparison.attrs["campaign"]["notes"], *remarks]


def comparison_text(comparison: pd.DataFrame) -> str:
    legend = "Rates are per sample, delays in samples; brackets hold 95% confidence intervals."
    remarks = map(printable, comparison_remarks(comparison))
    return "\n".join([table(*comparison_cells(comparison)), "", legend, *remarks])
