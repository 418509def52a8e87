"""MSO sets that can be computed, built directly rather than picked out of all there are.

Leave out one sensor's equation, and those of a fault to ignore. Match the unknowns to the other
equations at the least cost, where solving an equation as it is written is free, inverting it costs
a little, differentiating costs much, and what has no unique solution is forbidden. The equations
that the sensor's depends on under that matching are, with it, an MSO set.
"""

from collections.abc import Collection, Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from polydiag.methods.sequential.generators import Equations

_INVERTING, _DIFFERENTIATING, _UNMATCHED, _FORBIDDEN = 1.0, 20.0, 1e4, 1e8
_OTHER_SENSORS = (-4.0, 4.0)  # their cost: using them gives small sets, and sparing them quiet ones


class ComputableSets:
    def __init__(self, source: Equations) -> None:
        model, system = source.model, source.system
        self._model, self._names = model, list(source.slackened)
        known = {*source.signals, *model.faults}
        unknowns = [name for name in system.chains if name not in known]
        self._costs = np.full((len(unknowns), len(self._names)), _FORBIDDEN)
        self._uses = np.zeros(self._costs.shape, dtype=bool)
        for column, (name, equation) in enumerate(source.slackened.items()):
            orders = dict(system.origin[x] for x in system.ordered(equation.free_symbols))
            written = {str(symbol) for symbol in model.equations[name][0].free_symbols}
            for row in (unknowns.index(x) for x in orders if x not in known):
                x, self._uses[row, column] = unknowns[row], True
                inverse = system.inverse(equation, system.chains[x][orders[x]])
                if inverse.formula is not None or inverse.unique:
                    slopes = max(orders.values()) - orders[x]
                    self._costs[row, column] = (
                        _INVERTING * (x not in written) + _DIFFERENTIATING * slopes
                    )
        outputs = set(model.outputs)
        self._sensors = np.array([not outputs.isdisjoint(model.structure[e]) for e in self._names])

    def avoiding(self, faults: Collection[str]) -> Iterator[tuple[tuple[str, ...], str]]:
        """Sets free of `faults`, each with its residual equation."""
        barred = np.array([bool({*faults} & {*self._model.structure[e]}) for e in self._names])
        count, spare = len(self._names), np.where(np.eye(len(self._costs)), _UNMATCHED, _FORBIDDEN)
        for price in _OTHER_SENSORS:
            for checked in np.flatnonzero(self._sensors & ~barred).tolist():
                costs = self._costs + price * self._sensors
                costs[:, barred] = costs[:, checked] = _FORBIDDEN
                solver = linear_sum_assignment(np.hstack([costs, spare]))[1]
                members = [checked]
                for equation in members:
                    if equation >= count:
                        break  # an unknown that nothing gives
                    members += {*solver[self._uses[:, equation]].tolist()} - {*members}
                else:
                    names = {self._names[equation] for equation in members}
                    yield (
                        tuple(e for e in self._model.structure if e in names),
                        self._names[checked],
                    )
