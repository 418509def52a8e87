"""Finding candidates: all of them in a small model, and enough of them in a large one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, overload

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.progress import progress
from polydiag._support.text import Printable, table
from polydiag.methods.sequential._computable_sets import ComputableSets
from polydiag.methods.sequential._options import count_option, positive_option
from polydiag.methods.sequential.generators import (
    CAUSALITIES,
    RESIDUAL,
    Candidate,
    Dropped,
    Equations,
    make_candidate,
)
from polydiag.models import EquationModel
from polydiag.solving import DEFAULT_TIME_LIMIT
from polydiag.structure import iter_mso_sets, sample_mso_sets

DEFAULT_SETS = 40
# In a lazy search: sets wanted for each requirement, sets tried for it, and useless ones in all.
_SETS_WANTED, _SETS_TRIED, _MOST_FAILURES = 2, 10, 60
_EQUATIONS_TRIED, _CANDIDATES_KEPT = 8, 2
_ROWS_SHOWN = 25


@dataclass(frozen=True, eq=False, repr=False)
class Candidates(Printable, Sequence[Candidate]):
    """The usable generators, as a sequence. `dropped` says why each other choice is not.

    `complete` is False where there were too many MSO sets to try them all.
    """

    kept: tuple[Candidate, ...]
    dropped: tuple[Dropped, ...]
    complete: bool

    def __len__(self) -> int:
        return len(self.kept)

    @overload
    def __getitem__(self, index: int) -> Candidate: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Candidate]: ...
    def __getitem__(self, index: Any) -> Any:
        return self.kept[index]

    def __str__(self) -> str:
        sets = len({c.equations for c in self.kept} | {d.equations for d in self.dropped})
        lines = [
            f"{len(self.kept)} generator(s) from {'all' if self.complete else 'a search of'} "
            f"{sets} MSO set(s); {len(self.dropped)} dropped"
        ]
        rows = [(c.name, c.causality, " ".join(c.faults)) for c in self.kept[:_ROWS_SHOWN]]
        lines += [table(["residual | others", "causality", "reacts to"], rows)] if rows else []
        lines += [f"and {len(self) - _ROWS_SHOWN} more"] if len(self) > _ROWS_SHOWN else []
        if reasons := Counter(item.reason for item in self.dropped).most_common(_ROWS_SHOWN):
            lines.append(table(["dropped", "because"], [pair[::-1] for pair in reasons]))
        return "\n".join(lines)


def candidates(
    model: EquationModel,
    *,
    sets: Iterable[Sequence[str]] | None = None,
    causality: str = "mixed",
    time_limit: float = DEFAULT_TIME_LIMIT,
    max_sets: int = DEFAULT_SETS,
) -> Candidates:
    """A computation sequence for each MSO set and each choice of residual equation in it.

    Parameters
    ----------
    sets : lists of equation names, optional
        The MSO sets to use, instead of the model's own.
    causality : {"mixed", "integral", "derivative"}
        What a sequence may do. "mixed" allows everything.
    time_limit : float
        Roughly the seconds that sympy may spend on one equation or loop. It is counted in
        operations, so a slow machine gives the same answer.
    max_sets : int
        With more MSO sets than this, sets that can be computed are built, and only until each
        fault can be detected and isolated in two ways.

    References
    ----------
    Eriksson and Sundström, "Sequential residual generator selection for fault detection", III.
    """
    if not isinstance(model, EquationModel):
        raise PolydiagError(
            f"Sequential generators need an EquationModel, not a {type(model).__name__}. "
            "EquationModel.from_linear converts a linear model."
        )
    require_known([causality], CAUSALITIES, "causality")
    most = count_option(max_sets, "max_sets")
    source = Equations(model, positive_option(time_limit, "time_limit"))
    if sets is None:
        chosen = list(islice(iter_mso_sets(model), most + 1))
        if len(chosen) > most:
            return _collected(_lazily(source, causality), complete=False)
    else:
        chosen = [_checked_set(model, equations) for equations in sets]
    found = []
    with progress("Solving equations", len(chosen)) as advance:
        for equations in sorted(chosen, key=len):
            order = source.sensors_first(equations)
            found += [make_candidate(source, equations, name, causality) for name in order]
            advance()
    return _collected(found, complete=True)


def _checked_set(model: EquationModel, equations: Sequence[str]) -> tuple[str, ...]:
    if isinstance(equations, str) or not isinstance(equations, Iterable):
        raise PolydiagError("sets must be a list of sets, each a list of equation names.")
    require_known(equations, model.structure, "equation in sets:")
    ordered = tuple(name for name in model.structure if name in equations)
    others = [name for name in model.structure if name not in equations]
    if list(islice(iter_mso_sets(model, without=others), 2)) != [ordered]:
        raise PolydiagError(f"{list(equations)} is not an MSO set. polydiag.mso_sets lists them.")
    return ordered


def _collected(found: Sequence[Candidate | Dropped], complete: bool) -> Candidates:
    kept = tuple(item for item in found if isinstance(item, Candidate))
    return Candidates(kept, tuple(item for item in found if isinstance(item, Dropped)), complete)


def _lazily(source: Equations, causality: str) -> list[Candidate | Dropped]:
    """Sets only for the faults that are still to be detected, or told from another."""
    model, computable = source.model, ComputableSets(source)
    unwritten = [name for name in model.structure if name not in model.equations]
    found: list[Candidate | Dropped] = []
    worth: dict[tuple[str, ...], tuple[tuple[str, ...], float]] = {}

    def wanted(fault: str, ignored: str | None) -> bool:
        shares = (w for faults, w in worth.values() if fault in faults and ignored not in faults)
        return fault != ignored and sum(shares) < _SETS_WANTED

    def attempt(equations: tuple[str, ...], residuals: Sequence[str]) -> None:
        kept, dropped = _best_few(source, equations, residuals, causality)
        found.extend([*kept, *dropped])
        # A generator that differentiates twice is often too noisy to count on.
        share = (1.0 if kept[0]._stage[RESIDUAL] < 2 else 0.25) if kept else 0.0
        worth[equations] = source.faults_of(equations), share

    with progress("Searching MSO sets", 2 * (len(model.faults) + 1)) as advance:
        for ignored in (None, *model.faults):
            for equations, residual in computable.avoiding([ignored] if ignored else []):
                faults = source.faults_of(equations)
                # For detection, each new set of faults is worth having, as it may be the quietest.
                alike = sum(faults == known for known, share in worth.values() if share)
                novel = faults and not ignored and alike < _SETS_WANTED
                if equations not in worth and (novel or any(wanted(f, ignored) for f in faults)):
                    attempt(equations, [residual])
            advance()
        # The rest needs a residual equation that is no sensor's, or a loop, or cannot be had.
        for ignored in (None, *model.faults):
            without = [*unwritten, ignored] if ignored else unwritten
            for fault in (fault for fault in model.faults if wanted(fault, ignored)):
                if sum(not share for _, share in worth.values()) >= _MOST_FAILURES:
                    break
                for equations in sample_mso_sets(
                    model, containing=fault, without=without, limit=_SETS_TRIED
                ):
                    if equations not in worth and wanted(fault, ignored):
                        attempt(equations, source.sensors_first(equations)[:_EQUATIONS_TRIED])
            advance()
    return found


def _best_few(
    source: Equations, equations: tuple[str, ...], residuals: Sequence[str], causality: str
) -> tuple[list[Candidate], list[Dropped]]:
    kept, dropped = [], []
    for name in residuals:
        item = make_candidate(source, equations, name, causality)
        if isinstance(item, Dropped):
            dropped.append(item)
        else:
            kept.append(item)
    return sorted(kept, key=lambda item: item._stage[RESIDUAL])[:_CANDIDATES_KEPT], dropped
