"""Which system stands for a model, given that rounded data may be rougher than their digits.

A numerical linearization has 17 digits, of which about 10 are right. Data of no stated precision
are therefore read twice: as good to the last digit, and as good to 1e-10. Where the readings agree
there is nothing to choose. Where they differ and the rough one has no close call, the difference is
one of structure, such as an integrator or an algebraic equation that the errors have hidden.
"""

from typing import NamedTuple

from polydiag.algebra.staircase import RoundedSystem
from polydiag.methods.linear.relations._arithmetic import choose_arithmetic, generic
from polydiag.methods.linear.relations._delayed import stand_in
from polydiag.methods.linear.relations._plants import exact_plant, once_a_model, rounded_plant
from polydiag.methods.linear.relations._verdicts import Verdicts
from polydiag.models import LinearModel

SUSPECTED_ERROR = 1e-10  # what central differences leave
_MOST_STATES_READ_TWICE, _MOST_WORK = 300, 2e6
_FAST = 1 / 8  # the change of the state in a sample, over the state
_DEGREES = "the degrees of the relations"


class _Reading(NamedTuple):
    plant: RoundedSystem
    cautions: tuple[str, ...] = ()


def verdicts_of(model: LinearModel, arithmetic: str = "auto") -> Verdicts:
    """Verdicts that are generic in any symbols, and hold for the source of a sampled model too."""
    source = None if model.continuous is None else verdicts_of(model.continuous, arithmetic)
    model = generic(model)
    if model.has_delays:
        verdicts = verdicts_of(stand_in(model), arithmetic)
        verdicts.at_rest = verdicts_of(stand_in(model, at_rest=True), arithmetic)
        verdicts.reason = (
            "Degrees leave out the dead time. Lasting effects are judged without it, too."
        )
        return verdicts
    chosen, reason = choose_arithmetic(model, arithmetic, coefficients=False)
    if chosen == "exact":
        return Verdicts(model, exact_plant(model), reason, source)
    plant, cautions = reading(model)
    return Verdicts(model, plant, reason, source, cautions)


def float_plant(model: LinearModel) -> RoundedSystem:
    return reading(model).plant


@once_a_model
def reading(model: LinearModel) -> _Reading:
    given = model.continuous or model
    if not given.rounding or given.precision is not None:
        return _Reading(rounded_plant(model))
    fine = rounded_plant(model, SUSPECTED_ERROR)
    if model.rounding > SUSPECTED_ERROR / 10 or model.states > _MOST_STATES_READ_TWICE:
        return _Reading(fine)
    rough = rounded_plant(model, SUSPECTED_ERROR, rough=True)
    first, second = Verdicts(model, fine), Verdicts(model, rough)
    pairs = zip(_outline(first).items(), _outline(second).values(), strict=True)
    differing = [what for (what, one), other in pairs if one != other]
    # Fast sampling leaves so little beside the identity that rough degrees would be guesses.
    fast = model.dt is not None and fine.system.rate < _FAST
    if not differing or (fast and differing == [_DEGREES]):
        return _Reading(fine)
    subject = "; ".join(differing[:3])
    if not second.doubts():
        caution = (
            f"Nearly dependent columns were taken as dependent: errors of {SUSPECTED_ERROR:g}, "
            f"as a numerical linearization has, decide {subject}. If the data are better than "
            "that, state their precision, as in LinearModel(..., precision=1e-15)."
        )
        return _Reading(rough, (caution,))
    caution = (
        f"The data were taken as good to their last digit. Errors of {SUSPECTED_ERROR:g}, as a "
        f"numerical linearization has, could change {subject}. State their precision, as in "
        "LinearModel(..., precision=1e-10)."
    )
    return _Reading(fine, (caution,) * (differing != [_DEGREES] and not first.doubts()))


def _outline(verdicts: Verdicts) -> dict[str, object]:
    """The answers that a bank rests on, each under the words for its question."""
    model, seen, lasting = verdicts.model, verdicts.seen(), verdicts.lasting()
    faults, work = model.faults, (model.states + len(model.outputs)) ** 3
    few = faults if len(faults) * work < _MOST_WORK else ()
    return {
        **{f"whether {f!r} is detectable": f in seen for f in faults},
        **{f"whether a constant {f!r} shows": f in lasting for f in faults},
        **{f"what can be told from {f!r}": verdicts.seen([f]) for f in faults},
        **{f"what lasts with {f!r} decoupled": verdicts.lasting([f]) for f in few},
        "the number of relations": len(verdicts.degrees()),
        _DEGREES: verdicts.degrees(),
    }
