"""Structural analysis: what can be diagnosed, judging only by which variables each equation holds.

Every function takes an `EquationModel` or a `LinearModel`, and speaks in names.
"""

from polydiag.structure._analysis import StructuralAnalysis, analyze
from polydiag.structure._decomposition import (
    Block,
    Decomposition,
    decompose,
    redundancy,
    square_blocks,
)
from polydiag.structure._diagnoses import minimal_diagnoses
from polydiag.structure._dynamics import (
    StructuralIndex,
    is_low_index,
    is_observable,
    structural_index,
)
from polydiag.structure._isolability import detectable_faults, fault_signatures, isolability
from polydiag.structure._matching import Matching, Step, matching
from polydiag.structure._mtes import mtes_sets
from polydiag.structure._selection import sample_mso_sets, select_tests
from polydiag.structure._sensors import SensorPlacement, place_sensors
from polydiag.structure._sets import EquationSets, read_sets
from polydiag.structure.mso import iter_mso_sets, mso_sets

__all__ = [
    "Block",
    "Decomposition",
    "EquationSets",
    "Matching",
    "SensorPlacement",
    "Step",
    "StructuralIndex",
    "decompose",
    "detectable_faults",
    "fault_signatures",
    "is_low_index",
    "is_observable",
    "isolability",
    "iter_mso_sets",
    "matching",
    "minimal_diagnoses",
    "mso_sets",
    "mtes_sets",
    "place_sensors",
    "redundancy",
    "sample_mso_sets",
    "select_tests",
    "structural_index",
]
