"""What every method shares between a model and a finished `Diagnoser`."""

from polydiag.commissioning._linear_bank import (
    LEAKAGE_TARGET,
    bank_diagnoser,
    known_signals,
    measure_leakage,
)
from polydiag.commissioning._request import DesignRequest, log_step
from polydiag.commissioning._steps import Commission, calibrated_anew
