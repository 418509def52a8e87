"""Extended Kalman filters, with a hypothesis for each fault, as kernels."""

from polydiag.diagnosis.kalman._bank import MISFIT_MEMORY, SUSPICION, SUSPICION_TO_THE_LEAD, WARM_UP
from polydiag.diagnosis.kalman._filters import Filters
from polydiag.diagnosis.kalman._generator import (
    KalmanBank,
    LinearBank,
    NonlinearBank,
)
from polydiag.diagnosis.kalman._hypotheses import LEAST_EVIDENCE, LIFE_EXTENSION, LIFE_RATIO
from polydiag.diagnosis.kalman._plants import BilinearPlant, ProgramPlant
from polydiag.diagnosis.kalman._reading import EASED_SAMPLES
