"""Choosing and weighting residuals from their moments, for each fault and each pair of faults."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag._support.moments import Gaussian
from polydiag._support.progress import progress
from polydiag.commissioning.ranking import Background, Effect, FaultCloud, FaultPattern, rank_faults
from polydiag.diagnosis.decision import Decision, Ranking
from polydiag.methods.sequential._divergence import combined_divergences, single_divergences
from polydiag.methods.sequential._weights import best_addition, best_weights

_LEAST_GAIN = 1.03  # on held-out samples, for one more residual to be worth its place
_LEAST_DIVERGENCE, _NOISE_FLOOR = 1e-12, 0.05
# A test already kept does instead of the best one if it has this share of its divergence.
_ENOUGH_TO_DETECT, _ENOUGH_TO_ISOLATE = 0.9, 0.7


@dataclass(frozen=True, eq=False)
class Moments:
    """The residuals without a fault, and under each fault for which there is evidence."""

    normal: Gaussian
    faulty: dict[int, Gaussian]

    def noisier(self, covariance: Floats) -> "Moments":
        noise = Gaussian(np.zeros(len(covariance)), covariance)
        return Moments(self.normal + noise, {k: p + noise for k, p in self.faulty.items()})

    def divergence(self, fault: int, weights: Floats) -> float:
        return float(combined_divergences(self.faulty[fault], self.normal, weights))

    @cached_property
    def singles(self) -> dict[int, Floats]:
        return {fault: single_divergences(p, self.normal) for fault, p in self.faulty.items()}

    def effects(self, weights: Floats) -> Floats:
        """A row per fault: the root mean square of what it adds to each weighted sum."""
        squares = [np.diag(weights @ self._added(fault) @ weights.T) for fault in self.faulty]
        return np.sqrt(np.clip(squares, 0, None))

    def _added(self, fault: int) -> Floats:
        faulty = self.faulty.get(fault, self.normal)
        shift = faulty.mean - self.normal.mean
        return faulty.covariance - self.normal.covariance + np.outer(shift, shift)

    def ranking(self, weights: Floats, decision: Decision, recorded: Iterable[int]) -> Ranking:
        """For the sums that `weights` makes. A `recorded` fault may also look as in its log."""
        W, normal, faults = (
            weights / decision.scale[:, None],
            self.normal,
            decision.signature.shape[1],
        )
        floor, effects = _NOISE_FLOOR * np.eye(len(W)), list[tuple[int, Effect]]()
        for fault in range(faults):
            effects.append((fault, FaultPattern(W @ self._added(fault) @ W.T)))
        for fault in recorded:
            mean = W @ self.faulty[fault].mean - decision.center / decision.scale
            effects.append(
                (fault, FaultCloud(mean, W @ self.faulty[fault].covariance @ W.T + floor))
            )
        return rank_faults(effects, faults, Background(len(W), W @ normal.covariance @ W.T + floor))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Moments of all samples, of those that weights are fitted to, and of those held out.

    `caution` is a covariance added to all of them while choosing. It keeps the weights from
    resting on a cancellation that other data would not repeat. Of each of the `groups`, only the
    best residual is weighted. Those that are not `reliable` serve only where nothing else does.
    With `wary_of_singles`, caution also bears on which single residual is best.
    """

    whole: Moments
    fitted: Moments
    held_out: Moments
    signature: Flags
    caution: Floats
    groups: Indices
    reliable: Flags
    wary_of_singles: bool = True

    @cached_property
    def cautious(self) -> tuple[Moments, Moments, Moments]:
        whole, fitted, held_out = (
            moments.noisier(self.caution) for moments in (self.whole, self.fitted, self.held_out)
        )
        return whole, fitted, held_out


@dataclass(frozen=True, eq=False)
class Choice:
    """The test for `fault` that ignores `ignored`, or that may react to anything if that is None.

    `held_out` is the divergence, on held-out samples, of weights fitted without them.
    """

    fault: int
    ignored: int | None
    single: int
    weights: Floats
    held_out: float


