"""Selection and weighting on tables of residuals from anywhere."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, listed
from polydiag._support.moments import Gaussian
from polydiag._support.text import Printable, table
from polydiag.commissioning.thresholds import checked_rate, cross_validated, wandering
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, one_test_each, read_rule
from polydiag.diagnosis.generators import WindowFilter
from polydiag.methods.sequential._choice import (
    Evidence,
    Moments,
    choose,
    few_tests,
    names_of_tests,
    reaction,
)
from polydiag.methods.sequential._divergence import residual_rows
from polydiag.methods.sequential._evidence import halves
from polydiag.methods.sequential._options import count_option

_RIDGE = 1e-3
_FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Printable):
    """The residuals that `select_residuals` chose.

    Attributes
    ----------
    divergences : DataFrame
        Each residual (row) alone against each fault (column).
    choices : DataFrame
        A row for each fault to detect (`isolated_from` is None) and each pair to isolate: the
        `best_single` residual, its `single_divergence`, the weighted sum's `divergence`, both
        again on held-out rows (`single_held_out`, `held_out`), and the `weights` by name.
    weights, signature : DataFrame
        A few tests (rows) that nearly match all choices: their weights on the residuals, and the
        faults that they may react to.
    """

    divergences: pd.DataFrame
    choices: pd.DataFrame
    weights: pd.DataFrame
    signature: pd.DataFrame
    _normal: Floats
    _moments: Moments

    @property
    def best(self) -> pd.Series:
        """The best single residual for detecting each fault."""
        detecting = self.choices[self.choices["isolated_from"].isna()]
        return detecting.set_index("fault")["best_single"]

    def diagnoser(self, false_alarm: float = 0.01, *, rule: Any = None) -> Diagnoser:
        """The selected tests as a diagnoser whose signals are the residuals that they use."""
        names, weights = tuple(self.weights.index), self.weights.to_numpy()
        used = weights.any(axis=0)
        signals = tuple(self.weights.columns[used])
        generator = WindowFilter(signals, names, weights[:, None, used], np.zeros(len(signals)))
        residuals = self._normal @ weights.T
        decision = cross_validated(
            Decision(one_test_each(names), self.signature.to_numpy(), rule=read_rule(rule)),
            [(residuals, np.ones(residuals.shape, dtype=bool))],
            checked_rate(false_alarm),
        )
        ranking = self._moments.ranking(weights, decision, recorded=self._moments.faulty)
        decision = replace(decision, ranking=ranking)
        faults = tuple(self.signature.columns)
        return Diagnoser(signals, faults, None, (generator,), decision, "selection", "residuals")

    def confusion(self, logs: Mapping[str, Any], false_alarm: float = 0.01) -> pd.DataFrame:
        """For each log (row), the share of its samples on which each fault is named first.

        "none" is no alarm, and "unknown" an alarm that no single fault explains.
        """
        diagnoser, rows = self.diagnoser(false_alarm), {}
        faults = diagnoser.faults
        for name, log in logs.items():
            result = diagnoser.run(log)
            first = [
                1 + faults.index(named[0]) if named else (len(faults) + 1) * alarm
                for named, alarm in zip(result.diagnosis, result.alarm, strict=True)
            ]
            rows[name] = np.bincount(first, minlength=len(faults) + 2) / max(len(first), 1)
        return pd.DataFrame.from_dict(rows, "index", columns=["none", *faults, "unknown"])

    def __str__(self) -> str:
        detecting = self.choices[self.choices["isolated_from"].isna()]
        columns = [
            "fault",
            "best_single",
            "single_divergence",
            "divergence",
            "single_held_out",
            "held_out",
        ]
        header = ["fault", "best single", "alone", "weighted", "held out: alone", "weighted"]
        return (
            f"{len(self.weights)} test(s) on {self.weights.any().sum()} of {len(self.divergences)} "
            f"residuals; {len(self.choices) - len(detecting)} pair(s) of faults isolated\n"
            + table(header, detecting[columns].itertuples(index=False))
        )


def select_residuals(
    normal: Any, faulty: Mapping[str, Any], signature: Any = None, *, max_weighted: int = 4
) -> Selection:
    """The best residual, and the best weighted sum, for each fault and each pair of faults.

    To isolate a fault from another, only residuals that ignore the other are used, so a weighted
    sum ignores it too. Residuals join a sum only if they improve it on held-out rows:
    every other of eight blocks of each table. The final weights are fitted to all rows.

    Parameters
    ----------
    normal : DataFrame, mapping or array
        Fault-free samples, in the order of time, with a column per residual.
    faulty : mapping
        Such a table for each fault.
    signature : DataFrame, optional
        A row per residual and a column per fault: 1 where it may react. Without it every residual
        may react to every fault, so there is only detection.
    max_weighted : int
        The most residuals in one sum; 1 takes the best single ones.

    References
    ----------
    Eriksson and Sundström, "Sequential residual generator selection for fault detection",
    equations (10) and (11).
    """
    most = count_option(max_weighted, "max_weighted")
    if not isinstance(faulty, Mapping) or not faulty:
        raise PolydiagError("faulty must map fault names to tables, as in {'leak': table}.")
    marks = _marks(signature, [str(name) for name in faulty])
    named = None if marks is None or not hasattr(normal, "keys") else tuple(marks.index)
    rows, names = residual_rows(normal, named, "normal", _FEWEST_ROWS)
    if marks is None:
        marks = pd.DataFrame(True, list(names), [str(name) for name in faulty])
    if len(marks) != len(names):
        raise PolydiagError(
            f"signature has {len(marks)} rows, but there are {len(names)} residuals."
        )
    names, faults = tuple(marks.index), list(marks.columns)
    tables = {
        faults.index(str(fault)): residual_rows(log, names, f"faulty[{fault!r}]", _FEWEST_ROWS)[0]
        for fault, log in faulty.items()
    }
    evidence = _evidence(rows, tables, marks.to_numpy())
    choices = choose(evidence, most)
    if not choices:
        raise PolydiagError(
            "No residual that varies in `normal` reacts to any of the faults. Check the tables "
            "and the signature."
        )
    tests, whole = few_tests(evidence, choices), evidence.whole
    weights, labels = np.array([test.weights for test in tests]), names_of_tests(tests, faults)
    records = [
        {
            "fault": faults[choice.fault],
            "isolated_from": None if choice.ignored is None else faults[choice.ignored],
            "best_single": names[choice.single],
            "single_divergence": whole.singles[choice.fault][choice.single],
            "divergence": whole.divergence(choice.fault, choice.weights),
            "single_held_out": evidence.held_out.singles[choice.fault][choice.single],
            "held_out": choice.held_out,
            "weights": {names[k]: float(choice.weights[k]) for k in np.flatnonzero(choice.weights)},
        }
        for choice in choices
    ]
    return Selection(
        pd.DataFrame({faults[k]: values for k, values in whole.singles.items()}, list(names)),
        pd.DataFrame(records),
        pd.DataFrame(weights, labels, list(names)),
        pd.DataFrame(reaction(evidence.signature, weights).astype(int), labels, faults),
        rows,
        whole,
    )


def _marks(signature: Any, faults: list[str]) -> pd.DataFrame | None:
    if signature is None:
        return None
    if not isinstance(signature, pd.DataFrame) or not signature.isin([0, 1]).all(axis=None):
        raise PolydiagError(
            "signature must be a DataFrame of 0 and 1, with residuals' names as its index and "
            "faults as its columns. Read a file with pandas.read_csv(path, index_col=0)."
        )
    marks = signature.astype(bool).rename(index=str, columns=str)
    if marks.index.has_duplicates or marks.columns.has_duplicates:
        raise PolydiagError("signature names a residual or a fault twice. Give each once.")
    if absent := [fault for fault in faults if fault not in marks.columns]:
        raise PolydiagError(
            f"signature has no column for {listed(absent)}. Add one, or leave it out of faulty."
        )
    return marks


def _evidence(normal: Floats, faulty: dict[int, Floats], signature: Flags) -> Evidence:
    whole, fitted, held_out = [
        Moments(Gaussian.of(rows), {k: Gaussian.of(halves(t)[part]) for k, t in faulty.items()})
        for part, rows in enumerate(halves(normal))
    ]
    caution = _RIDGE * np.diag(np.diag(whole.normal.covariance)) + wandering(normal)
    count = len(signature)
    return Evidence(
        whole,
        fitted,
        held_out,
        signature=signature,
        caution=caution,
        groups=np.arange(count),
        reliable=np.ones(count, dtype=bool),
        wary_of_singles=False,
    )
