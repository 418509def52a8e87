"""`LinearModel`: a linear plant with named signals, kept exactly as it was given."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import flint
import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, collecting, listed, require_known
from polydiag._support.names import require_distinct
from polydiag.expressions import parameter_values
from polydiag.models._immutable import LABELS, own_copy
from polydiag.models._keywords import given_keywords
from polydiag.models._matrix import Matrix
from polydiag.models._noise import unnamed_outputs
from polydiag.models.linear._delays import Delays
from polydiag.models.linear._in_matrices import MatrixModel
from polydiag.models.linear._lagged import in_samples
from polydiag.models.linear._layout import STATE_SPACE, TRANSFER, lay_out
from polydiag.models.linear._other_libraries import is_system, system_keywords
from polydiag.models.linear._remarks import entering_nowhere, looking_continuous
from polydiag.models.linear._sampling import sampled_keywords


class _FloatView:
    def __set_name__(self, owner: type, letter: str) -> None:
        self._letter = letter

    def __get__(self, model: "LinearModel", owner: type) -> Floats:
        return self if model is None else model._numeric(self._letter).floats


class LinearModel(MatrixModel):
    """A linear plant, from state space or from transfer matrices.

    ``E x' = A x + Bu u + Bd d + Bf f`` and ``y = C x + Du u + Dd d + Df f``, or
    ``y = Gu u + Gd d + Gf f``. A matrix left out is zero, and `E` left out is the identity.

    Parameters
    ----------
    A, Bu, C, Du, E, Bd, Bf, Dd, Df : lists, numpy, scipy.sparse, sympy, or "[1 2; 3 4]"
        Entries are numbers, Fractions or expressions; 0.1 is read as 1/10. `A` may instead be a
        python-control or scipy.signal system, whose inputs are then known inputs unless
        `disturbances` or `faults` name them.
    Gu, Gd, Gf : expressions in ``s`` (``z`` with `dt`), or transfer-function objects
        A factor such as ``exp(-3*s)`` is a dead time.
    input_delays, output_delays : mappings from names to seconds, or lists
        Dead time before the plant (also for disturbances and faults) and after it. A model
        with dead time `has_delays`, and no matrices that would leave them out.
    dt : float, optional
        The sample time of a discrete model. Without it the model is continuous.
    inputs, outputs, disturbances, faults : lists of names, numbered if left out
        `faults` may be ``"actuators"``, ``"sensors"`` or ``"all"``, which adds a fault
        ``f_<name>`` on each of those signals. With no fault matrix, such names may be listed.
    parameters : mapping
        Values for names in expressions; ``"symbolic"`` keeps one a symbol.
    noise : mapping
        Covariances per sample ``R`` and ``Q`` (with ``Bv``), or ``bound``. Each may be given
        by name, as in ``{"R": {"y1": 0.01}}``.
    initial, operating_point, fault_sizes : mappings from names to numbers
        The states are named ``x1``, ``x2``, ...
    units, descriptions : mappings from names to text
        For signals, faults, states and parameters. They label results, and convert nothing.
    precision : float, optional
        The relative error of the numbers, such as 1e-9 after numerical linearization, or 0 if
        they are exact. It sets `rounding`, which is otherwise judged from their digits.

    Examples
    --------
    >>> LinearModel(A=[[-1]], Bu=[[1]], C=[[1], [2]], faults="all").faults
    ('f_u1', 'f_y1', 'f_y2')
    """

    A, E, C = _FloatView(), _FloatView(), _FloatView()
    Bu, Bd, Bf = _FloatView(), _FloatView(), _FloatView()
    Du, Dd, Df = _FloatView(), _FloatView(), _FloatView()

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
        Gu: Any = None,
        Gd: Any = None,
        Gf: Any = None,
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
        input_delays: Any = None,
        output_delays: Any = None,
        **misspelt: Any,
    ) -> None:
        given = given_keywords(locals(), "a linear model")
        if any(is_system(given.get(key)) for key in ("A", *TRANSFER)):
            given = system_keywords(given)
        self._given = own_copy(given)
        self._begin(name, given.get("dt"))
        self.variable = sympy.Symbol("s" if self.dt is None else "z")
        self.parameters = parameter_values(parameters)
        self.continuous: LinearModel | None = None

        layout = lay_out(self._given, self.parameters, self.variable)
        require_distinct({**layout.names, "parameters": self.parameters})
        self._take(layout, given)
        self._core, self.transfer = layout.matrices, layout.transfer
        found = frozenset().union(*(matrix.symbols for matrix in self._core.values()))
        self.symbols = tuple(sorted(found, key=str))
        if self.transfer is not None and self.noise.Q is not None:
            raise PolydiagError("noise.Q needs states, which transfer matrices lack. Use A, Bu, C.")
        self.has_delays, self.delays = layout.delays is not None, layout.delays
        if self.delays is not None:
            self._take_delays(self.delays)
        remarks = [*entering_nowhere(given, layout.names, layout.added)]
        if self.dt is not None and not self.symbols and not self.is_descriptor:
            remarks += looking_continuous(given, self._core["A"].floats)
        self._seal([*remarks, *unnamed_outputs(noise, self.outputs)])

    def _take_delays(self, delays: Delays) -> None:
        for delay in (*delays.outputs, *(column.delay for column in delays.columns)):
            if self.dt is not None and in_samples(delay, self.dt) % 1:
                raise PolydiagError(
                    f"A delay of {float(delay):g} is no whole number of samples at dt = "
                    f"{self.dt:g}. Delays are in seconds; only a continuous model takes any."
                )
        matrices: dict[str, Any] = self._core
        with collecting():
            core = LinearModel(
                **matrices, dt=self.exact_dt, name=self.name, outputs=self.outputs,
                inputs=[f"path {j}" for j in range(len(delays.columns))], noise=self.noise,
            )  # fmt: skip
        self.delays = dataclasses.replace(delays, core=core)

    @property
    def _matrices(self) -> dict[str, Matrix]:
        if self.has_delays:
            raise PolydiagError(
                f"{self.name!r} has dead time, which its matrices would leave out. This needs "
                "model.sample(dt), in which the delays are states."
            )
        return self._core

    @property
    def is_descriptor(self) -> bool:
        """Whether `E` is other than the identity."""
        E = self._core["E"]
        return bool(E.symbols) or not np.array_equal(E.floats, np.eye(self.states))

    def exact(self, letter: str) -> flint.fmpq_mat:
        """A state-space matrix, such as ``"Bu"``, as exact fractions."""
        return self._numeric(letter).exact()

    def symbolic(self, letter: str) -> sympy.ImmutableMatrix:
        """A state-space matrix in sympy, with any symbolic parameters."""
        require_known([letter], STATE_SPACE, "matrix")
        return self._matrices[letter].symbolic()

    def _numeric(self, letter: str) -> Matrix:
        require_known([letter], STATE_SPACE, "matrix")
        if self._matrices[letter].symbols:
            raise PolydiagError(
                f"This needs numbers, but the parameters {listed(map(str, self.symbols))} are "
                f"symbolic. Give them values with model.substitute({self.symbols[0]}=...)."
            )
        return self._matrices[letter]

    def replace(self, **changes: Any) -> "LinearModel":
        """A copy with some of the constructor's arguments changed."""
        copy = super().replace(**changes)
        if changes.keys() <= {"name", "initial", "operating_point", "fault_sizes", *LABELS}:
            vars(copy)["continuous"] = self.continuous and self.continuous.replace(**changes)
        return copy

    def sample(self, dt: Any) -> "LinearModel":
        """The discrete model for inputs, disturbances and faults held over each `dt` seconds.

        It is exact, also for dead time, which becomes states.
        """
        step = self._sampling_step(dt)
        if self.dt is not None and not self.has_delays:
            return self
        sampled = LinearModel(**sampled_keywords(self, float(step)), dt=step)
        vars(sampled)["continuous"] = None if self.has_delays else self
        return sampled

    def __str__(self) -> str:
        time = "continuous" if self.dt is None else f"dt = {self.dt:g}"
        form = "descriptor, " if self.is_descriptor else ""
        if self.delays is not None:
            form += f"dead time up to {float(self.delays.longest):g}, "
        groups = self._groups | {"symbols": self.symbols}
        return self._summary(f"{self.states} states, {form}{time}", groups)
