"""The observer design."""

import filter_plants as plants

import polydiag


def test_the_observer_design_decouples_at_a_higher_order():
    for model in (plants.masked(), plants.random_plant(2)):
        observer, minimal = (polydiag.design(model, m, 0.1) for m in ("observer", "minimal_basis"))
        assert observer.signature.equals(minimal.signature)
        assert observer.details["observer_order"] == model.states
        assert min(observer.details["orders"]) >= model.states > max(minimal.details["orders"])
        plants.assert_follows_its_signature(observer, model, 0.1, initial=1.0)


def test_the_continuous_observer_design_decouples():
    assert polydiag.design(plants.masked(), "observer").checks["leakage"] < 1e-11
