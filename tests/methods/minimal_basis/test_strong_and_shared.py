"""Signatures that last at chosen frequencies, and banks that share their states."""

import filter_plants as plants
import numpy as np
import pytest

import polydiag


def test_every_mark_of_a_strong_bank_lasts():
    model = polydiag.LinearModel(
        Gu=[["1/(s+1)"]] * 3, Gf=[[1, 0, 1, 0], [0, 1, 0, 0], [0, 0, "s/(s+1)", 1]]
    )

    def lasting(diagnoser):
        gains = np.abs(plants.residual_gains(diagnoser, model, np.array([0, 1j]))[2])
        return gains[0] > 1e-8 * gains.max()

    plain, strong = polydiag.design(model), polydiag.design(model, frequencies=[0])
    assert (lasting(plain) != plain.signature).any(axis=None)
    assert (lasting(strong) == strong.signature).all(axis=None)


def notched():
    """The first fault has no effect at 2 rad/s."""
    return polydiag.LinearModel(Gu=[["1/(s+1)"], ["1/(s+2)"]], Gf=[["(s^2+4)/(s+1)^2", 0], [0, 1]])


def test_a_fault_that_vanishes_at_a_frequency_is_named():
    with pytest.raises(polydiag.PolydiagError, match="not strong at 2 rad/s: 'f1'"):
        polydiag.design(notched(), signatures=[[1, 1]], frequencies=2)
    diagnoser = polydiag.design(notched(), frequencies=[0, 2])
    assert diagnoser.signature.to_numpy().tolist() == [[0, 1]]
    assert any("None of them sees 'f1'" in note for note in diagnoser.notes)
    assert len(polydiag.design(notched(), frequencies=2.01).tests) == 2


def test_achievable_signatures_keeps_the_strong_ones():
    listed = (polydiag.achievable_signatures(notched(), frequencies=[w]) for w in (0, 2))
    assert [rows.to_numpy().tolist() for rows in listed] == [[[0, 1], [1, 0], [1, 1]], [[0, 1]]]


def test_filters_are_tuned_for_the_chosen_frequency():
    model, point = plants.springs(2, noise={"R": 1.0}), np.exp([0.1 * 3j])

    def ratio(**options):
        diagnoser = polydiag.design(model, dt=0.1, signatures=[[1, 1, 1]], **options)
        gains = plants.residual_gains(diagnoser, model.sample(0.1), point)[2]
        return np.abs(gains).min() / diagnoser.decision.scale[0]

    assert ratio(frequencies=[3]) > 3 * ratio()


@pytest.mark.parametrize(
    ("given", "words"), [([-1], "from 0 up"), ("0", "from 0 up"), ([40], "Sample faster")]
)
def test_bad_frequencies_are_refused(given, words):
    with pytest.raises(polydiag.PolydiagError, match=words):
        polydiag.design(notched(), dt=0.1, frequencies=given)


def test_a_shared_bank_has_fewer_states_and_the_same_signature(tmp_path):
    model = plants.example("f16")
    apart, shared = (polydiag.design(model, share_states=share) for share in (False, True))
    assert len(shared.generators) == 1 and shared.order <= 0.6 * apart.order
    assert shared.signature.equals(apart.signature)
    plants.assert_follows_its_signature(shared, model, model.dt)
    plants.assert_saves(shared, polydiag.simulate(model, 100), tmp_path)


def test_a_bank_that_would_gain_nothing_stays_apart():
    diagnoser = polydiag.design(notched(), signatures=[[0, 1]], share_states=True)
    assert diagnoser.order == 1 and any("saves none" in note for note in diagnoser.notes)
