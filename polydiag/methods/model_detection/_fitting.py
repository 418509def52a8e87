"""The healthy model fitted to the log, and its rivals moved along with it.

A value of a rival moves by the same ratio as the healthy model's value of that name, or in that
place of a matrix. So what they share stays shared, half a gain stays half, and zero stays zero.
The sensors' gains, levels and noise hold for all, and so do corrections to dead times.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import collecting, listed
from polydiag.commissioning import Commission, DesignRequest
from polydiag.commissioning.plants import Plant, delays_by_name, made_later, without_delays
from polydiag.methods.model_detection._shared_factors import with_shared_factors
from polydiag.models import LinearModel, sampled_form

_LETTERS = ("E", "A", "Bu", "Bd", "C", "Du", "Dd")
_PRECISION = 1e-11  # a fit keeps 12 digits
_EXPLAINED = 0.3  # how much of the outputs' levels may be left, if the inputs' are to explain them


def commissioned(
    models: Mapping[str, LinearModel], healthy: str, request: DesignRequest, *, fit: bool
) -> tuple[dict[str, LinearModel], Commission]:
    """The models as the plant's log suggests them, if there is one."""
    if request.normal is None:
        return dict(models), Commission(models[healthy], request)
    written = with_shared_factors(models, healthy) if fit else models
    commission = Commission.of(written[healthy], request, fit=fit)
    if not fit or not commission.knowledge or not commission.request.fitted.accepted:
        return dict(models), commission
    moves = _Moves(written[healthy], commission)
    with collecting():
        moved = {name: moves.applied(model) for name, model in written.items()}
    unshared = [name for name, model in written.items() if model.states and not moves.reach(model)]
    note = "The rival models were moved along with it."
    if unshared and healthy not in unshared:
        note += f" Only the sensors' gains and levels could be carried over to {listed(unshared)}."
    commission.notes.insert(1, note)
    return moved, commission


