"""The filters of one design, from their targets to the diagnoser."""

from dataclasses import replace

from polydiag._support.errors import listed
from polydiag._support.progress import progress
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters import LinearDesign, Made, Route, Synthesis, Target
from polydiag.methods.minimal_basis._attenuation import (
    at_no_cost,
    attenuation_note,
    decoupling_synthesis,
    gaps,
)
from polydiag.methods.minimal_basis._sharing import common_poles, merged
from polydiag.methods.minimal_basis._strong import strong_note

Task = tuple[Target, Route | None]


class Bank:
    """`exact` decouples what `design` attenuates, and makes the filters that lose nothing by it."""

    def __init__(self, design: LinearDesign, exact: LinearDesign | None, tasks: list[Task]) -> None:
        self.design, self.exact = design, exact
        self._routes = [route for _, route in tasks]
        self._decoupled = [at_no_cost(target, exact) if exact else None for target, _ in tasks]
        self.targets = [own or task[0] for own, task in zip(self._decoupled, tasks, strict=True)]
        self.made: list[Made] = []
        self.filters: list[LinearFilter] = []

    def make(self, synthesis: Synthesis) -> None:
        decoupling = self.exact and decoupling_synthesis(synthesis, self.exact)
        self.made = []
        with progress("Designing filters", len(self.targets)) as advance:
            for k, target in enumerate(self.targets):
                maker = decoupling if decoupling and self._decoupled[k] else synthesis
                self.made.append(maker.filter_for(target, f"r{k + 1}", self._routes[k]))
                advance()
        self.filters = [each.filter for each in self.made]

    def share(self, synthesis: Synthesis) -> str:
        """Join the filters if that saves states, and say what came of it."""
        apart, order = (self.made, self.filters), sum(each.order for each in self.filters)
        if any(each.manner for each in self.made):
            return "The filters keep their own states: their order is too high to set their poles."
        if synthesis.wishes.poles is None:
            wishes = replace(synthesis.wishes, poles=common_poles(self.filters))
            self.make(Synthesis(self.design, wishes, synthesis.noise, synthesis.zero_state))
        whole = merged(self.design, self.filters, self.targets)
        if whole is None or whole.order >= order:
            self.made, self.filters = apart
            return "The filters keep their own states, since to share them saves none."
        self.filters = [whole]
        return f"The filters share {whole.order} states, where apart they take {order}."

    def diagnoser(self, notes: list[str], *, asked: bool) -> Diagnoser:
        design, details, checks = self.design, {}, {}
        notes = [*notes, *filter(None, (each.note for each in self.made))]
        if whole := [each.filter.residuals[0] for each in self.made if each.whole_basis]:
            notes.append(
                f"Made in doubles, {listed(whole)} have the order of a whole basis, not the least."
            )
        if design.frequencies:
            seen = [target.seen for target in self.targets]
            notes.append(strong_note(design.verdicts, seen, design.frequencies))
        if design.attenuated:
            found = details["gaps"] = gaps(
                design, [each.filter for each in self.made], self.targets
            )
            notes.insert(0, attenuation_note(design, found, asked=asked))
            checks = {"gap": min(finite)} if (finite := [*filter(None, found)]) else {}
        return design.diagnoser(self.filters, self.targets, "minimal_basis", notes, details, checks)
