"""What the set-membership tests of an uncertain model can detect and isolate."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polydiag._support.text import Printable, printable, table
from polydiag.methods.set_membership._bank import lasting_reactions, relation_bank
from polydiag.methods.set_membership._relations import (
    IrregularError,
    NoRelationError,
    UncertainRelations,
    as_uncertain,
    discrete_model,
)
from polydiag.models import UncertainModel


@dataclass(frozen=True, eq=False, repr=False)
class UncertainAnalysis(Printable):
    """A fault counts as detectable where it enters the relations. Whether it is large enough to
    leave the uncertainty behind is for `smallest_faults` to say.

    Attributes
    ----------
    relations : UncertainRelations or None
        Those that detect; None where there are none that can be used.
    regularly_observable : bool or None
        None where it was not settled.
    isolability : array
        ``isolability[i][j]`` is 1 where fault j can explain fault i.
    reasons : tuple of str
        Why a fault cannot be detected or isolated, and what was assumed.
    """

    model: UncertainModel
    relations: UncertainRelations | None
    regularly_observable: bool | None
    detectable: tuple[str, ...]
    strongly_detectable: tuple[str, ...]
    isolability: NDArray[np.int_]
    reasons: tuple[str, ...]

    @property
    def faults(self) -> tuple[str, ...]:
        return self.model.faults

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        found = self.relations
        return {
            "faults": list(self.faults),
            "relations": 0 if found is None else len(found),
            "horizon": None if found is None else found.horizon,
            "order": None if found is None else found.order,
            "regularly_observable": self.regularly_observable,
            "detectable": list(self.detectable),
            "strongly_detectable": list(self.strongly_detectable),
            "isolability": self.isolability.tolist(),
            "reasons": list(self.reasons),
        }

    def __str__(self) -> str:
        regular = {True: "yes", False: "no", None: "not settled"}[self.regularly_observable]
        lines = [f"Analysis of {self.model.name!r} under bounded uncertainty"]
        if (found := self.relations) is not None:
            lines.append(
                f"{len(found)} relation(s) over {found.horizon} sample(s), with a projection of "
                f"order {found.order}."
            )
        lines.append(f"Regularly observable: {regular}.")
        if self.faults:
            rows = map(self._row, self.faults, self.isolability)
            lines.append(table(["fault", "detectable", "not isolable from"], rows))
        return "\n".join([*lines, *map(printable, self.reasons)])

    def _row(self, fault: str, explains: NDArray[np.int_]) -> list[str]:
        if fault not in self.detectable:
            return [fault, "no", ""]
        others = [x for x, flag in zip(self.faults, explains, strict=True) if flag and x != fault]
        strength = "yes" if fault in self.strongly_detectable else "while it changes"
        return [fault, strength, ", ".join(others)]


def analyze(
    model: Any, *, dt: float | None = None, horizon: int | None = None, require_regular: bool = True
) -> UncertainAnalysis:
    """Analyze the tests that `design` builds with the same options."""
    model, reasons = as_uncertain(model), []
    if model.dt is None and dt is None and model.states:
        fastest = np.abs(np.linalg.eigvals(model.A.coefficient())).max()
        dt = float(f"{0.2 / (fastest or 1):.0e}")
        reasons.append(
            f"The model is continuous, and was sampled with dt = {dt:g} for want of one."
        )
    count = len(model.faults)
    try:
        members, notes, doubts = relation_bank(
            discrete_model(model, dt), None, horizon, require_regular
        )
    except NoRelationError as error:
        regular = False if isinstance(error, IrregularError) else None
        nothing = np.ones((count, count), dtype=int)
        return UncertainAnalysis(model, None, regular, (), (), nothing, (*reasons, str(error)))
    signature = np.array([member.reacts for member in members])
    lasting = np.any([lasting_reactions(member.relations) for member in members], axis=0)
    seen = np.asarray(signature.any(axis=0))
    for fault, flag in zip(model.faults, seen, strict=True):
        if not flag:
            reasons.append(
                f"{fault!r} enters no relation: it reaches no output, or acts like a disturbance."
            )
    if not count:
        reasons.append("The model names no faults, so its test detects and does not isolate.")
    detector = members[0].relations
    return UncertainAnalysis(
        model,
        detector,
        detector.regularly_observable,
        tuple(compress(model.faults, seen)),
        tuple(compress(model.faults, seen & lasting)),
        (signature.T.astype(int) @ ~signature == 0).astype(int),
        (*reasons, *notes, *doubts),
    )
