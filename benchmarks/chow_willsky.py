"""Chow-Willsky and observer designs beside the minimal basis: the paper's three questions."""

import warnings
from bisect import bisect_left
from functools import cache

import flint
import numpy as np
from common import data_path, print_table

import polydiag
from polydiag.algebra.krylov._fields import independent_columns
from polydiag.methods.chow_willsky._parity_window import parity_functions, plant_of

PLANTS = (
    "f16 f16_gust chain uncontrollable unstable masked distillation drum_boiler jet_engine b767"
)


@cache
def plant(name):
    return polydiag.load_model(data_path(f"cases/{name}.toml"))


@cache
def functions(model, horizon, universal, exact=True):
    found = parity_functions(plant_of(model, exact=exact), model, (), horizon, universal=universal)
    return found[:, :, : len(model.outputs + model.inputs)]


def rank(rows):
    return len(independent_columns(flint.fmpq_mat(rows)))


def finds_every_generator(model, basis, universal):
    """Whether each row of the minimal basis is among the parity functions at a horizon of n."""
    horizon, (count, width) = model.states, basis.matrix.shape
    found = [function.ravel().tolist() for function in functions(model, horizon, universal)]
    wanted = [
        [basis.matrix.entry(row, column)[k] for k in range(horizon + 1) for column in range(width)]
        for row in range(count)
    ]
    return "yes" if rank(found + wanted) == rank(found) else "no"


def least_order(model, universal):
    def has_one(horizon):
        return len(functions(model, horizon, universal)) > 0

    return bisect_left(range(model.states + 1), True, key=has_one)


def three_questions():
    rows = []
    for name in PLANTS.split():
        model = plant(name)
        basis = polydiag.parity_basis(model, initial_state="zero")
        every = [finds_every_generator(model, basis, universal) for universal in (False, True)]
        least = [basis.degrees[0], least_order(model, False), least_order(model, True)]
        horizons = basis.degrees[-1], model.states
        counts = [len(basis.degrees), *(len(functions(model, k, True)) for k in horizons)]
        rows.append([name, *(" / ".join(map(str, group)) for group in (every, least, counts))])
    header = [
        "plant",
        "every generator: classical / universal",
        "least order: basis / classical / universal",
        "parameters: basis / best horizon / horizon n",
    ]
    print_table("The three questions, in exact arithmetic", header, rows)
    print(
        "\nAgainst the minimal basis of the transfer matrix's null space. Chow-Willsky reaches its "
        "least order only by a search over horizons; at a horizon of n its functions have order up "
        "to n. Parameters are the universal scheme's rows; the best horizon just spans them."
    )


def observer_orders():
    rows = []
    for name in PLANTS.split():
        observer = polydiag.design(plant(name), "observer")
        minimal = polydiag.design(plant(name), tolerated_loss=np.inf)
        orders = (" ".join(map(str, each.details["orders"])) for each in (observer, minimal))
        leakage = f"{observer.checks['leakage']:.0e}"
        rows.append([name, observer.details["observer_order"], *orders, leakage])
    header = ["plant", "coprime factors", "observer design", "minimal basis", "observer's leakage"]
    print_table("Orders of the same bank by the observer design", header, rows)


def leakage(model, method, arithmetic):
    try:
        return f"{polydiag.design(model, method, arithmetic=arithmetic).checks['leakage']:.0e}"
    except polydiag.PolydiagError:
        return "breaks down"


def stiff_plant(states):
    """Lags in parallel, each three times as fast as the last."""
    rates = 3 ** np.arange(states)
    given = {"A": -np.diag(rates), "Bu": rates[:, None], "C": np.ones((1, states), int)}
    return polydiag.LinearModel(**given, faults="all", name=f"{states} lags")


def breakdown():
    rows = []
    for model in [*map(plant, PLANTS.split()), *map(stiff_plant, (4, 6, 8, 12, 16))]:
        horizon = polydiag.parity_basis(model).degrees[-1]
        counts = (len(functions(model, horizon, False, exact)) for exact in (False, True))
        designs = [("chow_willsky", "float"), ("chow_willsky", "exact"), ("minimal_basis", "float")]
        leaks = (leakage(model, *design) for design in designs)
        rows.append([model.name, horizon, "{} of {}".format(*counts), *leaks])
    header = ["plant", "horizon", "functions found in doubles", "Chow-Willsky, doubles"]
    header += ["Chow-Willsky, exact", "minimal basis, doubles"]
    print_table("Leakage, where floating point breaks down", header, rows)
    print(
        "\nEach plant in its own time, unsampled. Ranks in doubles use the SVD's usual tolerance. "
        "A design breaks down, and is refused, where it leaks over 1e-3 or finds no function. The "
        "lags are in parallel, each three times as fast as the last."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", polydiag.PolydiagWarning)  # the tables show the leakage
    if data_path("cases"):
        three_questions()
        observer_orders()
        breakdown()
