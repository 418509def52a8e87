"""What the user is told: how each column was taken, and what is and is not watched."""

from typing import Any

import numpy as np

from polydiag._support.errors import listed
from polydiag._support.text import abridged
from polydiag.methods.learning._choice import Choice
from polydiag.methods.learning._columns import CONSTANT, MODE, SET_POINT, SWITCH
from polydiag.methods.learning._relation import Relation
from polydiag.methods.learning._samples import Samples

_SOURCES_SHOWN, _STRETCHES_SHOWN = 4, 6


def details_of(samples: Samples, choice: Choice) -> dict[str, Any]:
    names = np.array(samples.layout.signals)
    return {
        "samples": len(samples.log),
        "folds": len(samples.folds),
        "columns": dict(zip(names.tolist(), samples.kinds.tolist(), strict=True)),
        "left_out": samples.layout.left_out,
        "constant": names[samples.kinds == CONSTANT],
        "drifting": names[choice.free],
        "slow": names[samples.patience > 0],
        "bad_stretches": samples.removed,
        "relations": [_described(relation, names) for relation in choice.relations],
        "ratios": [{"of": names[[*r.pair]], "values": r.values} for r in choice.ratios],
    }


def _described(relation: Relation, names: np.ndarray) -> dict[str, Any]:
    return {
        "residual": names[relation.signal] + relation.role,
        "from": names[relation.main_sources(_SOURCES_SHOWN)],
        "error": float(np.sqrt(relation.variance) * relation.samples.scale[relation.signal]),
        "bends": relation.fits[-1].bends,
        "spread_varies": relation.fits[-1].spread is not None,
    }


def notes_of(samples: Samples, choice: Choice) -> list[str]:
    names, relations = np.array(samples.layout.signals), choice.relations
    bent = sum(relation.fits[-1].bends for relation in relations)
    logs = samples.log.count
    notes = [
        f"{len(relations)} relation(s), {bent} of them nonlinear, learnt from {len(samples.log):,} "
        f"samples of {logs} log(s) and checked on {len(samples.folds)} held-out parts."
    ]
    if left_out := samples.layout.left_out:
        columns = ", ".join(f"{name!r} ({why})" for name, why in left_out.items())
        notes.append(f"Not used as signals: {columns}. signals= overrides this.")
    alone = np.array([relation.signal for relation in relations], dtype=int)[choice.unexplained]
    groups = [
        (np.isin(samples.kinds, [SWITCH, MODE]), "Taken as on/off or as modes"),
        (samples.kinds == SET_POINT, "Taken as set points"),
        (samples.kinds == CONSTANT, "Constant in training, so a change is unfamiliar but no alarm"),
        (samples.patience > 0, "Sampled more slowly, and held between samples"),
        (alone, "Hardly related to other signals, so compared with their usual level"),
        (
            choice.free,
            "Inputs, or wandering, so they may take any level (unless drift=False) but alarm if "
            "they freeze, jump or disagree with what they drive",
        ),
    ]
    notes += [
        f"{text}: {listed(names[which].tolist())}." for which, text in groups if len(names[which])
    ]
    for ratio in choice.ratios:
        first, second = names[[*ratio.pair]].tolist()
        values = ", ".join(f"{value:.3g}" for value in ratio.values)
        notes.append(f"{first!r} over {second!r} switches among {values}, as through gears.")
    return notes + ([bad_stretches_note(samples)] if samples.removed else [])


def bad_stretches_note(samples: Samples) -> str:
    rows = [f"{a:,} to {b:,}" if b > a else f"{a:,}" for a, b in samples.removed]
    return (
        f"Rows {abridged(rows, _STRETCHES_SHOWN)} of the fault-free log are far from all "
        "the rest, and were left out. Look there for a fault; if they are normal, give more such."
    )
