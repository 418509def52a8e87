"""A set-membership test: is zero among the values that an uncertain parity relation can take?"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from polydiag._support import fields
from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag.algebra.zonotopes import (
    GOLDEN,
    NUDGE,
    TINY,
    Zonotope,
    gauge,
    pivot_limit,
    uses_strips,
)
from polydiag.diagnosis.generators._gauge import SIMPLEX, STRIPS, Gauge
from polydiag.diagnosis.generators._generator import Generator
from polydiag.programs.kernels import packed

_VALUES_AT_ONCE = 2**17  # keeps a block's arrays in cache
_IN_SINGLE = {"least_width": 1e-25, "nudge": 1e-6}


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A zonotope that depends on a window w of signals, oldest first, which ends with a 1.

    Its centre is ``centre @ w`` and its generators are ``generators @ w``, together with a box.
    Along axis i the box reaches ``margin[i] @ |w|``, and ``|side @ w|`` further for each of the
    `sides` whose entry in `axes` is i.
    """

    centre: Floats
    generators: Floats
    sides: Floats
    axes: Indices
    margin: Floats

    def __post_init__(self) -> None:
        centre = fields.float_array(self.centre, (-1, -1), "centre")
        sides = fields.float_array(self.sides, (-1, centre.shape[1]), "sides")
        axes = fields.float_array(self.axes, (len(sides),), "axes")
        margin = fields.float_array(self.margin, centre.shape, "margin")
        if not centre.size or (margin < 0).any() or not np.isin(axes, range(len(centre))).all():
            raise PolydiagError(
                "A set test needs a relation, margins that are not negative, and axes that exist."
            )
        generators = fields.float_array(self.generators, (-1, *centre.shape), "generators")
        fields.settle(self, centre=centre, generators=generators, sides=sides, margin=margin)
        fields.settle(self, axes=axes.astype(np.intp))

    @cached_property
    def forms(self) -> Floats:
        """Every row that multiplies w: the centre's, the generators', then the sides."""
        return np.vstack([self.centre, *self.generators, self.sides])

    @cached_property
    def _owners(self) -> Floats:
        return np.eye(len(self.centre))[:, self.axes]

    def safe_margin(self, offset: Floats, number: type[np.floating] = np.float64) -> Floats:
        """`margin`, widened by all that rounding can do when the test is evaluated in `number`.

        Every quantity is a sum of products, whose error is at most the count of operations times
        the unit roundoff times the sum of magnitudes (Higham, Accuracy and Stability of Numerical
        Algorithms, chapter 3). Storing the signals and the offset rounds them as well.
        """
        limits = np.finfo(number)
        sizes = np.abs(self.centre) + np.abs(self.generators).sum(axis=0) + self.margin
        sizes += self._owners @ np.abs(self.sides)
        operations = 16 + sum(self.centre.shape) + len(self.generators) + len(self.sides)
        margin = self.margin + 2 * operations * float(limits.eps) * sizes
        margin[:, -1] += 2 * float(limits.eps) * sizes[:, :-1] @ np.abs(offset)
        # What underflows is lost altogether, be it a signal, a coefficient or a product.
        lost = operations * float(limits.tiny)
        margin[:, -1] += lost * (operations + sizes.sum(axis=1))
        return margin + lost * (number is not np.float64)

    def evaluate(self, w: Floats, margin: Floats) -> tuple[Floats, Floats, Floats]:
        """The centre, the generators and the box's radius, for each column of `w`."""
        size, count = len(self.centre), len(self.generators)
        values = self.forms @ w
        radius = margin @ np.abs(w) + self._owners @ np.abs(values[size * (1 + count) :])
        return (
            values[:size],
            values[size : size * (1 + count)].reshape(count, size, w.shape[1]),
            radius,
        )


