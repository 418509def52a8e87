"""Dead time, as delays before the columns and after the rows of a model that has none.

Column j of that core is driven by w[sources[j]](t - columns[j]), where w stacks the inputs,
disturbances and faults, and its output i is read outputs[i] later. A signal that reaches the
outputs by paths of several lengths has a column for each. Transfer matrices are split so, too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from polydiag._support.errors import PolydiagError, require_known
from polydiag.expressions import Names, seconds, table_of
from polydiag.models._matrix import Matrix, block_diagonal, side_by_side
from polydiag.models.linear._realization import realize, require_small

_MOST_PATHS = 500


class Column(NamedTuple):
    """A `direct` column passes no state, and is not subject to the outputs' delays."""

    source: int
    delay: Fraction
    direct: bool


@dataclass(frozen=True, eq=False)
class Delays:
    """The delays in seconds. `core` is the `LinearModel` between them."""

    columns: tuple[Column, ...]
    outputs: tuple[Fraction, ...]
    core: Any = None

    @property
    def longest(self) -> Fraction:
        return max((column.delay for column in self.columns), default=0) + max(self.outputs)


def stated_delays(
    given: Mapping[str, Any], names: Mapping[str, tuple[str, ...]], parameters: Names
) -> dict[str, Fraction]:
    """`input_delays` and `output_delays` by signal. A list or a number is for all of its kind."""
    found = {}
    entering = (*names["inputs"], *names["disturbances"], *names["faults"])
    for key, usual, known in (
        ("input_delays", names["inputs"], entering),
        ("output_delays", names["outputs"], names["outputs"]),
    ):
        table = given.get(key, {})
        if not hasattr(table, "items"):
            values = np.ravel(np.array(table, dtype=object)).tolist()
            if len(values) not in (1, len(usual)):
                raise PolydiagError(f"{key} lists {len(values)} delays for {len(usual)} signals.")
            table = dict(zip(usual, values * len(usual), strict=False))
        table = table_of(table, key)
        require_known(table, known, f"name in {key}:")
        for name, value in table.items():
            found[name] = seconds(value, f"{key}.{name}", parameters)
            if found[name] < 0:
                raise PolydiagError(f"{key}.{name} is negative, which a delay cannot be.")
    return {name: delay for name, delay in found.items() if delay}


def has_dead_time(entry: sympy.Basic, variable: sympy.Symbol) -> bool:
    return any(part.has(variable) for part in entry.atoms(sympy.exp))


def _paths(entry: sympy.Expr, s: sympy.Symbol, where: str) -> dict[Fraction, sympy.Expr]:
    """The ratios of polynomials G[T] for which the entry is the sum of G[T] exp(-T s)."""
    if not has_dead_time(entry, s):
        return {Fraction(0): entry} if entry != 0 else {}
    marks, times = {}, {}
    for part in entry.atoms(sympy.exp):
        if (time := -part.args[0].diff(s)) != 0:
            if time.free_symbols or time < 0:
                raise PolydiagError(
                    f"{where}: {part!s:.60} is not a dead time. Write exp(-T*{s}), where T is a "
                    "positive number or a parameter that has one."
                )
            times[mark := sympy.Dummy()] = seconds(time, where)
            marks[part] = mark * sympy.exp(part.args[0].subs(s, 0))
    top, bottom = entry.xreplace(marks).as_numer_denom()
    if bottom.has(*times) or not top.is_polynomial(*times):
        raise PolydiagError(
            f"{where}: a dead time may multiply a term, but not stand in a denominator, as in a "
            "recycle loop. Cut the loop at a measured signal, and take that as an input."
        )
    paths: dict[Fraction, sympy.Expr] = {}
    for powers, factor in sympy.Poly(top, *times).terms():
        time = sum((n * each for n, each in zip(powers, times.values(), strict=True)), Fraction(0))
        paths[time] = paths.get(time, 0) + factor / bottom
    return paths


