"""What the model classes share: they keep their arguments, and cannot be changed once built."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, Self

import numpy as np

from polydiag._support.errors import PolydiagError, collecting, require_known, warn
from polydiag._support.text import Printable
from polydiag.expressions import Names, named_numbers, table_of

LABELS = ("units", "descriptions")
_LONGEST_LABEL = 1_000


class _Inherited(dict[str, str]):
    """Labels from the model that a copy is made of. Those of names that are gone are dropped."""


class Immutable(Printable):
    """Refuses assignment once the constructor has called `_seal`."""

    _given: dict[str, Any]
    name: str
    parameters: Names
    units: dict[str, str]
    descriptions: dict[str, str]
    remarks: tuple[str, ...]
    has_delays = False

    @property
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments as given, so `type(model)(**model.arguments)` is a copy."""
        return {key: own_copy(value) for key, value in self._given.items() if value is not None}

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed. It repeats no warning."""
        labels = {key: _Inherited(self._given[key]) for key in LABELS if key in self._given}
        with collecting():
            copy = type(self)(**(self._given | labels | changes))
        for remark in copy.remarks if changes.get("check", True) else ():
            if remark not in self.remarks:
                warn(f"{copy.name!r}: {remark}")
        return copy

    def substitute(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
        """A copy with values for parameters, symbolic or not."""
        changes = table_of(values, "the values") | named
        written = table_of(self._given.get("parameters"), "parameters")
        symbols = map(str, getattr(self, "symbols", ()))
        require_known(changes, dict.fromkeys([*written, *symbols]), "parameter")
        return self.replace(parameters=written | changes)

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

    def _label(
        self, units: Any, descriptions: Any, names: Iterable[str], added: Mapping[str, str]
    ) -> None:
        """Take the labels of `names` and parameters. A fault `added` to a signal has its unit."""
        known = dict.fromkeys([*names, *self.parameters])
        for key, given in zip(LABELS, (units, descriptions), strict=True):
            table = table_of(given, key)
            if isinstance(given, _Inherited):
                table = {name: text for name, text in table.items() if name in known}
            require_known(table, known, f"name in {key}:")
            for name, text in table.items():
                if not isinstance(text, str) or len(text) > _LONGEST_LABEL:
                    raise PolydiagError(
                        f"{key}.{name} must be text in quotes, of at most {_LONGEST_LABEL:,} "
                        "characters."
                    )
            setattr(self, key, table)
            self._given.pop(key, None)
            self._given |= {key: dict(table)} if table else {}
        self.units = {f: self.units[x] for f, x in added.items() if x in self.units} | self.units

    def _labels_of(self, names: Iterable[str]) -> dict[str, Any]:
        """`units` and `descriptions` for a model made from this one, in which `names` live on."""
        kept = set(names)
        return {
            key: {name: text for name, text in getattr(self, key).items() if name in kept}
            for key in LABELS
        }

    def _seal(self, remarks: Iterable[str], *, aloud: bool = True) -> None:
        """End the constructor, and warn of what looks like a slip but may be meant."""
        self.remarks = tuple(remarks)
        self._sealed = True
        for remark in self.remarks if aloud else ():
            warn(f"{self.name!r}: {remark}")


def own_copy(value: Any) -> Any:
    """An argument that the caller can no longer change."""
    if isinstance(value, Mapping):
        return {key: own_copy(item) for key, item in value.items()}
    return deepcopy(value) if isinstance(value, list | np.ndarray) else value
