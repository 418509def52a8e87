"""`UncertainModel`: a linear plant whose matrices depend on variables known only by bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.algebra.multivariate import MultivariateMatrix
from polydiag.expressions import EPSILON
from polydiag.models._immutable import own_copy
from polydiag.models._keywords import given_keywords
from polydiag.models._matrix import from_sympy
from polydiag.models._noise import unnamed_outputs
from polydiag.models.linear import LinearModel, MatrixModel, entering_nowhere, looking_continuous
from polydiag.models.uncertain._reading import LETTERS, read_uncertain
from polydiag.models.uncertain._sampling import sampled_matrices


class UncertainModel(MatrixModel):
    """A linear plant with bounded uncertainty.

    ``x' = A x + Bu u + Bd d + Bf f`` and ``y = C x + Du u + Dd d + Df f + noise``, where every
    matrix may be a polynomial in variables that lie in [-1, 1].

    Parameters
    ----------
    A, Bu, C, Du, Bd, Bf, Dd, Df : lists, numpy or sympy
        Entries are numbers or expressions such as ``"0.9 + 0.05*v"``. One left out is zero.
    E : optional
        An invertible matrix on the left of the state equation. It is divided out.
    varying, constant : lists of names
        Variables that may take a new value at each sample, and those that keep one value.
    parameters : mapping
        Values for other names. ``[low, high]`` makes one a variable over that interval, which is
        constant unless `varying` lists it.
    noise : mapping
        ``bound``: the largest error of each output.
    dt, name, inputs, outputs, disturbances, faults, initial, operating_point, fault_sizes
        As for `LinearModel`, and so are `units`, `descriptions` and `precision`.

    Attributes
    ----------
    A, Bu, Bd, Bf, C, Du, Dd, Df : MultivariateMatrix
        In `variables`, which is `constant` then `varying`. An interval parameter's variable is -1
        at its low end and 1 at its high end.

    Examples
    --------
    >>> model = UncertainModel(A=[["a"]], Bu=[[1]], C=[[1]], dt=1, parameters={"a": [0.7, 0.9]})
    >>> model.A.to_sympy()[0]
    a/10 + 4/5
    """

    A: MultivariateMatrix
    Bu: MultivariateMatrix
    Bd: MultivariateMatrix
    Bf: MultivariateMatrix
    C: MultivariateMatrix
    Du: MultivariateMatrix
    Dd: MultivariateMatrix
    Df: MultivariateMatrix

    def __init__(
        self,
        A: Any = None,
        Bu: Any = None,
        C: Any = None,
        Du: Any = None,
        *,
        E: Any = None,
        Bd: Any = None,
        Bf: Any = None,
        Dd: Any = None,
        Df: Any = None,
        varying: Any = None,
        constant: Any = None,
        dt: Any = None,
        name: str = "model",
        inputs: Any = None,
        outputs: Any = None,
        disturbances: Any = None,
        faults: Any = None,
        parameters: Mapping[str, Any] | None = None,
        noise: Any = None,
        initial: Any = None,
        operating_point: Mapping[str, Any] | None = None,
        fault_sizes: Mapping[str, Any] | None = None,
        units: Mapping[str, str] | None = None,
        descriptions: Mapping[str, str] | None = None,
        precision: Any = None,
        **misspelt: Any,
    ) -> None:
        for letter in misspelt.keys() & {"Gu", "Gd", "Gf"}:
            raise PolydiagError(f"An uncertain model cannot have {letter}. Give it in state space.")
        given = given_keywords(locals(), "an uncertain model")
        self._given = own_copy(given)
        self._begin(name, dt)
        self.continuous: UncertainModel | None = None

        reading = read_uncertain(self._given)
        vars(self).update(reading.matrices)
        self.constant, self.varying = reading.constant, reading.varying
        self.variables = self.constant + self.varying
        self.parameters, self.intervals = reading.parameters, reading.intervals
        self._take(reading.layout, given, self.variables)
        if self.noise.is_gaussian:
            raise PolydiagError(
                "noise.R and noise.Q describe noise without bounds, under which no alarm can be "
                "guaranteed. Give an uncertain model noise.bound instead."
            )
        centre = np.array(self.A.exact_at().tolist(), dtype=float).reshape(self.A.shape)
        remarks = (
            *entering_nowhere(given, reading.layout.names, reading.layout.added),
            *looking_continuous(given, centre),
            *unnamed_outputs(noise, self.outputs),
        )
        self._seal(remarks)

    def nominal(self) -> LinearModel:
        """The linear model at the centre of the box, with the same noise bound."""
        centres = {
            letter: MultivariateMatrix(matrix.exact_at().tolist(), (), matrix.shape[1])
            for letter, matrix in self._matrices().items()
        }
        return LinearModel(**self._keywords(centres, self.rounding), dt=self.exact_dt)

    def sample(self, dt: Any, *, order: int = 1, remainder: bool = False) -> "UncertainModel":
        """The discrete model for signals and variables that are held over each `dt` seconds.

        The exact matrices are no polynomials, so their Taylor series is cut off after `order`,
        and what follows is neglected. With `remainder` it is bounded instead, by a new variable
        in each entry, so that the sampled model can do all that this one does. Either way, a
        variable that moves within a sample is not covered.
        """
        step = self._sampling_step(dt)
        if self.dt is not None:
            return self
        matrices, constant, varying = sampled_matrices(self, float(step), order, remainder)
        keywords = self._keywords(matrices, max(self.rounding, EPSILON))
        sampled = UncertainModel(**keywords, constant=constant, varying=varying, dt=step)
        vars(sampled)["continuous"] = self
        return sampled

    def _matrices(self) -> dict[str, MultivariateMatrix]:
        return {letter: getattr(self, letter) for letter in LETTERS}

    def _keywords(self, matrices: Mapping[str, MultivariateMatrix], rounding: float) -> Any:
        entries = {key: from_sympy(value.to_sympy(), rounding) for key, value in matrices.items()}
        return entries | self._settings(self.initial)

    def __str__(self) -> str:
        time = "continuous" if self.dt is None else f"dt = {self.dt:g}"
        spans = {name: f"{name} in [{a:g}, {b:g}]" for name, (a, b) in self.intervals.items()}
        groups = self._groups | {
            key: [spans.get(name, name) for name in getattr(self, key)]
            for key in ("constant", "varying")
        }
        return self._summary(f"{self.states} states, {time}", groups)


def with_bounded_noise(model: LinearModel) -> UncertainModel:
    """A linear model as one whose only uncertainty is its `noise.bound`."""
    if model.noise.bound is None or (model.noise.Q is not None and model.noise.Q.any()):
        raise PolydiagError(
            f"Guaranteed alarms need bounded noise. Give {model.name!r} a noise.bound for its "
            "outputs, and no noise.Q."
        )
    matrices: dict[str, Any] = {letter: model._numeric(letter) for letter in (*LETTERS, "E")}
    settings = model._settings(model.initial)
    settings["noise"] = {"bound": model.noise.bound}
    return UncertainModel(**matrices, **settings, dt=model.exact_dt)
