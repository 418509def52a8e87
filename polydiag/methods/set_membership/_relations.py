"""Uncertain parity relations: the smallest horizon, and a projection that keeps its rank.

    Omega(v) O_h(v) = 0,  so that  Omega(v) (Y - Gamma(v) U)  is free of the state,

for the window's observability matrix O_h and the uncertain variables v (Ploix and Adrot).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import flint

from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag._support.fields import whole_number
from polydiag._support.names import signal_names
from polydiag._support.text import Printable, printable
from polydiag.algebra.multivariate import (
    MultivariateMatrix,
    RankVerdict,
    TooLargeError,
    Work,
    beside,
    diagonal,
    null_rows,
    rank_in_box,
    stacked,
)
from polydiag.methods.set_membership._window import System
from polydiag.models import UncertainModel, as_model, kind_of, step_for, with_bounded_noise

MAX_HORIZON = 40
MAX_RELATIONS = 40
_FEW_RELATIONS = 4  # up to here it is cheap to test the delayed copies of short relations too


class NoRelationError(PolydiagError):
    """The model has no relation that can be used."""


class IrregularError(NoRelationError):
    """The rank of the observability matrix depends on the uncertain variables."""


@dataclass(frozen=True, eq=False, repr=False)
class UncertainRelations(Printable):
    """``projection(v) @ (Y - noise) = inputs(v) @ U + faults(v) @ F`` over a window.

    Y, U and F stack the samples of the window, oldest first. A varying variable ``v`` appears as
    ``v[k]``, ``v[k-1]`` and so on.

    Attributes
    ----------
    projection : MultivariateMatrix
        Omega(v), which cancels the state and the unknown inputs exactly.
    regularly_observable, keeps_rank : bool or None
        Whether the observability matrix and the projection have one rank throughout the box.
        None says that neither a proof nor a point to the contrary was found.
    rejected : int
        How many relations were left out because they lose rank inside the box.
    """

    model: UncertainModel
    decoupled: tuple[str, ...]
    horizon: int
    projection: MultivariateMatrix
    inputs: MultivariateMatrix
    faults: MultivariateMatrix
    regularly_observable: bool | None
    keeps_rank: bool | None
    rejected: int

    @property
    def order(self) -> int:
        """The highest order of a power product in the projection."""
        return self.projection.order

    def __len__(self) -> int:
        return self.projection.shape[0]

    def __str__(self) -> str:
        free = f", free of {', '.join(map(printable, self.decoupled))}" if self.decoupled else ""
        return (
            f"{len(self)} uncertain parity relation(s) of {self.model.name!r} over "
            f"{self.horizon} sample(s){free}\nProjection: {self.projection}"
        )


def uncertain_relations(
    model: Any,
    *,
    dt: float | None = None,
    decouple: Sequence[str] = (),
    horizon: int | None = None,
    require_regular: bool = True,
) -> UncertainRelations:
    """The parity relations of an uncertain model, exact in its uncertain variables.

    Parameters
    ----------
    dt : float, optional
        The sample time, for a continuous model. What sampling neglects is bounded.
    decouple : names of faults
        These are cancelled like the disturbances.
    horizon : int, optional
        By default the smallest that leaves no output untested. If given, every relation that fits
        in it is returned.
    require_regular : bool
        Whether to refuse a model that is not regularly observable.

    References
    ----------
    Ploix and Adrot, Parity relations for linear uncertain dynamic systems, sections 2 and 3.
    """
    model = discrete_model(model, dt)
    decoupled = signal_names(decouple, "decouple")
    require_known(decoupled, model.faults, "fault to decouple:")
    if horizon is not None:
        horizon = whole_number(horizon, 1, MAX_HORIZON, "horizon")
    try:
        return _relations(System.of(model, decoupled), decoupled, horizon, require_regular)
    except TooLargeError as error:
        raise too_large(model, error) from None


def too_large(model: UncertainModel, cause: Exception) -> TooLargeError:
    sampling = " Designing from model.sample(dt) drops the variables that bound the sampling."
    return TooLargeError(
        f"The relations of {model.name!r} are too large to finish: {cause}. Measure more of the "
        "states, declare slow variables constant, or keep fewer of them."
        + sampling
        * (model.continuous is not None and model.variables != model.continuous.variables)
    )


def as_uncertain(model: Any) -> UncertainModel:
    model = as_model(model)
    if kind_of(model) == "EquationModel":
        raise PolydiagError("This needs an UncertainModel, or a LinearModel with a noise bound.")
    if isinstance(model, UncertainModel):
        return model
    bounded = with_bounded_noise(model)
    return bounded if model.precision is None else bounded.replace(precision=model.precision)


def discrete_model(model: Any, dt: float | None, remainder: bool = True) -> UncertainModel:
    model = as_uncertain(model)
    return model.sample(step_for(model, dt), remainder=remainder)


def _relations(
    system: System, decoupled: tuple[str, ...], horizon: int | None, require_regular: bool
) -> UncertainRelations:
    model, work = system.model, Work()
    observed, counts = _counts(system, horizon)
    gained = [count - before for count, before in zip(counts, [0, *counts], strict=False)]
    wanted = gained[-1]
    if not wanted:
        raise NoRelationError(_why_none(model, decoupled, horizon))
    shortest = gained.index(wanted) + 1
    # A window that is one longer can get round a point where the shortest loses rank.
    longest = min(shortest + 1, len(counts))
    system.unknown_part(shortest, work)  # what is too large is refused before any search
    regular = _regularity(system, observed[:longest], work)
    if regular.kept is False and require_regular:
        raise IrregularError(
            f"{model.name!r} is not regularly observable: its observability matrix loses rank "
            f"{_where(regular)}. Narrow the bounds, add a sensor, or pass require_regular=False "
            "to use whatever relations keep their rank."
        )
    search = _Search(system, work)
    for length in range(1, longest + 1):
        search.extend(length, counts[length - 1], gained[length - 1])
    if not search.rows:
        raise NoRelationError(
            f"Every projection found for {model.name!r} loses rank inside the box, "
            f"{_where(search.loss)}, where its test would be blind. Narrow the bounds, or add "
            "a sensor."
        )
    projection = search.projection(horizon)
    blocks, known = system.known_part(projection, work), len(model.inputs)
    return UncertainRelations(
        model,
        decoupled,
        len(blocks),
        projection,
        beside(*(block.take(columns=range(known)) for block in blocks)),
        beside(*(block.take(columns=range(known, block.shape[1])) for block in blocks)),
        regular.kept,
        search.kept,
        wanted - len(search.rows),
    )


def _counts(system: System, horizon: int | None) -> tuple[list[int], list[int]]:
    """For each horizon worth trying, the rank of O_h and the number of relations."""
    outputs, states = system.step.C.shape
    observed, counts = [], [0]
    for length, (rank, full_rank) in enumerate(system.generic_ranks(), 1):
        observed.append(rank)
        counts.append(length * outputs - full_rank)
        settled = length > states + 1 or (length > 1 and counts[-2] - counts[-3] == outputs)
        if settled or length in (horizon, MAX_HORIZON):
            break
    if length == MAX_HORIZON and not counts[-1]:
        raise TooLargeError(f"no relation fits in the limit of {MAX_HORIZON} samples")
    if counts[-1] - counts[-2] > MAX_RELATIONS:
        raise TooLargeError(f"it has more than the limit of {MAX_RELATIONS} relations")
    return observed, counts[1:]


def _regularity(system: System, ranks: list[int], work: Work) -> RankVerdict:
    """Once O_h has its final rank everywhere, so has that of every longer horizon."""
    verdicts: list[RankVerdict] = []
    for length in range(ranks.index(ranks[-1]) + 1, len(ranks) + 1):
        try:
            matrix = system.unknown_part(length, work).take(columns=range(system.model.states))
            verdict = rank_in_box(matrix.transpose(), ranks[-1])
        except TooLargeError:
            if not verdicts:
                raise
            break
        verdicts.append(verdict)
        if verdict.kept is not False:
            break
    return verdicts[-1] if verdicts[-1].kept else verdicts[0]


def _where(verdict: RankVerdict) -> str:
    values = [f"{name} = {value:.3g}" for name, value in verdict.point.items()]
    return f"at {', '.join(values[:8])}{', ...' * (len(values) > 8)}" if values else "at the centre"


def _why_none(model: UncertainModel, decoupled: tuple[str, ...], horizon: int | None) -> str:
    unknown = (*model.disturbances, *decoupled)
    free = f" free of {listed(unknown)}" if unknown else ""
    if horizon is not None and horizon <= model.states:
        return f"{model.name!r} has no relation{free} within {horizon} sample(s). Raise horizon."
    return f"{model.name!r} has no relation{free}, which can explain any outputs. Add a sensor."


class _Search:
    """Relations that end at the newest sample, each found in the shortest window that holds it."""

    def __init__(self, system: System, work: Work) -> None:
        self.system, self.work, self.outputs = system, work, system.step.C.shape[0]
        self.rows: list[MultivariateMatrix] = []
        self.kept: bool | None = True
        self.loss = RankVerdict(False, {})

    def extend(self, length: int, nullity: int, wanted: int) -> None:
        if len(self.rows) >= wanted:
            return
        for row in null_rows(self.system.unknown_part(length, self.work), nullity, self.work):
            newest = self._newest(row).exact_at().entries()
            if any(newest):
                scale = MultivariateMatrix([[1 / max(newest, key=abs)]], row.variables)
                self._consider(scale @ row, length)
            if len(self.rows) == wanted:
                return

    def _consider(self, row: MultivariateMatrix, length: int) -> None:
        rows = [*self.rows, row]
        centre = [self._newest(each).exact_at().entries() for each in rows]
        if flint.fmpq_mat(centre).rank() < len(rows):
            return
        verdict = RankVerdict(True, {})
        if any(self._newest(each).order for each in rows):
            together = stacked(*(self._placed(each, length, 0) for each in rows))
            verdict = rank_in_box(self._newest(together), len(rows))
            verdict = verdict if verdict.kept else rank_in_box(together, len(rows))
        if verdict.kept is False:
            self.loss = self.loss if self.loss.point else verdict
        else:
            self.rows, self.kept = rows, verdict.kept

    def projection(self, horizon: int | None) -> MultivariateMatrix:
        lengths = [row.shape[1] // self.outputs for row in self.rows]
        window = horizon or max(lengths)
        copies = [
            (row, lag)
            for lag in range(window)
            for row, length in zip(self.rows, lengths, strict=True)
            if length + lag <= window
        ]
        if horizon is None and len(copies) > _FEW_RELATIONS:
            copies = copies[: len(self.rows)]
        if len(copies) > MAX_RELATIONS:
            raise PolydiagError(
                f"A horizon of {window} holds {len(copies)} relations, and the limit is "
                f"{MAX_RELATIONS}. Lower horizon."
            )
        return stacked(*(self._placed(row, window, lag) for row, lag in copies))

    def _newest(self, rows: MultivariateMatrix) -> MultivariateMatrix:
        return rows.take(columns=range(rows.shape[1] - self.outputs, rows.shape[1]))

    def _placed(self, row: MultivariateMatrix, window: int, lag: int) -> MultivariateMatrix:
        length, variables = row.shape[1] // self.outputs, self.system.variables(window)
        before, after = (
            diagonal(1, self.outputs * n, 0, variables) for n in (window - length - lag, lag)
        )
        return beside(before, row.renamed(self.system.variables(length, lag), variables), after)
