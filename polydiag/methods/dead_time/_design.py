"""The minimal basis design around dead time: each filter is made for its own `aligned` model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError, collecting, listed, warn
from polydiag._support.options import option_names
from polydiag._support.progress import progress
from polydiag.commissioning import DesignRequest, known_signals
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import DelayedFilter, checked_values, each_log
from polydiag.methods.dead_time._alignment import Aligned, aligned
from polydiag.methods.dead_time._read_late import on_late_signals
from polydiag.methods.linear.filters import LinearDesign, Target, default_signatures
from polydiag.methods.linear.relations import stand_in, verdicts_of
from polydiag.methods.minimal_basis import design_minimal, read_poles, read_signatures
from polydiag.models import LinearModel, TooManyDelayStates, lagged_form, step_for

MAX_LAG = 100_000
_LONG = 30  # samples, below which states cost little, and keep each fault as early as it can be
Design = Callable[..., Diagnoser]


def with_dead_time(method: Design, *, of_filters: bool) -> Design:
    """`method` for a model that has dead time: in buffers if it is a design `of_filters`.

    A window holds its samples anyway, so there the dead time becomes states.
    """

    def design(model: LinearModel, request: DesignRequest, **options: Any) -> Diagnoser:
        dt = step_for(model, request.dt)
        if (longest := lagged_form(model, dt).longest_lag) > MAX_LAG:
            raise PolydiagError(
                f"A dead time of {longest:,} samples is over the limit of {MAX_LAG:,} for a "
                "design. Take a longer dt."
            )
        buffered = method is design_minimal and set(options) <= set(option_names(_buffered) or ())
        if buffered and (request.normal is None or verdicts_of(model).seen()):
            return _buffered(model, request, **options)
        if options.get("poles") is not None:
            options["poles"] = _sampled_poles(options["poles"], model, dt)
        if of_filters and longest > _LONG:
            return on_late_signals(method, model, request, dt, **options)
        sampled = model.sample(dt)
        if not model.rounding:  # then its digits are as good as they look
            sampled = sampled.replace(precision=sampled.rounding)
        return method(sampled, request, **options)

    return design


def _buffered(
    model: LinearModel,
    request: DesignRequest,
    *,
    poles: Any = None,
    signatures: Any = None,
    tolerated_loss: float | None = None,
) -> Diagnoser:
    design = _Design(model, request)
    options = {"poles": _sampled_poles(poles, model, design.sample_time)}
    if signatures is None:
        targets = design.targets(design.affordable(default_signatures(design.verdicts)))
    else:
        targets = design.targets(read_signatures(signatures, design.verdicts), strict=True)
    filters = []
    with progress("Designing filters", len(targets)) as advance:
        for number, target in enumerate(targets, 1):
            filters.append(
                design.filter_for(
                    target, f"r{number}", options | {"tolerated_loss": tolerated_loss}
                )
            )
            advance()
    waiting = max(each.values["filling"] for each in filters)
    note = f"Dead time is kept in buffers of up to {waiting} samples, which the order leaves out."
    return design.diagnoser(filters, targets, "minimal_basis", [note])


def _sampled_poles(poles: Any, model: LinearModel, dt: float) -> Any:
    """Poles are given in the model's own plane, and a sampled model's is z."""
    is_given = read_poles(poles, model, dt) is not None
    return np.exp(np.asarray(poles) * dt) if is_given and model.dt is None else poles


class _Design(LinearDesign):
    """Verdicts come from the model as given, and what sampling leaves from its aligned models."""

    def __init__(self, model: LinearModel, request: DesignRequest) -> None:
        self.sample_time = step_for(model, request.dt)
        self.lagged = lagged_form(model, self.sample_time)
        super().__init__(stand_in(model), request)
        self.given, self.verdicts = model, verdicts_of(model)
        self.arithmetic, self.reason = "float", ""

    def aligned(self, blind: Sequence[str]) -> Aligned | None:
        def make() -> Aligned | None:
            with collecting():
                return aligned(self.given, self.lagged, self.sample_time, blind)

        return self.cached(make, "aligned", frozenset(blind))

    def _seen_sampled(self, blind: Sequence[str]) -> frozenset[str]:
        found = self.aligned(blind)
        if found is None:
            return frozenset()
        return self.cached(lambda: verdicts_of(found.model).seen(), "seen", frozenset(blind))

    def affordable(self, signatures: Sequence[frozenset[str]]) -> list[frozenset[str]]:
        """Without those that need too many states, since no shift lines up all their unknowns."""
        kept = []
        self.aligned([])
        for seen in signatures:
            blind = [fault for fault in self.given.faults if fault not in seen]
            try:
                self.aligned(blind)
                kept.append(seen)
            except TooManyDelayStates:
                warn(
                    f"No residual is made blind to {listed(blind)}, so other faults may be taken "
                    "for that: its dead times differ too much from those of the other unknown "
                    "signals. A longer dt would allow it."
                )
        return kept or [self.verdicts.seen()]

    def filter_for(self, target: Target, name: str, options: Mapping[str, Any]) -> DelayedFilter:
        found = self.aligned(target.blind)
        assert found is not None
        model, seen = found.model, sorted(target.seen & self._seen_sampled(target.blind))
        others = [fault for fault in model.faults if fault not in seen]
        if others:  # they are neither to be seen nor decoupled
            model = _without(model, others)
        request = DesignRequest(self.sample_time, normal=self._logs_of(found))
        with collecting():  # the bank is checked as a whole, against the plant with its delays
            made = design_minimal(model, request, signatures=[seen] if seen else None, **options)
        offset = np.array([self.given.operating_point[signal] for signal, _ in found.taps])
        inner: Any = made.generators[0]
        return DelayedFilter.around(replace(inner, residuals=(name,)), found.taps, offset)

    def _logs_of(self, found: Aligned) -> list[pd.DataFrame] | None:
        """The fault-free logs as the aligned model has them, from which its noise is tuned."""
        if self.request.normal is None:
            return None
        (signals, offset), logs = known_signals(self.given), []
        for log in each_log(self.request.normal):
            values = pd.DataFrame(checked_values(log, signals, self.dt) - offset, columns=signals)
            names = known_signals(found.model)[0]
            columns = (values[signal].shift(lag) for signal, lag in found.taps)
            logs.append(pd.DataFrame(dict(zip(names, columns, strict=True))))
        return logs


def _without(model: LinearModel, faults: Sequence[str]) -> LinearModel:
    kept = [j for j, name in enumerate(model.faults) if name not in faults]
    names = [model.faults[j] for j in kept]
    sizes = {name: model.fault_sizes[name] for name in names}
    return model.replace(
        Bf=model.Bf[:, kept], Df=model.Df[:, kept], faults=names, fault_sizes=sizes
    )
