"""For one filter, a model without dead time whose known signals are the plant's, read late.

A known input that is delayed costs nothing: the filter reads its past. An unknown signal w must
reach all outputs at once to be decoupled cheaply, so the outputs are read late as well. If w_j
reaches block c of the plant with the lags l, and that block is read s_c samples late, the shifts
solve the linear program

    minimize the sum over j of (last_j - first_j),  where  first_j <= l + s_c <= last_j.

Its solution is whole. What is left of each spread becomes states. For a single unknown signal with
one path to each output, that is at most one state, for a fraction of a sample.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse.csgraph

from polydiag._support.arrays import Floats, Indices
from polydiag.expressions import EPSILON
from polydiag.models import LaggedForm, LinearModel, Matrix, Tap, with_delay_states

_EARLINESS = 1e-3  # the worth of reading a block one sample sooner, beside that of one state


class Aligned(NamedTuple):
    """`taps` has a signal and its lag for each output, then each input, of `model`."""

    model: LinearModel
    taps: list[tuple[str, int]]


class _Path(NamedTuple):
    """A tap's gains on the states and the outputs of one block, before the block is shifted."""

    tap: Tap
    block: int
    gains: Floats


def aligned(
    model: LinearModel, form: LaggedForm, dt: float, blind: Collection[str]
) -> Aligned | None:
    """With the faults in `blind` as disturbances. None where they leave no output of any use."""
    names = (*model.inputs, *model.disturbances, *model.faults)
    unknown = [j for j, name in enumerate(names) if name in {*model.disturbances, *blind}]
    rows = _unspoilt_rows(form, unknown)
    if not len(rows):
        return None
    form, blocks = _restricted(form, rows)
    paths = list(_paths(form, blocks))
    of_rows = blocks[len(form.A) :]
    least = [form.output_lags[of_rows == block].max() for block in range(blocks.max() + 1)]
    shifts = _shifts([path for path in paths if path.tap.source in unknown], least)
    gains: dict[int, dict[int, Floats]] = {}
    for (source, lag), block, column in paths:
        own = gains.setdefault(source, {})
        own[lag + shifts[block]] = own.get(lag + shifts[block], 0) + column

    known = [(j, lag) for j in range(len(model.inputs)) for lag in sorted(gains.get(j, ()))]
    unknown = [j for j in unknown if j in gains]
    faults = [name for name in model.faults if name not in blind]
    noises = range(len(names), len(names) + (0 if model.noise.Q is None else len(model.noise.Q)))
    signals = [{0: gains[j][lag]} for j, lag in known]
    signals += [{lag - min(gains[j]): g for lag, g in gains[j].items()} for j in unknown]
    signals += [{0: _at_once(gains.get(j, {}), len(blocks))} for j in map(names.index, faults)]
    signals += [{0: _at_once(gains.get(j, {}), len(blocks))} for j in noises]
    taps = [Tap(j, lag) for j, by_lag in enumerate(signals) for lag in by_lag]
    both = np.reshape([signals[j][lag] for j, lag in taps], (len(taps), len(blocks))).T
    B, D = np.vsplit(both, [len(form.A)])
    plain = LaggedForm(form.A, B, form.C, D, taps, 0 * form.output_lags, form.to_state)
    late = np.array(shifts)[of_rows] - form.output_lags
    made = as_model(
        with_delay_states(plain, len(signals))[:4],
        [len(known), len(unknown)],
        faults,
        model,
        rows,
        dt,
    )
    reads = [(model.outputs[i], int(lag)) for i, lag in zip(rows, late, strict=True)]
    return Aligned(made, reads + [(names[j], lag) for j, lag in known])


def _unspoilt_rows(form: LaggedForm, unknown: list[int]) -> Indices:
    """The outputs but those that an unknown signal reaches alone, which no relation can use."""
    spoilt = np.zeros(len(form.C), dtype=bool)
    for source in unknown:
        own = [t for t, tap in enumerate(form.taps) if tap.source == source]
        reached = form.D[:, own].any(axis=1)
        spoilt |= reached & (reached.sum() == 1 and not form.B[:, own].any())
    return np.flatnonzero(~spoilt)


