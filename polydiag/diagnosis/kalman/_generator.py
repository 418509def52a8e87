"""A bank of Kalman filters as a generator, and its findings beside the residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import scipy.linalg

from polydiag._support import fields
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.generators import KernelGenerator
from polydiag.diagnosis.kalman._bank import SUSPICION, BilinearBank, ProgramBank


@dataclass(frozen=True, eq=False, repr=False)
class KalmanBank(KernelGenerator):
    """Its residuals are each output's innovation, each fault's evidence, and the misfit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.residuals) != self.values["misfit_at"] + 1:
            raise PolydiagError("A Kalman bank's sizes do not fit its residuals.")

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        needs = np.broadcast_to(0.0, (data["values"]["causes"], len(data["signals"])))
        before_version_3 = {"needs": needs, "suspicion": SUSPICION, "depth": 1}
        before_version_3["lag"] = [0] * len(data["signals"])
        values = before_version_3 | data["values"]
        if "sleep" not in values:  # before version 4, `needs` held flags and raised no floor
            flags = (
                fields.float_array(values["needs"], needs.shape, "needs") if needs.size else needs
            )
            values |= {"sleep": 100, "most_wander": 1e30, "revised": 0, "needs": 1e-30 * flags}
        return cls(**{**data, "values": values})

    @property
    def bridges_gaps(self) -> bool:
        return True

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.signals[: self.values["outputs"]]

    @property
    def bends(self) -> bool:
        """Whether a linear model's filters have products of states and inputs as well."""
        v = self.values
        right = v["factors"][:, 1] if "factors" in v else ()
        return any(v["first_input"] <= column < v["one"] for column in right)

    def set_names(self, faults: Sequence[str]) -> tuple[str, ...]:
        """The faults, and then any pairs, as ``"f5+f6"``."""
        pairs = (f"{low}+{high}" for at, high in enumerate(faults) for low in faults[:at])
        return (*faults, *(pairs if self.values["pair_room"] else ()))


@dataclass(frozen=True, eq=False, repr=False)
class LinearBank(KalmanBank):
    kind: ClassVar[str] = "linear_kalman_bank"
    kernel = BilinearBank

    def slopes(self) -> Floats:
        """Of each output, and then of the change in each entry of z, by a point near zero."""
        v, m = self.values, len(self.outputs)
        slopes = np.zeros((m + v["order"], v["width"]))
        rows = np.r_[v["sensor_of"], m + v["first_state"] + v["state_of"]]
        np.add.at(
            slopes, (rows, v["factors"][:, 0]), v["weight"] * (v["factors"][:, 1] == v["one"])
        )
        return slopes

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The steady fault-free filter, from changes in the signals to the outputs' innovations."""
        v, m = self.values, len(self.outputs)
        if v["depth"] > 1:
            raise PolydiagError("This Kalman filter keeps dead time in buffers, not in matrices.")
        slopes = self.slopes()
        slopes[m:, : v["order"]] += np.diag(v["keep"])
        known, own = np.split(np.arange(v["first_input"], v["order"]), [v["inputs"]])
        A, B, C, D = (slopes[np.ix_(r, c)] for r in (m + own, np.arange(m)) for c in (own, known))
        Q = np.diag(v["spread"][own] ** 2 + 1e-12) + v["source"][:, own].T @ v["source"][:, own]
        R = np.diag(v["noise"] ** 2)
        try:
            P = scipy.linalg.solve_discrete_are(A.T, C.T, Q, R) if len(A) else Q
        except (np.linalg.LinAlgError, ValueError):
            raise PolydiagError(
                "This Kalman filter has no steady state, and so no matrices."
            ) from None
        K, unit = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + R), v["unit"]
        direct = np.hstack([np.eye(m), -D]) / unit
        return (
            A - K @ C,
            K @ direct + np.hstack([0 * K, B]) / unit,
            -unit[:m, None] * C,
            unit[:m, None] * direct,
        )


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearBank(KalmanBank):
    kind: ClassVar[str] = "nonlinear_kalman_bank"
    kernel = ProgramBank
