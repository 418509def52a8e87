"""Former names, until the filters use `observable_form` and `every_mode_form`."""

from typing import Any

from polydiag.methods.linear.relations._observable_form import form_of


def best_reduction(plant: Any, unknown: Any, others: Any, zero_state: bool) -> Any:
    return plant.null_space(unknown, others, zero_state)


def checked_form(plant: Any, found: Any, unknown: Any) -> Any:
    return form_of(found, len(plant.signals.faults))
