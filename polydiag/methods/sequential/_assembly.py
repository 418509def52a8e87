"""The chosen trials and their weighted sums as one generator."""

from collections.abc import Sequence

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.moments import finite_mean
from polydiag._support.stretches import joined
from polydiag.diagnosis.generators import ComputationSequence
from polydiag.methods.sequential._trial_signals import Bench
from polydiag.methods.sequential.generators import Candidate, Realization, Settings
from polydiag.programs import (
    NAN,
    Builder,
    Statement,
    Table,
    Term,
    Value,
    apply,
    assign,
    output_slot,
    total,
    when,
)

_RESTARTS, _LONGEST_LOOK = 40, 1000
_NEGLIGIBLE = 0.93  # a fade that stays above this is left out


def assemble(
    sequences: Sequence[tuple[Candidate, Settings]],
    weights: Floats,
    names: Sequence[str],
    fades: Sequence[Table | None] = (),
    centers: Sequence[float] = (),
) -> ComputationSequence:
    """`weights` has a row per residual. A fade draws one towards its center just after a start."""
    builder = Builder()
    parts = []
    for candidate, settings in sequences:
        builder.begin_part(f"check {candidate.residual_equation}", str(candidate))
        parts.append(Realization(candidate, settings, builder))
    body = [statement for part in parts for statement in part.statements]
    for index, row in enumerate(weights.tolist()):
        builder.begin_part(names[index], "")
        builder.label(output_slot(index), names[index])
        value = total([w * part.value for w, part in zip(row, parts, strict=True) if w])
        if fades and (fade := fades[index]):
            body += _faded(builder, output_slot(index), value, fade, centers[index])
        else:
            body.append(assign(output_slot(index), value))
    signals = sequences[0][0]._source.signals
    program = builder.finish(len(signals), len(names), body)
    order, settling = sum(part.order for part in parts), max(part.settling for part in parts)
    return ComputationSequence(signals, tuple(names), program, order, settling)


def _faded(
    builder: Builder, output: Term, value: Value, fade: Table, center: float
) -> list[Statement]:
    age = builder.memory("age")
    early = [assign(output, center + builder.lookup(fade, age) * (output - center))]
    good = [when(fade.axes[0][-1] - age, [*early, assign(age, age + 1)])]
    lost = [assign(age, 0), assign(output, NAN)]
    return [assign(output, value), when(apply("finite", output), good, lost)]


def measure_fades(
    generator: ComputationSequence, bench: Bench, memory: float
) -> tuple[list[Table | None], list[float]]:
    """For each residual, what to scale it by at each age to undo its extra noise after a start.

    The generator is restarted all along the log, and compared with itself running on.
    """
    running = generator.advance(generator.start(), bench.rows)[0]
    running[~np.isfinite(running)] = np.nan
    centers = np.nan_to_num(finite_mean(running, 0))
    length = int(min(2 * memory, bench.longest / 2, _LONGEST_LOOK)) + generator.startup
    ends = np.flatnonzero(bench.age >= min(length + generator.startup, bench.longest - 1))
    ends = ends[np.unique(np.linspace(0, len(ends) - 1, _RESTARTS).astype(int))]
    rows = ends[:, None] + np.arange(1 - min(length, bench.longest), 1)
    restarted = generator.advance(generator.start(), joined(list(bench.rows[rows])))[0]
    restarted = np.vstack([restarted, restarted[:1]]).reshape(len(rows), -1, len(centers))[:, :-1]
    restarted[~(np.abs(restarted) < 1e100)] = np.nan
    fresh, settled = (finite_mean((r - centers) ** 2, 0) for r in (restarted, running[rows]))
    usual = finite_mean((running - centers) ** 2, 0)
    return [*map(_fade, fresh.T, settled.T, usual)], centers.tolist()


def _fade(fresh: Floats, settled: Floats, usual: float) -> Table | None:
    excess = np.nan_to_num((fresh - settled)[np.isfinite(fresh)])
    if len(excess) < 2 or not usual > 0:
        return None
    edges = np.unique(np.geomspace(1, len(excess) + 1, 12).astype(int)) - 1
    levels = np.add.reduceat(excess, edges[:-1]) / np.diff(edges)
    scales = 1 / np.sqrt(1 + np.maximum.accumulate(levels.clip(0)[::-1])[::-1] / usual)
    if scales[0] > _NEGLIGIBLE:
        return None
    return Table.of([*((edges[:-1] + edges[1:] - 1) / 2), 2 * len(excess)], [*scales, 1.0])
