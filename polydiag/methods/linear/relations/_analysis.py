"""What a linear model lets a diagnoser detect and isolate."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polydiag._support.errors import listed, warn
from polydiag._support.text import Printable, printable, table
from polydiag.methods.linear.relations._arithmetic import require_linear
from polydiag.methods.linear.relations._readings import verdicts_of
from polydiag.methods.linear.relations._reasons import fading, reasons
from polydiag.methods.linear.relations._signatures import signature_rows
from polydiag.methods.linear.relations._verdicts import Verdicts
from polydiag.models import LinearModel

_MOST_PRINTED_SIGNATURES = 40


@dataclass(frozen=True, eq=False, repr=False)
class LinearAnalysis(Printable):
    """The verdicts on a linear model.

    Attributes
    ----------
    relations : int
        How many independent parity relations are blind to the disturbances.
    degrees, degrees_zero_state : list of int
        Their least orders, for any initial state and for a zero one.
    detectable, strongly_detectable : tuple of str
        The faults that some residual responds to, and those that it does while they are constant.
    isolability : array
        1 at [i, j] where fault j can explain fault i.
    arithmetic : {"exact", "float"}
    reasons : tuple of str
        Why each fault is undetectable, fades, or cannot be isolated.
    notes : tuple of str
        What the verdicts rest on, close calls included.
    """

    model: LinearModel
    relations: int
    degrees: list[int]
    degrees_zero_state: list[int]
    detectable: tuple[str, ...]
    strongly_detectable: tuple[str, ...]
    isolability: NDArray[np.int_]
    arithmetic: str
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    _requested: str = "auto"
    _signatures: NDArray[np.int_] | None = field(default=None)

    @property
    def faults(self) -> tuple[str, ...]:
        return self.model.faults

    @cached_property
    def signatures(self) -> NDArray[np.int_]:
        """A row of 0 and 1 for each achievable signature, found on first use."""
        if self._signatures is not None:
            return self._signatures
        verdicts = verdicts_of(self.model, self._requested)
        rows = signature_rows(verdicts)
        for doubt in verdicts.doubts():
            warn(doubt)
        return rows

    def to_dict(self, signatures: bool = False) -> dict[str, Any]:
        """Plain data. Signatures are included if asked for, here or of `analyze`."""
        data = {
            "relations": self.relations,
            "degrees": list(self.degrees),
            "degrees_zero_state": list(self.degrees_zero_state),
            "faults": list(self.faults),
            "detectable": list(self.detectable),
            "strongly_detectable": list(self.strongly_detectable),
            "isolability": self.isolability.tolist(),
            "arithmetic": self.arithmetic,
            "reasons": list(self.reasons),
            "notes": list(self.notes),
        }
        if signatures or self._signatures is not None:
            data["signatures"] = self.signatures.tolist()
        return data

    def __str__(self) -> str:
        arithmetic = "exact arithmetic" if self.arithmetic == "exact" else "floating point"
        count = f"{self.relations} relation{'s' * (self.relations != 1)}"
        head = f"{self.model.name!r}: {count} of degrees {self.degrees}, in {arithmetic}"
        if self.degrees_zero_state != self.degrees:
            head += f"\nFrom a zero initial state the degrees are {self.degrees_zero_state}."
        parts = [head, self._fault_table() if self.faults else "The model names no faults."]
        if self._signatures is not None:
            shown = self._signatures[:_MOST_PRINTED_SIGNATURES].tolist()
            cut = f", the first {len(shown)} of them" if len(shown) < len(self._signatures) else ""
            parts.append(f"{len(self._signatures)} signatures{cut}:\n{table(self.faults, shown)}")
        parts.append("\n".join(map(printable, self.reasons + self.notes)))
        return "\n\n".join(filter(None, parts))

    def _fault_table(self) -> str:
        rows = []
        for fault, row in zip(self.faults, self.isolability, strict=True):
            others = [
                name for name, on in zip(self.faults, row, strict=True) if on and name != fault
            ]
            lasting = "strongly" if fault in self.strongly_detectable else "while it changes"
            seen = fault in self.detectable
            rows.append([fault, lasting if seen else "no", ", ".join(others * seen) or "-"])
        return table(["fault", "detectable", "not isolable from"], rows)


def analyze(
    model: LinearModel, *, arithmetic: str = "auto", signatures: bool = False
) -> LinearAnalysis:
    """Count a model's parity relations, and say which faults they detect and isolate.

    No coefficient is computed: exact verdicts are ranks modulo a random 62-bit prime. With
    symbolic parameters they hold for all values but special ones. For ``model.sample(dt)`` they
    are those that the continuous model shares, since real disturbances vary within a sample.

    Parameters
    ----------
    arithmetic : {"auto", "exact", "float"}
        "auto" takes floating point where the data are evidently rounded.
    signatures : bool
        Whether to list the achievable signatures too.

    References
    ----------
    Nyberg and Frisk (1999), A minimal polynomial basis solution to residual generation for fault
    diagnosis in linear systems.
    """
    require_linear(model, "This analysis")
    verdicts, faults = verdicts_of(model, arithmetic), model.faults
    degrees, from_rest = verdicts.degrees(), verdicts.degrees(zero_state=True)
    seen, lasting = verdicts.seen(), verdicts.lasting()
    despite = [verdicts.seen([fault]) & seen for fault in faults]
    isolability = np.array([[i not in kept for kept in despite] for i in faults], dtype=int)
    rows = signature_rows(verdicts) if signatures else None
    warnings = verdicts.doubts() + _impossible(verdicts)
    for sentence in warnings:
        warn(sentence)
    return LinearAnalysis(
        model,
        len(degrees),
        degrees,
        from_rest,
        tuple(fault for fault in faults if fault in seen),
        tuple(fault for fault in faults if fault in lasting),
        isolability.reshape(len(faults), len(faults)),
        verdicts.arithmetic,
        (*reasons(verdicts, len(degrees)), *(fading(f) for f in faults if f in seen - lasting)),
        (*_grounds(model, verdicts), *warnings),
        arithmetic,
        rows,
    )


def _grounds(model: LinearModel, verdicts: Verdicts) -> list[str]:
    notes = [verdicts.reason] if verdicts.reason else []
    if model.symbols:
        notes.append(
            f"The verdicts hold for all but special values of {listed(map(str, model.symbols))}."
        )
    if verdicts.source is not None:
        notes.append(
            "Degrees are those of the sampled model. Verdicts are those that the continuous model "
            "shares, since disturbances and faults may vary within a sample."
        )
    return notes


def _impossible(verdicts: Verdicts) -> list[str]:
    forced = verdicts.forced() if verdicts.model.is_descriptor else frozenset()
    sentence = (
        f"The equations contradict each other if any of {listed(sorted(forced))} acts alone, so no "
        "residual need respond to it. Enter the fault in each of the redundant equations."
    )
    return [sentence] if forced else []
