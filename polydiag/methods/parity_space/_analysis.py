"""What a parity space will detect and isolate, worked out before any data exist."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.text import Printable, table
from polydiag.expressions import named_numbers
from polydiag.methods.parity_space import _probabilities as probabilities
from polydiag.methods.parity_space._parity import ParitySpace
from polydiag.methods.parity_space._profiles import (
    implied_window,
    profile_basis,
    profile_response,
    profiles_by_fault,
)
from polydiag.methods.parity_space._window import space_for, stacker_for
from polydiag.methods.pca import probability_of, switch
from polydiag.models import as_model


@dataclass(frozen=True, eq=False, repr=False)
class ParityAnalysis(Printable):
    """The result of `analyze_parity_space`.

    The three matrices have a row per diagnosis and a column per true fault.

    Attributes
    ----------
    window, dimension : int
        The samples that a residual spans, and the number of residuals.
    degrees_of_freedom : int
        How many residuals are noisy. They come first.
    threshold : float
        The chi-square limit on the residual's squared norm.
    sizes : Series
        The size of each fault, for which the probabilities hold.
    fault_vectors : DataFrame
        The mean residual under each fault, a row each, in standard deviations.
    pairwise_misdiagnosis : DataFrame
        The paper's approximation (14). Its diagonal is a bound, and can be negative.
    misdiagnosis : DataFrame
        The probability that each fault is at the smallest angle, alarm or not.
    alarm_and_diagnosis : DataFrame
        The probability of that together with an alarm.
    """

    name: str
    window: int
    dimension: int
    degrees_of_freedom: int
    false_alarm: float
    threshold: float
    sizes: pd.Series
    fault_vectors: pd.DataFrame
    pairwise_misdiagnosis: pd.DataFrame
    misdiagnosis: pd.DataFrame
    alarm_and_diagnosis: pd.DataFrame
    _unit_vectors: Floats = field(kw_only=True)

    @property
    def faults(self) -> tuple[str, ...]:
        return tuple(self.sizes.index)

    @property
    def norms(self) -> pd.Series:
        """The length of each fault vector."""
        return pd.Series(np.linalg.norm(self.fault_vectors, axis=1), self.sizes.index)

    @property
    def isolation(self) -> pd.Series:
        """For each fault, the probability of an alarm with the right diagnosis."""
        return pd.Series(np.diag(self.alarm_and_diagnosis), self.sizes.index)

    def detection_probability(self, sizes: ArrayLike | None = None) -> pd.Series | pd.DataFrame:
        """The probability of an alarm at one sample, for each fault.

        It is a Series for the faults' own sizes or for one size, and a row per size for several.
        """
        try:
            values = np.asarray(self.sizes if sizes is None else sizes, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or not np.isfinite(values).all():
            raise PolydiagError(f"sizes must be a number or a list of them, not {sizes!r:.60}.")
        several = sizes is not None and values.ndim == 1
        vectors = (values[:, None] if several else values)[..., None] * self._unit_vectors
        found = probabilities.detection_probability(
            vectors, self.degrees_of_freedom, self.threshold
        )
        if several:
            return pd.DataFrame(found, pd.Index(values, name="size"), self.sizes.index)
        return pd.Series(found, self.sizes.index)

    def smallest_detectable(self, probability: float = 0.9) -> pd.Series:
        """The least size of each fault that alarms with `probability`; infinite if none does."""
        wanted, noisy = probability_of(probability, "probability"), self.degrees_of_freedom
        found = [
            probabilities.smallest_size(vector, noisy, self.threshold, wanted)
            for vector in self._unit_vectors
        ]
        return pd.Series(found, self.sizes.index, dtype=float)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. The smallest size of an undetectable fault is None."""
        plain = ("name", "window", "dimension", "degrees_of_freedom", "false_alarm", "threshold")
        arrays = ("sizes", "norms", "pairwise_misdiagnosis", "misdiagnosis", "alarm_and_diagnosis")
        smallest = self.smallest_detectable()
        return {
            **{key: getattr(self, key) for key in plain},
            "faults": list(self.faults),
            **{key: getattr(self, key).to_numpy().tolist() for key in arrays},
            "detection_probability": self.detection_probability().tolist(),
            "smallest_detectable": [size if size < np.inf else None for size in smallest],
        }

    def __str__(self) -> str:
        columns = (self.detection_probability().round(3), self.isolation.round(3))
        summary = zip(
            self.faults, self.sizes, self.norms, *columns, self.smallest_detectable(), strict=True
        )
        header = ["fault", "size", "norm", "alarm", "alarm, named", "size for 90% alarms"]
        parts = [
            f"Parity space of {self.name!r}: window {self.window}, {self.dimension} residuals, "
            f"threshold {self.threshold:.4g} for {100 * self.false_alarm:g}% false alarms",
            table(header, summary),
        ]
        for title, matrix in (
            ("exact", self.misdiagnosis),
            ("pairwise approximation", self.pairwise_misdiagnosis),
        ):
            rows = ([name, *(f"{p:.3f}" for p in row)] for name, row in matrix.iterrows())
            parts.append(f"P(diagnosis in row | fault in column), {title}")
            parts[-1] += "\n" + table(["", *self.faults], rows)
        return "\n\n".join(parts)