@dataclass
class _Group:
    """Outputs that share states: they have a pole in common, and delays alike but for a lag."""

    poles: set[Any] = field(default_factory=set)
    lags: dict[int, Fraction] = field(default_factory=dict)
    delays: dict[int, list[Fraction]] = field(default_factory=dict)

    def admit(self, row: int, delays: Mapping[int, list[Fraction]], poles: set[Any]) -> bool:
        shared = sorted(delays.keys() & self.delays.keys())
        if self.lags and not (shared and poles & self.poles):
            return False
        lag = delays[shared[0]][0] - self.delays[shared[0]][0] if shared else Fraction(0)
        own = {source: [time - lag for time in times] for source, times in delays.items()}
        lags, joined = self.lags | {row: lag}, self.delays | own
        first = min(lags.values())
        if any(own[j] != self.delays[j] for j in shared) or any(
            times[0] + first < 0 for times in joined.values()
        ):
            return False
        self.poles |= poles
        self.lags = {i: each - first for i, each in lags.items()}
        self.delays = {j: [time + first for time in times] for j, times in joined.items()}
        return True


def realize_delayed(
    transfer: Mapping[str, sympy.ImmutableMatrix], s: sympy.Symbol, rounding: float
) -> tuple[dict[str, Matrix], Delays]:
    """The core of transfer matrices with dead time, with all its columns in `Bu` and `Du`."""
    require_small(transfer, s)
    places = [(letter, j) for letter, matrix in transfer.items() for j in range(matrix.cols)]
    outputs, groups = transfer["Gu"].rows, list[_Group]()
    moving, static = {}, dict[Column, list[Any]]()
    for row in range(outputs):
        delays, poles = dict[int, list[Fraction]](), set[Any]()
        for source, (letter, j) in enumerate(places):
            where = f"{letter}, row {row + 1}, column {j + 1}"
            for time, gain in sorted(_paths(transfer[letter][row, j], s, where).items()):
                if not gain.has(s):
                    static.setdefault(Column(source, time, True), [0] * outputs)[row] = gain
                    continue
                moving[row, source, time] = gain
                delays.setdefault(source, []).append(time)
                poles |= {factor for factor, _ in sympy.factor_list(sympy.denom(gain))[1]}
            if len(moving) > _MOST_PATHS:
                raise PolydiagError(
                    f"With dead time, transfer matrices may have {_MOST_PATHS} dynamic terms. "
                    "Give the model in state space, with input_delays and output_delays."
                )
        if not any(group.admit(row, delays, poles) for group in groups):
            groups.append(_Group())
            groups[-1].admit(row, delays, poles)
    parts, columns, lags = [], list[Column](), dict[int, Fraction]()
    for group in groups:
        own = [Column(j, time, False) for j, times in group.delays.items() for time in times]
        gains = sympy.zeros(outputs, len(own))
        for row, lag in group.lags.items():
            for index, (source, time, _) in enumerate(own):
                gains[row, index] = moving.get((row, source, time + lag), 0)
        parts.append(realize({"Gu": gains}, s, rounding))
        columns, lags = columns + own, lags | group.lags
    gains = sympy.Matrix(len(static), outputs, [x for row in static.values() for x in row]).T
    parts.append(realize({"Gu": gains}, s, rounding))
    core = {key: block_diagonal(*(part[key] for part in parts)) for key in ("A", "E", "Bu")}
    core |= {key: side_by_side(*(part[key] for part in parts)) for key in ("C", "Du")}
    return core, Delays((*columns, *static), tuple(lags[row] for row in range(outputs)))


def delayed_state_space(
    matrices: Mapping[str, Matrix],
    names: Mapping[str, tuple[str, ...]],
    stated: Mapping[str, Fraction],
    added: Mapping[str, str],
) -> tuple[dict[str, Matrix], Delays]:
    """The same for state-space matrices. A fault `added` to an input shares its delay."""
    along = {fault: name for fault, name in added.items() if name in names["inputs"]}
    in_states = dict(zip(names["faults"], (matrices["Bf"].entries != 0).any(axis=0), strict=True))
    columns = [
        Column(
            source,
            stated.get(name, stated.get(along.get(name, name), Fraction(0))),
            name not in along and not in_states.get(name, True),  # a sensor's fault shows at once
        )
        for source, name in enumerate((*names["inputs"], *names["disturbances"], *names["faults"]))
    ]
    core = {key: matrices[key] for key in ("A", "E", "C")}
    core |= {f"{x}u": side_by_side(*(matrices[x + role] for role in "udf")) for x in "BD"}
    return core, Delays(tuple(columns), tuple(stated.get(y, Fraction(0)) for y in names["outputs"]))
