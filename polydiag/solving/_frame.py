"""Steps as statements, over a slot for each symbol."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sympy

from polydiag.programs import Builder, Statement, Term, Value, assign, total
from polydiag.solving._intervals import EVERYTHING
from polydiag.solving._lowering import Lowering
from polydiag.solving._newton import newton
from polydiag.solving._steps import Step, needed_steps
from polydiag.solving._system import System


class Frame(dict[Any, Term]):
    """The slot of each symbol; one not seen before gets a new local.

    `fixed` symbols are replaced by their values before anything is computed.
    """

    def __init__(
        self, system: System, builder: Builder, fixed: Mapping[Any, Any] | None = None
    ) -> None:
        super().__init__()
        self.system, self.builder, self.fixed = system, builder, fixed or {}
        self._written: dict[Step, list[Statement]] = {}

    def __missing__(self, symbol: Any) -> Term:
        return self.setdefault(symbol, self.builder.local(symbol.name))

    def term(self, expression: Any, statements: list[Statement]) -> Value:
        expression = expression.xreplace(self.fixed) if self.fixed else expression
        return Lowering(self.builder, self.system.externals, self, statements)(expression)

    def compute(self, steps: Sequence[Step], wanted: Iterable[Any]) -> list[Statement]:
        """Statements that give the `wanted` symbols their values."""
        statements = []
        for step in needed_steps(steps, wanted)[0]:
            if step not in self._written:
                with self._from(step):
                    self._written[step] = self._statements(step)
            statements += self._written[step]
        return statements

    def linear_forms(
        self, steps: Sequence[Step], wanted: Sequence[Any]
    ) -> tuple[list[Statement], list[dict[Value, float]], list[str]]:
        """Statements, after which each wanted symbol is a sum of slots (or 1.0) times numbers.

        The last list names the equations in each sum. Folding chains of linear equations into one
        shortens the path from sample to sample.
        """
        statements: list[Statement] = []
        forms: dict[Any, dict[Value, float]] = {}
        folded: dict[Any, list[str]] = {}

        def source(symbol: Any) -> str:
            return ", ".join(dict.fromkeys(folded.get(symbol, ())))

        def store(symbols: Iterable[Any]) -> None:
            for symbol in self.system.ordered(forms.keys() & symbols):
                terms = [c * slot for slot, c in forms.pop(symbol).items()]
                slot = self.builder.label(self[symbol], source=source(symbol))
                statements.append(assign(slot, total(terms)))

        for step in needed_steps(steps, wanted)[0]:
            if len(step.gives) > 1 or step.tears:
                store(step.needs)
                statements += self.compute([step], step.gives)
                continue
            ((symbol, formula),) = step.formulas
            form: dict[Value, float] = {}
            folded[symbol] = list(step.equations)
            for term in sympy.Add.make_args(formula.xreplace(self.fixed)):
                number, rest = term.as_coeff_Mul()
                if not 1e-100 < abs(number) < 1e100:
                    number, rest = 1, term
                inner: dict[Value, float]
                if rest.is_Symbol:
                    inner = forms[rest] if rest in forms else {self[rest]: 1.0}
                    folded[symbol] += dict.fromkeys(folded[rest]) if rest in forms else []
                elif rest == 1:
                    inner = {1.0: 1.0}
                else:
                    store(rest.free_symbols)
                    with self._from(step):
                        value, name = self.term(rest, statements), f"{symbol.name} term"
                        inner = {self.builder.kept(value, statements, name): 1.0}
                for slot, c in inner.items():
                    form[slot] = form.get(slot, 0.0) + float(number) * c
            forms[symbol] = form
        sums: list[dict[Value, float]] = [
            forms[x] if x in forms else {self[x]: 1.0} for x in wanted
        ]
        return statements, sums, [*map(source, wanted)]

    @contextmanager
    def _from(self, step: Step) -> Iterator[None]:
        """Label the locals made meanwhile, but for those it reads, with a step's equations."""
        first = self.builder.counts["local"]
        yield
        made = (Term(("local", k)) for k in range(first, self.builder.counts["local"]))
        read = {self.get(symbol) for symbol in step.needs}
        for slot in made:
            if slot not in read:
                self.builder.label(slot, source=", ".join(step.equations))

    def formulas(self, step: Step) -> list[Statement]:
        """Statements for what a step gives, once its tears have values."""
        statements: list[Statement] = []
        for symbol, formula in step.formulas:
            statements.append(assign(self[symbol], self.term(formula, statements)))
        return statements

    def _statements(self, step: Step) -> list[Statement]:
        statements = self.formulas(step)
        if not step.tears:
            return statements
        system = self.system
        errors = [
            self.builder.kept(self.term(c, statements), statements, "error") for c in step.checks
        ]
        first = [system.guess(symbol, 1.0) for symbol in step.tears]
        # Unequal values, since flows between equal pressures have no finite slope.
        others = [
            [
                system.inside(symbol, factor * (value or 1.0) * (1 - index / 29))
                for index, (symbol, value) in enumerate(zip(step.tears, first, strict=True))
            ]
            for factor in (0.7, 0.01, 100.0, -0.7)
        ]
        ranges = [system.ranges.get(symbol, EVERYTHING) for symbol in step.tears]
        unknowns = [self[symbol] for symbol in step.tears]
        return newton(self.builder, unknowns, statements, errors, [first, *others], ranges)