def choose(evidence: Evidence, most: int) -> list[Choice]:
    """A choice for every requirement that some residual meets, of at most `most` residuals."""
    faults = range(evidence.signature.shape[1])
    wanted = [(i, j) for i in evidence.whole.faulty for j in (None, *faults) if i != j]
    choices, done = [], {}
    with progress("Weighting residuals", len(wanted)) as advance:
        for fault, ignored in wanted:
            advance()
            pool = _pool(evidence, fault, ignored)
            if pool:
                key = (fault, *pool)
                if key not in done:
                    done[key] = _weighted(evidence, fault, pool, most)
                choices.append(Choice(fault, ignored, pool[0], *done[key]))
    return choices


def _pool(evidence: Evidence, fault: int, ignored: int | None) -> list[int]:
    """The residuals that may be weighted, led by the best of those that react to the fault."""
    judged = evidence.cautious[0] if evidence.wary_of_singles else evidence.whole
    singles, signature = judged.singles[fault], evidence.signature
    allowed = np.diag(evidence.whole.normal.covariance) > 0
    if ignored is not None:
        allowed &= ~signature[:, ignored]
    merit = np.where(signature[:, fault] & (singles > _LEAST_DIVERGENCE), singles, 0.0)
    if (merit * allowed)[evidence.reliable].any():
        allowed &= evidence.reliable
    order = [k for k in np.argsort(-merit, kind="stable").tolist() if allowed[k]]
    if not order or not merit[order[0]]:
        return []
    best_of_group: dict[int, int] = {}
    for k in order:
        if evidence.reliable[k] or k == order[0]:
            best_of_group.setdefault(evidence.groups[k], k)
    return list(best_of_group.values())


def _weighted(evidence: Evidence, fault: int, pool: list[int], most: int) -> tuple[Floats, float]:
    """Add residuals one by one, keep as many as held-out samples favour, and fit those to all."""
    whole, fitted, held_out = evidence.cautious
    members, others = pool[:1], pool[1:]
    alone = np.eye(len(evidence.signature))[pool[0]]
    path = [alone]
    while others and len(members) < most:
        added, guess = best_addition(fitted.faulty[fault], fitted.normal, members, others)
        members = [*members, added]
        others.remove(added)
        path.append(np.zeros_like(alone))
        path[-1][members] = guess
    merits = [held_out.divergence(fault, w) / _LEAST_GAIN**size for size, w in enumerate(path)]
    for size in np.argsort(np.negative(merits), kind="stable").tolist():
        used, weights = members[: size + 1], np.zeros_like(alone)
        weights[used] = best_weights(whole.faulty[fault][used], whole.normal[used])
        plain = ((evidence.whole, weights), (evidence.held_out, path[size]))
        if not size or all(m.divergence(fault, w) > m.divergence(fault, alone) for m, w in plain):
            break
    return weights / np.abs(weights).sum(), evidence.held_out.divergence(fault, path[size])


def few_tests(evidence: Evidence, choices: Sequence[Choice]) -> list[Choice]:
    """Choices that between them nearly match every one. Each test costs some false alarms."""
    whole = evidence.cautious[0]
    kept: list[Choice] = []

    def merit(choice: Choice) -> float:
        return whole.divergence(choice.fault, choice.weights)

    def serves(test: Choice, choice: Choice) -> bool:
        reacts = reaction(evidence.signature, test.weights)
        if not reacts[choice.fault] or (choice.ignored is not None and reacts[choice.ignored]):
            return False
        enough = _ENOUGH_TO_DETECT if choice.ignored is None else _ENOUGH_TO_ISOLATE
        return whole.divergence(choice.fault, test.weights) >= enough * merit(choice)

    for choice in sorted(choices, key=lambda c: (c.ignored is not None, float(f"{merit(c):.6g}"))):
        if not any(serves(test, choice) for test in kept):
            kept.append(choice)
    return [choice for choice in choices if choice in kept]


def reaction(signature: Flags, weights: Floats) -> Flags:
    """The faults that a weighted sum may react to: those of any residual in it."""
    return (weights != 0) @ signature


def names_of_tests(tests: Sequence[Choice], faults: Sequence[str]) -> list[str]:
    names: list[str] = []
    for test in tests:
        name = f"r_{faults[test.fault]}"
        name += "" if test.ignored is None else f"_not_{faults[test.ignored]}"
        while name in names:
            name += "_"
        names.append(name)
    return names