def _restricted(form: LaggedForm, rows: Indices) -> tuple[LaggedForm, Indices]:
    """These outputs with the states that reach them, and the block of each state and output."""
    links = np.pad(np.vstack([form.A, form.C[rows]]) != 0, [(0, 0), (0, len(rows))])
    kept = np.arange(len(links)) >= len(form.A)
    while (wider := kept | links[kept].any(axis=0)).sum() > kept.sum():
        kept = wider
    blocks = scipy.sparse.csgraph.connected_components(links[kept][:, kept], directed=False)[1]
    x = np.flatnonzero(kept[: len(form.A)])
    A, B, C, D = form.A[x][:, x], form.B[x], form.C[rows][:, x], form.D[rows]
    return LaggedForm(A, B, C, D, form.taps, form.output_lags[rows], form.to_state[x]), blocks


def _paths(form: LaggedForm, blocks: Indices) -> Iterator[_Path]:
    ahead = np.r_[np.zeros(len(form.A), dtype=int), form.output_lags]
    for (source, lag), column in zip(form.taps, np.vstack([form.B, form.D]).T, strict=True):
        for block, by in np.unique(np.c_[blocks, ahead][column != 0], axis=0).tolist():
            yield _Path(Tap(source, lag - by), block, column * (blocks == block) * (ahead == by))


def _shifts(paths: list[_Path], least: list[int]) -> list[int]:
    sources = sorted({path.tap.source for path in paths})
    if not sources:
        return [int(shift) for shift in least]
    shift, first, last = np.vsplit(
        np.eye(len(least) + 2 * len(sources)), np.cumsum([len(least), len(sources)])
    )
    left, right = [], []
    for (source, lag), block, _ in paths:
        j = sources.index(source)
        left += [first[j] - shift[block], shift[block] - last[j]]
        right += [lag, -lag]
    cost = (last - first).sum(axis=0) + _EARLINESS / len(least) * shift.sum(axis=0)
    bounds = [(low, None) for low in (*least, *[None] * (2 * len(sources)))]
    found = scipy.optimize.linprog(cost, left, right, bounds=bounds, method="highs-ds")
    return [round(value) for value in found.x[: len(least)]]


def _at_once(by_lag: dict[int, Floats], size: int) -> Floats:
    """A signal that is only tuned for, without its lags.

    The later paths count a little less, so that one which only its lags set apart stays apart.
    """
    lags = np.array(list(by_lag), dtype=float) - min(by_lag, default=0)
    weights = np.exp(-0.1 * lags / lags.max(initial=10))
    return weights @ np.reshape(list(by_lag.values()), (len(lags), size))


def as_model(
    system: tuple[Floats, ...],
    counts: list[int],
    faults: list[str],
    source: LinearModel,
    rows: Indices,
    dt: float,
) -> LinearModel:
    """Its signals are numbered, and its faults named, so that no name can clash."""
    (A, B, C, D), edges = system, np.cumsum([*counts, len(faults)])
    *driven, Bv = np.hsplit(B, edges)
    matrices = {"A": A, "C": C} | dict(zip(["Bu", "Bd", "Bf"], driven, strict=True))
    matrices |= dict(zip(["Du", "Dd", "Df"], np.hsplit(D, edges), strict=False))
    rounding, noise = max(source.rounding, EPSILON), source.noise
    given: dict[str, Any] = {key: Matrix(value, rounding) for key, value in matrices.items()}
    for key, count in zip(("outputs", "inputs", "disturbances"), (len(rows), *counts), strict=True):
        given[key] = [f"<{key} {number}>" for number in range(count)]
    return LinearModel(
        **given,
        dt=dt,
        name=source.name,
        faults=faults,
        fault_sizes={name: source.fault_sizes[name] for name in faults},
        noise={
            "R": None if noise.R is None else np.diag(noise.R)[rows],
            "bound": None if noise.bound is None else noise.bound[rows],
            **({"Q": noise.Q, "Bv": Bv} if Bv.size else {}),
        },
        precision=None if source.rounding and source.precision is None else rounding,
    )
