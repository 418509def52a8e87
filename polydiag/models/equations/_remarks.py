"""What loading an equation model points out without refusing it."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from polydiag._support.errors import closest, listed
from polydiag.algebra.graphs import maximum_matching, underdetermined


def unused_names(declared: Mapping[str, Collection[str]], used: set[str]) -> Iterator[str]:
    """A sentence for each group of declared names that has some in no equation."""
    others = [name for names in declared.values() for name in names if name in used]
    for key, names in declared.items():
        unused = [name for name in names if name not in used]
        if not unused:
            continue
        sentence = f"No equation uses {listed(unused)}, declared in {key}."
        if key == "faults" and unused[0].casefold() in ("all", "sensors", "actuators"):
            yield f"{sentence} In equations, name each fault and write it in, as in y = x + f_y."
            continue
        for name in unused[:3]:
            for close in closest(name, others)[:1]:
                sentence += f" Was {close!r} written where {name!r} was meant?"
        yield f"{sentence} Use or remove {'it' if len(unused) == 1 else 'them'}."


def undetermined(structure: Mapping[str, Sequence[str]], unknowns: Sequence[str]) -> Iterator[str]:
    """A sentence on the unknowns that stay free even with the disturbances given."""
    place = {name: index for index, name in enumerate(unknowns)}
    rows = [[place[name] for name in names if name in place] for names in structure.values()]
    solver, _ = maximum_matching(rows, range(len(rows)))
    free = underdetermined(rows, solver)
    if free:
        equations = [
            name for name, row in zip(structure, rows, strict=True) if free.intersection(row)
        ]
        rates = [
            f" If {rate!r} is the derivative of {name!r}, write der({name})."
            for rate in unknowns
            for name in {rate.removeprefix("d"), rate.removesuffix("dot").removesuffix("_")}
            if name != rate and name in place and {place[name], place[rate]} & free
        ]
        yield (
            f"Part of the model is underdetermined: the unknowns "
            f"{listed(unknowns[index] for index in sorted(free))} appear only in "
            f"{listed(equations)}, which is {len(free) - len(equations)} equation(s) too few. "
            "No test can use those equations. Add an equation or a sensor, or declare a free "
            f"signal under inputs or disturbances.{''.join(rates[:1])}"
        )