def analyze_parity_space(
    model: Any,
    *,
    window: int | None = None,
    dt: float | None = None,
    false_alarm: float = 0.01,
    decouple: Any = True,
    sizes: Mapping[str, float] | None = None,
    profile: Any = None,
    signed: bool = False,
) -> ParityAnalysis:
    """Probabilities of detection and misdiagnosis: Algorithm 2 of Hagenblad, Gustafsson and Klein.

    Parameters
    ----------
    model : LinearModel
        It needs covariances in its noise.
    window : int, optional
        By default, the one that ``design(model, "parity_space")`` chooses.
    dt : float, optional
        The sample time, for a continuous model.
    false_alarm : float
        The probability of an alarm per fault-free sample.
    decouple : bool or list of names
        Every disturbance, none, or the disturbances and faults named.
    sizes : mapping, optional
        Overrides the model's `fault_sizes`.
    profile : array or mapping from faults to arrays, optional
        The fault's shape over the window, oldest sample first. By default it is constant.
    signed : bool
        Whether each fault is known to have the sign of its size, as the paper assumes. The
        diagnoser allows either sign, and so does the default.

    Examples
    --------
    >>> import polydiag
    >>> model = polydiag.load_model(polydiag.example_path("f16"))
    >>> analyze_parity_space(model, window=3).dimension
    4
    """
    model, rate = as_model(model), probability_of(false_alarm, "false_alarm")
    stacker = stacker_for(model, dt, decouple)
    if not model.noise.is_gaussian:
        raise PolydiagError(
            f"Probabilities need the noise of {model.name!r}. Give noise.R, or noise.Q, or both."
        )
    sized = pd.Series(model.fault_sizes | named_numbers(sizes, model.faults, "sizes"), dtype=float)
    profiles = profiles_by_fault(profile, model.faults)
    window = implied_window(profiles) if window is None else window
    space = space_for(stacker, window, sized.to_numpy(), rate)
    unit_vectors = _unit_vectors(space, profiles)
    vectors = unit_vectors * sized.to_numpy()[:, None]
    threshold = probabilities.chi_square_threshold(rate, space.noisy)
    signed = switch(signed, "signed")
    matrices = (
        probabilities.pairwise_misdiagnosis(vectors, space.noisy),
        *probabilities.exact_misdiagnosis(vectors, space.noisy, threshold, signed),
    )
    axes = sized.index.rename("diagnosis"), sized.index.rename("fault")
    pairwise, named, alarmed = (pd.DataFrame(matrix, *axes) for matrix in matrices)
    residuals = [f"r{index + 1}" for index in range(space.dimension)]
    return ParityAnalysis(
        model.name, space.window, space.dimension, space.noisy, rate, threshold, sized,
        pd.DataFrame(vectors, sized.index, residuals), pairwise, named, alarmed,
        _unit_vectors=unit_vectors,
    )  # fmt: skip


def _unit_vectors(space: ParitySpace, profiles: list[Any]) -> Floats:
    vectors = np.zeros((len(profiles), space.dimension))
    for fault, profile in enumerate(profiles):
        if isinstance(profile, str):
            require_known(
                [profile], ["constant"], "profile for the analysis, which needs one shape:"
            )
        basis = profile_basis("constant" if profile is None else profile, space.window)
        if basis.shape[1] > 1:
            raise PolydiagError("The analysis needs one shape per fault. Give a flat list.")
        vectors[fault] = profile_response(space, fault, basis)[:, 0]
    return vectors
