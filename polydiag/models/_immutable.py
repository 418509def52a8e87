"""What the model classes share: they keep their arguments, and cannot be changed once built."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from polydiag._support.text import Printable
from polydiag.expressions import Names, named_numbers


class Immutable(Printable):
    """Refuses assignment once the constructor has set `_sealed`."""

    _given: dict[str, Any]
    parameters: Names

    def __setattr__(self, key: str, value: Any) -> None:
        if "_sealed" in vars(self):
            raise AttributeError(
                f"A model cannot be changed. Make a copy: model.replace({key}=...)."
            )
        super().__setattr__(key, value)

    def _table(self, key: str, known: tuple[str, ...], default: float) -> dict[str, float]:
        """The argument `key` as a number for each of `known`. It may be a list in their order."""
        given = self._given.get(key)
        if isinstance(given, list | tuple | np.ndarray) and len(given) == len(known):
            given = dict(zip(known, given, strict=True))
        return dict.fromkeys(known, default) | named_numbers(given, known, key, self.parameters)


def own_copy(value: Any) -> Any:
    """An argument that the caller can no longer change."""
    if isinstance(value, Mapping):
        return {key: own_copy(item) for key, item in value.items()}
    return deepcopy(value) if isinstance(value, list | np.ndarray) else value