@dataclass(frozen=True, eq=False)
class SetTest(Generator):
    """Its one residual is the signed distance of zero from the nearest of its `pieces`.

    The distance is (19) of Ploix and Adrot: -1 at a zonotope's centre, 0 on its boundary and
    positive outside, where no values of the uncertain variables explain the window.
    """

    kind: ClassVar[str] = "set_test"
    kernel = Gauge
    signals: tuple[str, ...]
    residuals: tuple[str, ...]
    window: int
    offset: Floats
    pieces: tuple[Enclosure, ...]

    def __post_init__(self) -> None:
        signals = signal_names(self.signals, "signals")
        fields.settle(
            self,
            signals=signals,
            residuals=signal_names(self.residuals, "residuals"),
            window=fields.whole_number(self.window, 1, 10_000, "window"),
            offset=fields.float_array(self.offset, (len(signals),), "offset"),
            pieces=tuple(self.pieces),
        )
        shapes = {piece.centre.shape for piece in self.pieces}
        if len(self.residuals) != 1 or len(shapes) != 1 or not signals:
            raise PolydiagError("A set test needs signals, one residual, and pieces of one shape.")
        if shapes.pop()[1] != self.window * len(signals) + 1:
            raise PolydiagError("A set test's pieces do not fit its window and signals.")

    @property
    def relations(self) -> int:
        return len(self.pieces[0].centre)

    @property
    def order(self) -> int:
        return self.startup * len(self.signals)

    @property
    def startup(self) -> int:
        return self.window - 1

    def margins(self, number: type[np.floating]) -> list[Floats]:
        """Each piece's margin, for arithmetic in `number`."""
        return [
            piece.safe_margin(np.tile(self.offset, self.window), number) for piece in self.pieces
        ]

    @cached_property
    def _margins(self) -> list[Floats]:
        return self.margins(np.float64)

    @cached_property
    def _block(self) -> int:
        return max(256, _VALUES_AT_ONCE // max(sum(piece.forms.shape) for piece in self.pieces))

    def kernel_values(self, usual: Floats | None = None, single: bool = False) -> dict[str, Any]:
        """The margins are widened for the arithmetic that the code will run in."""
        size, counts = self.relations, [len(piece.generators) for piece in self.pieces]
        lengths = np.array([len(piece.forms) for piece in self.pieces])
        axes = [np.r_[np.zeros(len(p.forms) - len(p.axes)), p.axes] for p in self.pieces]
        searches = [STRIPS if uses_strips(size, count) else SIMPLEX for count in counts]
        values = packed(np.vstack([piece.forms for piece in self.pieces])) | {
            "offset": self.offset,
            "startup": self.startup,
            "history": self.startup * len(self.signals),
            "lines": size + 2,
            "pivots": pivot_limit(size),
            "least_width": TINY,
            "nudge": NUDGE,
            "nudges": np.r_[np.zeros(size), 0.5 + np.arange(1, max(counts) + 1) * GOLDEN % 1],
            "first_form": lengths.cumsum() - lengths,
            "form_count": lengths,
            "column_count": np.add(counts, size),
            "search": np.where(counts, searches, 0) * (size > 1),
            "axis": np.concatenate(axes),
            "margin": np.array(self.margins(np.float32 if single else np.float64)),
        }
        return values | (_IN_SINGLE if single else {})

    def distances(self, windows: Floats) -> Floats:
        """The signed distance for each of many separate windows, given as (n, window, signals)."""
        w = self._columns(windows)
        starts = range(0, w.shape[1], self._block)
        return np.concatenate([self._distances(w[:, at : at + self._block]) for at in starts])

    def zonotopes(self, window: Floats) -> list[Zonotope]:
        """The values that the relations can take, a zonotope per piece, for one window."""
        w = self._columns(window[None])
        parts = (piece.evaluate(w, m) for piece, m in zip(self.pieces, self._margins, strict=True))
        return [
            Zonotope(np.hstack([generators[..., 0].T, np.diag(radius[:, 0])]), centre[:, 0])
            for centre, generators, radius in parts
        ]

    def _columns(self, windows: Floats) -> Floats:
        return np.vstack(
            [(windows - self.offset).reshape(len(windows), -1).T, np.ones(len(windows))]
        )

    def _distances(self, w: Floats) -> Floats:
        """NaN where the signals are so large that the arithmetic overflows."""
        least = np.full(w.shape[1], np.inf)
        for piece, margin in zip(self.pieces, self._margins, strict=True):
            least = gauge(*piece.evaluate(w, margin), least)
        return least - 1

    def to_dict(self) -> dict[str, Any]:
        return fields.plain_fields(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{**data, "pieces": [Enclosure(**piece) for piece in data["pieces"]]})
