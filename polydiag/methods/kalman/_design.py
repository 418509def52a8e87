"""The method "kalman": the bank that ranks faults for other methods, raising the alarms itself."""

from dataclasses import replace

from polydiag._support.errors import PolydiagError, listed
from polydiag.commissioning import Commission
from polydiag.diagnosis import Diagnoser


def design_kalman(commission: Commission, *, decouple_disturbances: bool = True) -> Diagnoser:
    """A Kalman filter for the fault-free plant, and one for each fault that it comes to suspect.

    Parameters
    ----------
    decouple_disturbances : bool
        False takes the disturbances to move only about as they did in the fault-free log. That
        sees faults which an unknown disturbance would hide, but a larger one may raise an alarm.
    """
    if decouple_disturbances:
        return commission.bank()
    if commission.request.normal is None:
        raise PolydiagError(
            "To attenuate disturbances takes a fault-free log that shows how they move."
        )
    bank = commission.bank(decouple=False)
    note = (
        f"Disturbances ({listed(commission.model.disturbances)}) are attenuated, not decoupled: "
        "they are taken to move about as they did in the fault-free log."
    )
    return replace(bank, notes=(*bank.notes, note))