class _Moves:
    """What the fit did to the healthy model."""

    def __init__(self, before: LinearModel, commission: Commission) -> None:
        assert commission.knowledge
        self.before, self.after, self.dt = before, commission.model, commission.request.dt or 1.0
        table, plant = commission.request.fitted.parameters, commission.knowledge.plant
        values, names = table["value"], table.index.intersection(list(before.parameters))
        self.ratios = (values[names] / table["nominal"][names]).to_dict()
        self.gains = dict(zip(before.outputs, values.iloc[plant.of_kind("gain")], strict=False))
        self.shifts, self.later = self._shifts(), dict[str, float]()
        if before.has_delays and before.dt is None:
            # Only the timings: a parameter that sets a dead time is carried over by its name.
            seconds = Plant.lateness(plant, values.to_numpy()) * self.dt
            self.later = dict(zip(plant.signals, seconds, strict=True))
        self.before, self.after = _readable(self.before), _readable(self.after)

    def _shifts(self) -> dict[str, float]:
        """Of the operating point. The inputs keep theirs if that explains the outputs' levels.

        A fit takes the point from a log that is far from it. But to a rival it matters whether half
        an actuator's gain acts on the whole input, or on its departure from that point.
        """
        model, old, new = self.after, self.before.operating_point, self.after.operating_point
        shifts = {name: new[name] - old[name] for name in (*model.outputs, *model.inputs)}
        y, u = np.split(np.array([*shifts.values()]), [len(model.outputs)])
        A, B, C, (D, *_), _ = sampled_form(model, self.dt)
        if not u.any() or (np.abs(np.linalg.eigvals(A) - 1) < 1e-9).any():
            return shifts
        caused = (C @ np.linalg.solve(np.eye(len(A)) - A, B) + D)[:, : len(u)] @ u
        if np.linalg.norm(y - caused) > _EXPLAINED * np.linalg.norm(caused):
            return shifts
        return dict(zip(model.outputs, y - caused, strict=True))

    def reach(self, model: LinearModel) -> str:
        """By what its values are matched with the healthy model's, if by anything."""
        if self.ratios.keys() & model.parameters.keys():
            return "name"
        if _readable(model).has_delays or self.before.has_delays or model.dt != self.before.dt:
            return ""
        order = self.before.states
        alike = model.states == order or (model.states > order and model.transfer is None)
        return "place" * (alike and self.after.A.shape == self.before.A.shape)

    def applied(self, model: LinearModel) -> LinearModel:
        reach, written = self.reach(model), model.arguments.get("parameters", {})
        if reach == "name":
            # One that is written in terms of others follows them.
            free = [x for x in written if not any(y in str(written[x]) for y in self.ratios)]
            shared = self.ratios.keys() & free
            model = model.substitute(
                {x: float(model.parameters[x]) * self.ratios[x] for x in shared}
            )
        own_noise = model.noise.is_stated and not _same(model.noise, self.before.noise)
        if self.later and model.has_delays and model.dt is None:
            model = made_later(
                model, np.array([self.later[x] for x in model.outputs + model.inputs])
            )
        model = model.sample(self.dt) if _readable(model).has_delays else model
        delays: dict[str, Any] = {
            key: {name: time for name, time in table.items() if name not in model.faults}
            for key, table in delays_by_name(model).items()
        }
        model = _readable(model)
        matrices: dict[str, Any] = {key: getattr(model, key).copy() for key in _LETTERS}
        for key, matrix in matrices.items():
            if reach == "place":
                self._move(model, key, matrix)
            if key[0] in "CD":
                matrix *= np.array([[self.gains.get(y, 1.0)] for y in model.outputs])
        return LinearModel(
            **matrices,
            **delays,
            **{key: getattr(model, key) for key in ("name", "inputs", "outputs", "disturbances")},
            dt=model.exact_dt,
            noise=model.noise if own_noise else self._noise(model),
            operating_point={
                x: v + self.shifts.get(x, 0) for x, v in model.operating_point.items()
            },
            precision=_PRECISION,
        )

    def _move(self, model: LinearModel, key: str, matrix: Floats) -> None:
        """In place. Signals are matched by name, and further states are taken to come last."""
        old, new = getattr(self.before, key), getattr(self.after, key)
        rows: Any = range(min(len(old), len(matrix)))
        places = [(rows, rows), (range(self.before.states),) * 2]
        if key[0] in "CD":
            places[0] = _matched(self.before.outputs, model.outputs)
            new = new / np.array([[self.gains.get(y, 1.0)] for y in self.before.outputs])
        if group := {"u": "inputs", "d": "disturbances"}.get(key[1:]):
            places[1] = _matched(getattr(self.before, group), getattr(model, group))
        theirs, own = (np.ix_(*pair) for pair in zip(*places, strict=True))
        # In discrete time it is a state's departure from holding its value that has a ratio.
        held = np.eye(*old.shape)[theirs] * (key == "A" and model.dt is not None)
        old, new = old[theirs] - held, new[theirs] - held
        ratio = np.divide(new, old, out=np.ones(old.shape), where=old != 0)
        matrix[own] = held + (matrix[own] - held) * ratio

    def _noise(self, model: LinearModel) -> dict[str, Any]:
        noise, order = self.after.noise, _matched(model.outputs, self.before.outputs)[1]
        found = {"R": noise.R[np.ix_(order, order)]}
        fits = noise.Q is not None and len(noise.Bv) == len(model.A) and model.dt == self.after.dt
        return found | ({"Q": noise.Q, "Bv": noise.Bv} if fits else {})


def _readable(model: LinearModel) -> LinearModel:
    """Without its dead time, where its matrices then mean what the user wrote."""
    return without_delays(model) if model.transfer is None else model


def _matched(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[list[int], list[int]]:
    common = [name for name in first if name in second]
    return [*map(first.index, common)], [*map(second.index, common)]


def _same(one: Any, other: Any) -> bool:
    return all(np.array_equal(value, vars(other)[key]) for key, value in vars(one).items())
