"""The noise of a model: covariances per sample, and bounds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag.expressions import Names, named_numbers, table_of
from polydiag.models._matrix import read_floats


@dataclass(frozen=True, eq=False)
class Noise:
    """Output noise has covariance `R` or lies within `bound`; process noise is `Bv v`, v ~ `Q`.

    `Q` and `Bv` are both set or both None. In continuous time, `v` is held over each sample.
    """

    R: Floats | None = None
    Q: Floats | None = None
    Bv: Floats | None = None
    bound: Floats | None = None

    @property
    def is_gaussian(self) -> bool:
        """Whether a covariance other than zero is given."""
        return any(matrix is not None and matrix.any() for matrix in (self.R, self.Q))

    @property
    def is_stated(self) -> bool:
        return self.is_gaussian or self.bound is not None

    @property
    def output_covariance(self) -> Floats | None:
        """`R`, or else that of noise which is uniform within `bound`."""
        return np.diag(self.bound**2 / 3) if self.R is None and self.bound is not None else self.R

    def entry(self, equations: int) -> Floats:
        """`Bv`, with no columns where there is no process noise."""
        return np.zeros((equations, 0)) if self.Bv is None else self.Bv

    def measurement(self, samples: int, outputs: int, rng: np.random.Generator) -> Floats:
        """Draw output noise: Gaussian where `R` is given, else uniform within `bound`."""
        if self.R is not None:
            return _draw(self.R, samples, rng)
        if self.bound is not None:
            return rng.uniform(-1, 1, (samples, outputs)) * self.bound
        return np.zeros((samples, outputs))

    def process(self, samples: int, rng: np.random.Generator) -> Floats:
        """Draw `v`; it has no columns where there is no process noise."""
        return np.zeros((samples, 0)) if self.Q is None else _draw(self.Q, samples, rng)


def _draw(covariance: Floats, samples: int, rng: np.random.Generator) -> Floats:
    return rng.standard_normal((samples, len(covariance))) @ square_root(covariance).T


def read_noise(
    given: Any, output_names: Sequence[str], state_names: Sequence[str], names: Names
) -> Noise:
    """Check a `[noise]` table. `state_names` are for the equations that process noise can enter."""
    table = _table(given)
    require_known(table, [field.name for field in fields(Noise)], "key in noise:")
    outputs, states = len(output_names), len(state_names)
    if isinstance(table.get("Q"), Mapping) and "Bv" in table:
        raise PolydiagError("noise.Q by name is noise on those states, so leave out noise.Bv.")
    values = {
        key: _numbers(value, key, output_names if key in ("R", "bound") else state_names, names)
        for key, value in table.items()
    }
    R = _covariance(values["R"], "R", outputs, "output") if "R" in values else None
    Q = Bv = bound = None
    if "Q" in values:
        Bv = values.get("Bv", np.eye(states))
        Bv = Bv.T if Bv.shape == (1, states) else Bv
        if len(Bv) != states:
            raise PolydiagError(f"noise.Bv has {len(Bv)} rows, but needs one per state: {states}.")
        Q = _covariance(
            values["Q"], "Q", Bv.shape[1], "column of Bv" if "Bv" in values else "state"
        )
    elif "Bv" in values:
        raise PolydiagError("noise.Bv is given without noise.Q. Add Q, its noise's covariance.")
    if "bound" in values:
        if values["bound"].size not in (1, outputs) or (values["bound"] < 0).any():
            raise PolydiagError(
                f"noise.bound needs {outputs} values, one per output, none negative."
            )
        bound = np.broadcast_to(values["bound"].ravel(), outputs).copy()
    return Noise(R, Q, Bv, bound)


def unnamed_outputs(given: Any, outputs: Sequence[str]) -> Iterator[str]:
    """A sentence on the outputs that noise given by name leaves out."""
    for key, value in _table(given).items():
        named = table_of(value, key) if key != "Q" and isinstance(value, Mapping) else outputs
        if left := [name for name in outputs if name not in named]:
            yield (
                f"noise.{key} leaves out {listed(left)}, taken as free of noise. Give each a "
                "value, or 0 to confirm it."
            )


def _table(given: Any) -> dict[str, Any]:
    table = vars(given) if isinstance(given, Noise) else table_of(given, "noise")
    return {key: value for key, value in table.items() if value is not None}


def _numbers(given: Any, key: str, signals: Sequence[str], names: Names) -> Floats:
    if isinstance(given, Mapping) and key != "Bv":
        by_name = named_numbers(given, signals, f"noise.{key}", names)
        return np.array([[by_name.get(name, 0.0) for name in signals]])
    return read_floats(given, f"noise.{key}", names)


def _covariance(values: Floats, key: str, size: int, per: str) -> Floats:
    negative = PolydiagError(f"noise.{key} is not positive semidefinite: a variance is negative.")
    if values.shape in ((1, 1), (1, size)):
        if (values < 0).any():
            raise negative
        return np.diag(np.broadcast_to(values[0], size))
    if values.shape != (size, size):
        raise PolydiagError(
            f"noise.{key} is {values.shape[0]} by {values.shape[1]}, but needs a variance per "
            f"{per} ({size}), or a {size} by {size} covariance."
        )
    scale = np.sqrt(np.abs(np.diag(values)))
    scale[scale == 0] = scale.max(initial=0) or 1.0
    correlation = values / np.outer(scale, scale)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
        raise PolydiagError(f"noise.{key} is not symmetric, so it is no covariance.")
    if size and np.linalg.eigvalsh(correlation)[0] < -1e-9:
        raise negative
    return (values + values.T) / 2
