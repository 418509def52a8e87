"""A `SetTest` as source code. Its margins are widened for the arithmetic that it will run in."""

from typing import Any

import numpy as np

from polydiag.algebra.zonotopes import GOLDEN, NUDGE, TINY, pivot_limit, uses_strips
from polydiag.codegen._fragment import CFragment, Target, c_fragment_from, render
from polydiag.diagnosis.generators import SetTest

_SINGLE = {"tiny": 1e-25, "nudge": 1e-6}


def c_fragment(generator: SetTest, target: Target) -> CFragment:
    single = target.real == "float"
    context = _context(generator, np.float32 if single else np.float64) | (
        _SINGLE if single else {}
    )
    return c_fragment_from("set_test.c.j2", target, **context)


def python_fragment(generator: SetTest, class_name: str) -> str:
    return render("set_test.py.j2", class_name=class_name, **_context(generator, np.float64))


def _context(test: SetTest, number: type[np.floating]) -> dict[str, Any]:
    size, pieces = test.relations, test.pieces
    counts = [len(piece.generators) for piece in pieces]
    searches = [
        "none" if not count or size == 1 else "strips" if uses_strips(size, count) else "simplex"
        for count in counts
    ]
    # A row of forms goes to a row of the centre and generators, or else, counted down, to an axis.
    targets = [np.r_[: size * (1 + len(piece.generators)), -1 - piece.axes] for piece in pieces]
    ends = np.cumsum([len(piece.forms) for piece in pieces])
    return {
        "g": test,
        "size": size,
        "most": max(counts),
        "forms": np.vstack([piece.forms for piece in pieces]),
        "targets": np.concatenate(targets),
        "margins": np.array(test.margins(number)),
        "pieces": np.column_stack([ends, counts, [search == "simplex" for search in searches]]),
        "searches": set(searches),
        "pivots": pivot_limit(size),
        "nudges": 0.5 + np.arange(1, max(counts) + 1) * GOLDEN % 1,
        "tiny": TINY,
        "nudge": NUDGE,
    }
