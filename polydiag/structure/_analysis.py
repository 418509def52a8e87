"""`analyze` for a model given by equations: what its structure lets tests detect and isolate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.text import Printable, abridged, printable, table
from polydiag.models import EquationModel
from polydiag.structure._causality import CAUSALITIES
from polydiag.structure._counts import count_sets
from polydiag.structure._decomposition import Decomposition, decompose
from polydiag.structure._dynamics import is_observable
from polydiag.structure._isolability import detectable_faults, model_isolability
from polydiag.structure._isolability import signatures as signature_flags
from polydiag.structure._mtes import mtes_sets
from polydiag.structure._sets import EquationSets
from polydiag.structure.mso import mso_sets

MAX_LISTED = 1_000_000
_MOST_PRINTED = 40
_CAVEAT = (
    "These verdicts use only which variables each equation holds. They are the best case for "
    "faults of any shape: particular values, noise, or an equation that cannot be inverted may "
    "allow less. Faults that stay constant can often be told apart further; `design` rehearses it."
)


@dataclass(frozen=True, eq=False, repr=False)
class StructuralAnalysis(Printable):
    """The structural verdicts on an `EquationModel`.

    Attributes
    ----------
    decomposition : polydiag.structure.Decomposition
    mso_count, low_index_mso_count, mtes_count : int or None
        None where counting would take long. There are at least `mso_count_at_least` MSO sets.
    detectable, detectable_integral, detectable_derivative : tuple of str
        In mixed, integral and derivative causality.
    isolability, isolability_integral, isolability_derivative : array
        1 at [i, j] where fault j can explain fault i.
    reasons : tuple of str
        Why each fault is undetectable or cannot be isolated.
    notes : tuple of str
        What the verdicts rest on, and what loading the model pointed out.
    """

    model: EquationModel
    decomposition: Decomposition
    mso_count: int | None
    mso_count_at_least: int
    low_index_mso_count: int | None
    mtes_count: int | None
    detectable: tuple[str, ...]
    detectable_integral: tuple[str, ...]
    detectable_derivative: tuple[str, ...]
    isolability: NDArray[np.int_]
    isolability_integral: NDArray[np.int_]
    isolability_derivative: NDArray[np.int_]
    observable: bool
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    _with_sets: bool = False
    _with_signatures: bool = False

    @property
    def faults(self) -> tuple[str, ...]:
        return self.model.faults

    @property
    def redundancy(self) -> int:
        return self.decomposition.redundancy

    @cached_property
    def mso_sets(self) -> EquationSets:
        """All MSO sets, found on first use."""
        return mso_sets(self.model)

    @cached_property
    def mtes_sets(self) -> EquationSets:
        """All MTES sets, found on first use."""
        return mtes_sets(self.model)

    @cached_property
    def signatures(self) -> NDArray[np.int_]:
        """A row of 0 and 1 for each distinct signature of the MSO sets, found on first use."""
        flags = signature_flags(self.model, self.mso_sets)
        if not flags.any():
            return np.zeros((0, len(self.faults)), int)
        distinct = np.unique(np.packbits(flags[flags.any(axis=1)], axis=1), axis=0)
        return np.unpackbits(distinct, axis=1, count=len(self.faults)).astype(int)

    def to_dict(self, signatures: bool = False, *, sets: bool = False) -> dict[str, Any]:
        """Plain data. Signatures and sets are included if asked for, here or of `analyze`."""
        data: dict[str, Any] = {"redundancy": self.redundancy, "faults": list(self.faults)}
        counts = ("mso_count", "mso_count_at_least", "low_index_mso_count", "mtes_count")
        data |= {key: getattr(self, key) for key in (*counts, "observable")}
        for suffix in ("", "_integral", "_derivative"):
            data[f"detectable{suffix}"] = list(getattr(self, f"detectable{suffix}"))
            data[f"isolability{suffix}"] = getattr(self, f"isolability{suffix}").tolist()
        data |= {"reasons": list(self.reasons), "notes": list(self.notes)}
        if signatures or self._with_signatures:
            data["signatures"] = self.signatures.tolist()
        if sets or self._with_sets:
            data |= self._set_lists()
        return data

    def _set_lists(self) -> dict[str, Any]:
        if self.mso_count_at_least > MAX_LISTED or len(self.mso_sets) > MAX_LISTED:
            raise PolydiagError(
                f"{self.model.name!r} has more than {MAX_LISTED:,} MSO sets, too many for plain "
                "lists. Use polydiag.mso_sets, which stores them compactly."
            )
        flags = signature_flags(self.model, self.mso_sets)
        return {
            "mso_count": len(self.mso_sets),
            "mtes_count": len(self.mtes_sets),
            "mso_sets": [list(names) for names in self.mso_sets],
            "mso_faults": [self._faults_in(row) for row in flags],
            "mtes_sets": [list(names) for names in self.mtes_sets],
        }

    def _faults_in(self, row: np.ndarray) -> list[str]:
        return [fault for fault, on in zip(self.faults, row.tolist(), strict=True) if on]

    def __str__(self) -> str:
        unknowns = len(self.model.unknowns) + len(self.model.disturbances)
        head = (
            f"{self.model.name!r}: {len(self.model.structure)} equations, {unknowns} unknowns, "
            f"redundancy {self.redundancy}, {'' if self.observable else 'not '}observable"
        )
        parts = [f"{head}\n{self._counts()}"]
        parts.append(self._fault_table() if self.faults else "The model names no faults.")
        if self._with_signatures:
            rows = self.signatures[:_MOST_PRINTED].tolist()
            cut = f", the first {len(rows)} of them" if len(rows) < len(self.signatures) else ""
            parts.append(f"{len(self.signatures)} signatures{cut}:\n{table(self.faults, rows)}")
        if self._with_sets:
            parts += [f"MSO: {self.mso_sets}", f"MTES: {self.mtes_sets}"]
        parts.append("\n".join(map(printable, self.reasons + self.notes)))
        return "\n\n".join(parts)

    def _counts(self) -> str:
        mso = f"{'at least ' * (self.mso_count is None)}{self.mso_count_at_least:,} MSO sets"
        if self.model.is_dynamic and self.low_index_mso_count is not None:
            mso += f", {self.low_index_mso_count:,} of low index"
        if self.mtes_count is None:
            return f"{mso}; MTES sets not counted"
        return f"{mso}; {self.mtes_count:,} MTES sets"

    def _fault_table(self) -> str:
        def verdict(place: int, suffix: str) -> str:
            if self.faults[place] not in getattr(self, f"detectable{suffix}"):
                return "(undetectable)"
            others = self._faults_in(getattr(self, f"isolability{suffix}")[place])
            others.remove(self.faults[place])
            return abridged(others, 3) or "-"

        columns = {"not isolable from": ""}
        if self.model.is_dynamic:
            columns["if only integrating"] = "_integral"
            columns["if only differentiating"] = "_derivative"
        rows = [
            [fault, *(verdict(place, suffix) for suffix in columns.values())]
            for place, fault in enumerate(self.faults)
        ]
        return table(["fault", *columns], rows)


def analyze(
    model: EquationModel, *, sets: bool = False, signatures: bool = False, count_all: bool = False
) -> StructuralAnalysis:
    """Say which faults the structure of a model lets tests detect and isolate.

    The verdicts need no list of sets. Counting stops at a million sets or a few seconds' work.

    Parameters
    ----------
    sets : bool
        Whether printing and `to_dict` list the MSO and MTES sets.
    signatures : bool
        Whether they list the distinct fault signatures of the MSO sets.
    count_all : bool
        Whether to finish every count, however long it takes.
    """
    parts, counts = decompose(model), count_sets(model, always=count_all)
    detectable = [detectable_faults(model, causality=each) for each in CAUSALITIES]
    explains = [model_isolability(model, each).astype(int) for each in CAUSALITIES]
    notes = [*model.remarks, _CAVEAT]
    if None in counts:
        notes.append("Counts that would take long are left out. count_all=True finishes them.")
    return StructuralAnalysis(
        model=model,
        decomposition=parts,
        mso_count=counts.mso,
        mso_count_at_least=counts.mso_seen,
        low_index_mso_count=counts.low_index_mso,
        mtes_count=counts.mtes,
        detectable=detectable[0],
        detectable_integral=detectable[1],
        detectable_derivative=detectable[2],
        isolability=explains[0],
        isolability_integral=explains[1],
        isolability_derivative=explains[2],
        observable=is_observable(model),
        reasons=tuple(_reasons(parts, detectable[0], explains[0])),
        notes=tuple(notes),
        _with_sets=sets,
        _with_signatures=signatures,
    )


def _reasons(
    parts: Decomposition, detectable: tuple[str, ...], explains: np.ndarray
) -> Iterator[str]:
    model = parts.model
    faults = model.faults
    if not parts.redundancy:
        yield "No equation is to spare, so no test can be made. Add a sensor or an equation."
    for i, fault in enumerate(faults):
        if fault not in detectable:
            yield _why_undetectable(parts, fault)
            continue
        alike = [faults[j] for j in np.flatnonzero(explains[i] & explains[:, i])]
        wider = [faults[j] for j in np.flatnonzero(explains[i] > explains[:, i])]
        if len(alike) > 1 and alike[0] == fault:
            tested = [e for e in _entered(model, alike) if e in parts.overdetermined.equations]
            why = f"enter {listed(tested)}, and a test that one of them enters, all do"
            why = f"all enter {tested[0]!r}" if len(tested) == 1 else why
            yield f"{listed(alike)} cannot be told apart: they {why}."
        if wider:
            yield (
                f"{fault!r} cannot be isolated from {listed(wider)}: without the equations that "
                f"any one of those enters, no test can use {listed(_entered(model, [fault]))}."
            )


def _why_undetectable(parts: Decomposition, fault: str) -> str:
    entered = _entered(parts.model, [fault])
    if not entered:
        return f"{fault!r} cannot be detected: it enters no equation."
    blocks = [parts.underdetermined, *parts.exactly_determined]
    needed = [x for block in blocks if set(entered) & set(block.equations) for x in block.unknowns]
    return (
        f"{fault!r} cannot be detected: it enters only {listed(entered)}, needed to compute "
        f"{listed(needed)}, which nothing else checks. polydiag.structure.place_sensors says what "
        "to measure."
    )


def _entered(model: EquationModel, faults: list[str]) -> list[str]:
    return [name for name, held in model.structure.items() if any(f in held for f in faults)]
