"""Signals and relations as the arrays that `LearntRelations` runs on."""

from collections import defaultdict
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.diagnosis.generators.learnt import FEATURES, PREDICTED, TAPS, TESTS
from polydiag.methods.learning._choice import Choice
from polydiag.methods.learning._columns import MEASURED, NEVER, freezing_limit
from polydiag.methods.learning._relation import CHANGE, LEVEL, Fit, Relation
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._trees import Trees

_JUMP_MARGIN = 3.0  # times the largest step in the log
_LEAST_DISTRUST = 0.05
_RARE_SAMPLES, _RARE_SHARE, _SHORT_LOG = 30, 0.006, 500
_LONGEST_NAME = 170


def residual_names(samples: Samples, relations: list[Relation]) -> tuple[str, ...]:
    signals = [name[:_LONGEST_NAME] for name in samples.layout.signals]
    own = [signals[relation.signal] + relation.role for relation in relations]
    names = [*own, *(f"{name}, lasting" for name in own), *(f"{name} stuck" for name in signals)]
    names += [f"largest {test}" for test in TESTS]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    return tuple(names)


def signal_values(samples: Samples, choice: Choice) -> dict[str, Any]:
    taps = samples.features.reshape(len(samples.features), -1, FEATURES)[:, :, :TAPS]
    lags = np.array([(taps[:, :, tap] - taps[:, :, 0]).std(axis=0) for tap in range(TAPS)]).T
    limits, rests = zip(
        *(freezing_limit(x, samples.log) for x in samples.log.values.T), strict=True
    )
    steps = np.abs(np.diff(samples.x, axis=0))[~samples.log.breaks[1:]].max(axis=0, initial=0)
    jumps = _JUMP_MARGIN * np.maximum(steps, samples.resolution / samples.scale)
    # A level that is known less well than it can move in a step shows a fault first by its jump.
    levels = {r.signal: r.variance for r in choice.relations if r.role == LEVEL}
    errors = np.sqrt([levels.get(signal, 0) for signal in range(len(steps))])
    return {
        "signal_count": len(samples.kinds),
        "center": samples.center,
        "scale": samples.scale,
        "resolution": samples.resolution,
        "lags": lags.clip(1e-6),
        "patience": samples.patience,
        "longest_run": np.where(samples.kinds == MEASURED, limits, NEVER),
        "rests": rests,
        "largest_jump": np.where(choice.free | (steps < errors), jumps, NEVER),
        "level_range": np.column_stack([samples.x.min(axis=0), samples.x.max(axis=0)]),
        "wander": np.ptp(samples.x, axis=0) / np.sqrt(len(samples.x)),
    }


def relation_values(samples: Samples, relations: list[Relation], fold: int) -> dict[str, Any]:
    """The kernel's values for the fits without `fold`, which past the last fold are the final."""
    held = samples.folds[fold] if fold < len(samples.folds) else slice(0, 0)
    of_lines, of_bends = _well_covered(samples.features, held)
    values: dict[str, list[Any]] = defaultdict(list)
    for relation in relations:
        fit, own, first = relation.fits[fold], relation.signal * FEATURES, len(values["weight"])
        low, high = of_bends if fit.bends else of_lines
        # A term either adds to the prediction, or says how a doubt reaches it.
        terms: list[tuple[Any, ...]] = [
            (*term, 0, -NEVER, NEVER) for term in zip(*fit.linear[:3], strict=True)
        ]
        terms += [
            (f, -1, 0, slope, low[f], high[f]) for f, slope in relation.slopes_of(fit).items()
        ]
        if relation.role == CHANGE:
            terms.append((own + 1, -1, 1, 1, -NEVER, NEVER))
        for feature, partner, weight, slope, *reach in terms:
            signal, kind = divmod(feature, FEATURES)
            other, its_kind = divmod(partner, FEATURES) if partner >= 0 else (0, PREDICTED)
            _append(values, term_signal=[signal, other], term_kind=[kind, its_kind])
            _append(values, weight=weight, slope=slope, term_range=reach)
        trees = [len(values["root"])]
        for part in (fit.mean, fit.spread):
            if part:
                _append_trees(values, part, relation)
            trees.append(len(values["root"]))
        # A setting that the log never had cannot be wrong.
        reach = (
            [-NEVER, NEVER]
            if samples.kinds[relation.signal] == MEASURED
            else [low[own] - 1e-3, high[own] + 1e-3]
        )
        _append(values, target=relation.signal, target_range=reach, least_spread=relation.floor)
        _append(values, term_span=[first, len(values["weight"])], tree_span=trees)
        _append(values, intercept=fit.linear.intercept, linear_range=relation.linear_range(fit))
        _append(values, spread=1.0 if fit.spread else np.sqrt(relation.variance))
        _append(values, distrust=_distrust(relation, fit))
    counted = {"relation": "target", "term": "weight", "tree": "root", "node": "left"}
    sizes = {f"{name}_count": len(values[key]) for name, key in counted.items()}
    return {key: np.array(values[key]) for key in _LISTS} | sizes


_LISTS = (
    "target", "target_range", "term_span", "tree_span", "intercept", "spread", "least_spread",
    "distrust", "linear_range", "term_signal", "term_kind", "weight", "slope", "term_range",
    "root", "node_signal", "node_kind", "left", "right", "node_value",
)  # fmt: skip


def _well_covered(features: Floats, without: slice) -> tuple[Floats, Floats]:
    """The range of each feature in which a line is trusted, and that for a bent relation.

    The few farthest samples do not show how a relation bends. Nor do they vouch for a line if they
    lie far apart from the rest, as a standby pump's only run does. A short log has none to spare.
    """
    rare = int(np.clip(_RARE_SHARE * (len(features) - _SHORT_LOG), 0, _RARE_SAMPLES))
    ends = [0, rare, -1 - rare, -1]
    found = np.transpose([np.partition(np.delete(f, without), ends)[ends] for f in features.T])
    outer, inner = found[[0, 3]], found[1:3]
    return np.where(np.abs(outer - inner) > inner[1] - inner[0], inner, outer), inner


def _distrust(relation: Relation, fit: Fit) -> float:
    """How wrong a slope may be outside the log's range: a tight line hides little curvature."""
    return 1.0 if fit.bends else min(1.0, _LEAST_DISTRUST + relation.unexplained**0.5)


def _append(values: dict[str, list[Any]], **items: Any) -> None:
    for key, item in items.items():
        values[key].append(item)


def _append_trees(values: dict[str, list[Any]], trees: Trees, relation: Relation) -> None:
    signals = np.append(relation.inputs // FEATURES, relation.signal)
    kinds = np.append(relation.inputs % FEATURES, PREDICTED)
    for number, nodes in enumerate(trees.nodes):
        root, leaf = len(values["left"]), nodes["is_leaf"] > 0
        leaves = nodes["value"] + (0 if number else trees.baseline)
        values["root"].append(root)
        values["node_signal"] += signals[nodes["feature_idx"]].tolist()
        values["node_kind"] += kinds[nodes["feature_idx"]].tolist()
        values["node_value"] += np.where(leaf, leaves, nodes["num_threshold"]).tolist()
        for side in ("left", "right"):
            values[side] += np.where(leaf, 0, root + nodes[side].astype(int)).tolist()
