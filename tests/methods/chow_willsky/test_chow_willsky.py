"""The classical and the universal Chow-Willsky scheme."""

import filter_plants as plants
import numpy as np
import pytest

import polydiag
from polydiag.methods.chow_willsky._parity_window import parity_functions, plant_of


@pytest.mark.parametrize("arithmetic", ["exact", "float"])
@pytest.mark.parametrize("method", ["chow_willsky", "universal_chow_willsky"])
def test_chow_willsky_reaches_the_isolability(method, arithmetic):
    for model, dt in [(plants.example("f16_gust"), 0.1), (plants.random_plant(0), 0.2)]:
        diagnoser = polydiag.design(model, method, dt, arithmetic=arithmetic)
        assert np.array_equal(plants.isolability(diagnoser), polydiag.analyze(model).isolability)
        plants.assert_follows_its_signature(diagnoser, model, dt, initial=1.0)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_only_the_universal_scheme_finds_the_lower_order(dt):
    methods = "chow_willsky", "universal_chow_willsky"
    assert [polydiag.design(plants.unreached(), m, dt).order for m in methods] == [2, 1]


@pytest.mark.parametrize("universal", [False, True])
def test_the_number_of_parity_functions_follows_from_the_minimal_basis(universal):
    for model in (plants.example("f16"), plants.unreached(), plants.masked()):
        degrees = polydiag.parity_basis(model, initial_state=("any", "zero")[universal]).degrees
        for horizon in range(4):
            found = parity_functions(
                plant_of(model, exact=True), model, (), horizon, universal=universal
            )
            assert len(found) == sum(max(0, horizon - degree + 1) for degree in degrees)


def test_floating_chow_willsky_breaks_down_aloud_on_a_stiff_plant():
    rates = 6.0 ** np.arange(9)
    model = polydiag.LinearModel(
        A=-np.diag(rates), Bu=rates[:, None], C=np.ones((1, 9)), faults="all"
    )
    with pytest.raises(polydiag.PolydiagError, match="Chow-Willsky scheme"):
        polydiag.design(model, "chow_willsky", arithmetic="float")
    assert polydiag.design(model, "chow_willsky", arithmetic="exact").checks["leakage"] < 1e-12
    assert polydiag.design(model, arithmetic="float").checks["leakage"] < 1e-8


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("f16", {"horizon": 1}, "A horizon of 2 does"),
        ("f16", {"horizon": -1}, "whole number"),
        ("singular", {}, "descriptor model"),
    ],
)
def test_chow_willsky_refusals(name, options, message):
    with pytest.raises(polydiag.PolydiagError, match=message):
        polydiag.design(plants.example(name), "chow_willsky", **options)
