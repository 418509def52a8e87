"""The sets behind a verdict: the values that the relations can take at one sample of a log."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.fields import whole_number
from polydiag._support.text import Printable, printable
from polydiag.algebra import Zonotope
from polydiag.diagnosis import Diagnoser, require_diagnoser
from polydiag.diagnosis.generators import SetTest
from polydiag.diagnosis.signals import as_table, signal_matrix


@dataclass(frozen=True, eq=False, repr=False)
class ResidualSet(Printable):
    """A test alarms where zero lies in none of its `zonotopes`, one for each piece of the box."""

    test: str
    sample: int
    zonotopes: tuple[Zonotope, ...]
    distance: float

    def __str__(self) -> str:
        verdict = "outside: alarm" if self.distance > 0 else "inside: no alarm"
        return (
            f"Test {printable(self.test)} at sample {self.sample}: {len(self.zonotopes)} "
            f"zonotope(s), signed distance {self.distance:.4g}. Zero is {verdict}."
        )


def residual_set(
    diagnoser: Diagnoser, log: Any, sample: int, *, test: str | None = None
) -> ResidualSet:
    """The set of a test, by default the first, for the window ending at row `sample` of `log`."""
    require_diagnoser(diagnoser)
    tests = {g.residuals[0]: g for g in diagnoser.generators if isinstance(g, SetTest)}
    if not tests:
        raise PolydiagError(f"A {diagnoser.method} diagnoser has no sets. Use set_membership.")
    name = next(iter(tests)) if test is None else test
    require_known([name], tests, "test")
    chosen = tests[name]
    values = signal_matrix(as_table(log, chosen.signals), chosen.signals)
    sample = whole_number(sample, chosen.startup, len(values) - 1, "sample")
    window = values[sample - chosen.startup : sample + 1]
    if not np.isfinite(window).all():
        raise PolydiagError(f"The window that ends at row {sample} has a gap. Choose another.")
    distance = float(chosen.distances(window[None])[0])
    return ResidualSet(name, sample, tuple(chosen.zonotopes(window)), distance)
