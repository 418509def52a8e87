import pickle

import exported
import numpy as np
import pandas as pd
import pytest
from uncertain_models import RandomPlant, cascade, continuous_tanks, tanks

import polydiag
from polydiag import Fault, PolydiagError, PolydiagWarning, UncertainModel
from polydiag.methods.uncertain import residual_set, smallest_faults

SIZES = {"f_q1": 0.02, "f_q2": 0.02, "f_l1": 0.3, "f_l2": 0.3}


@pytest.fixture(scope="module")
def bank():
    model = tanks(faults="all", fault_sizes=SIZES)
    faults = {"f_q1": Fault(start=50, stop=80), "f_l2": Fault(start=150, period=6)}
    log = polydiag.simulate(model, 200, inputs=1e-3, faults=faults, uncertainty="extreme")
    log.loc[120, "l1"] = np.nan
    return model, polydiag.design(model), log


@pytest.mark.parametrize("fault", SIZES)
def test_the_true_fault_is_never_ruled_out(bank, fault):
    model, diagnoser, _ = bank
    wild = np.random.default_rng(0).normal(size=2000) * SIZES[fault] * np.logspace(-2, 6, 2000)
    log = polydiag.simulate(model, inputs=1e-3, faults={fault: wild}, uncertainty="extreme")
    result = diagnoser.run(log)
    named = result.diagnosis[result.alarm]
    assert len(named) > 1000 and all(fault in names for names in named)
    expected = {"f_q2", "f_l2"} if fault in ("f_q2", "f_l2") else {fault}
    assert set(min(named, key=len)) == expected


def test_named_groups_are_decoupled_together():
    model = cascade(3, [0, 1, 2], faults="all")
    diagnoser = polydiag.design(model, decouple=[["f_u1", "f_y1"], "f_y3"])
    assert diagnoser.signature.to_numpy().tolist() == [[1, 1, 1, 1], [0, 0, 1, 1], [1, 1, 1, 0]]
    log = polydiag.simulate(model, 200, faults={"f_u1": 50, "f_y1": Fault(9, period=4)})
    assert diagnoser.run(log).fired.any().tolist() == [True, False, True]
    assert polydiag.design(model, decouple=[]).tests == ("distance",)


def test_a_continuous_bank_ignores_its_faults():
    model = continuous_tanks(faults="actuators")
    log = polydiag.simulate(
        model, 300, dt=1, inputs=1e-3, faults={"f_u1": 5.0}, uncertainty="extreme"
    )
    result = polydiag.design(model, dt=1).run(log)
    assert result.fired.any().to_dict() == {
        "distance": True,
        "without_f_u1": False,
        "without_f_u2": True,
    }


def test_saving_streaming_and_gaps(bank, tmp_path):
    _, diagnoser, log = bank
    whole = diagnoser.run(log)
    assert list(np.flatnonzero(~whole.ready)) == [0, 1, 120, 121, 122] and whole.alarm.any()
    polydiag.save(diagnoser, tmp_path / "tanks.json")
    for copy in (
        polydiag.load_diagnoser(tmp_path / "tanks.json"),
        pickle.loads(pickle.dumps(diagnoser)),
    ):
        monitor = copy.stream()
        parts = [
            monitor.run(log[a:b]).to_frame() for a, b in ((0, 1), (1, 1), (1, 121), (121, 200))
        ]
        pd.testing.assert_frame_equal(
            pd.concat(parts), whole.to_frame(), check_dtype=False, rtol=1e-12
        )


@pytest.mark.parametrize(
    "damage",
    [{"margin": [[-1.0] * 9] * 2}, {"axes": [7]}, {"centre": [[1.0]]}, {"generators": "x"}],
)
def test_a_damaged_test_is_refused(damage):
    data = polydiag.design(tanks()).to_dict()
    data["generators"][0]["pieces"][0] |= damage
    with pytest.raises(PolydiagError):
        polydiag.Diagnoser.from_dict(data)


def test_the_bank_exports(bank, tmp_path):
    exported.assert_exports_agree(*bank[1:], tmp_path)


@pytest.mark.filterwarnings("ignore:In float32")
@pytest.mark.parametrize(
    ("sizes", "traits", "options"),
    [
        ((2, 1), {"offset": 100}, {"pieces": 3}),
        ((3, 3, 1, 0), {"noisy": False}, {}),
        ((5, 5, 2, 2), {"nonlinear": True}, {"pieces": 2}),
    ],
)
def test_exports_agree_and_float32_keeps_the_guarantee(sizes, traits, options, tmp_path):
    plant = RandomPlant(2, *sizes, **traits)
    diagnoser, healthy = polydiag.design(plant.model, **options), plant.log(12)
    log = {name: np.tile(column, 2) for name, column in healthy.items()}
    half = len(healthy["y1"])
    log["y1"][half + 6 :: 13] *= 3
    result = diagnoser.run(log)
    assert result.alarm[half:].any()
    exported.assert_exports_agree(diagnoser, log, tmp_path, 1e-7)
    single = exported.run_c(diagnoser, log, tmp_path, "float32")
    assert not single.alarm[:half].any() and (single.ready == result.ready).all()
    assert single.alarm.sum() >= 0.8 * result.alarm.sum()


def test_strips_in_three_dimensions_export(tmp_path):
    model = cascade(3, [0, 1, 2], spread=0, A=[[0.5, 0, 0], ["0.2*v0", 0.4, 0], [0.1, 0.3, 0.6]])
    diagnoser = polydiag.design(model)
    log = polydiag.simulate(model.replace(noise={"bound": 0.002}), 100)
    exported.assert_exports_agree(diagnoser, log, tmp_path)
    assert "_strips(" in (tmp_path / "mon.c").read_text() and diagnoser.run(log).alarm.any()


def test_smallest_faults_of_a_plant_solved_by_hand():
    # The residual y[k] - y[k-1]/2 - u carries noise up to 1.5 bounds, which can hide as much again.
    model = UncertainModel([[0.5]], [[1]], [[1]], dt=1, noise={"bound": 0.1})
    sizes = smallest_faults(model, polydiag.design(model), inputs={"u1": 3}, trials=50)
    np.testing.assert_allclose(sizes, [[0.3, 0.3], [0.3, 0.6]], rtol=3e-3)


def test_a_fault_of_the_sure_size_is_seen_and_half_of_it_can_hide():
    model, flows = tanks(faults="actuators"), {"q1": 1e-3, "q2": 5e-4}
    diagnoser = polydiag.design(model, decouple=[])
    sure = smallest_faults(model, diagnoser, inputs=flows, trials=300).onset["f_q1"]
    pulses = (np.arange(60_000) % 60 == 58) * np.repeat([1, -1], 30_000)
    for share, always in ((1.0, True), (0.5, False)):
        faults = {"f_q1": share * sure * pulses}
        log = polydiag.simulate(model, inputs=flows, faults=faults, uncertainty="extreme")
        assert diagnoser.run(log).alarm[59::60].all() == always


def test_the_set_behind_a_verdict(bank):
    _, diagnoser, log = bank
    distances = diagnoser.run(log).residuals
    for test, sample in (("distance", 51), ("distance", 20), ("without_f_q2", 60)):
        found = residual_set(diagnoser, log, sample, test=test)
        assert found.zonotopes[0].distance(0 * found.zonotopes[0].centre) == pytest.approx(
            distances[test][sample], abs=1e-9
        )
        assert str(sample) in polydiag.plot(found).axes[0].get_title()
    with pytest.raises(PolydiagError, match="gap"):
        residual_set(diagnoser, log, 121)
    assert polydiag.plot(polydiag.analyze(bank[0])).axes[0].get_title() == "Isolability"


def test_a_normal_log_that_the_bounds_cannot_explain_is_reported():
    log = polydiag.simulate(tanks(noise={"bound": 0.02}), 300, inputs=1e-3)
    with pytest.warns(PolydiagWarning, match="bounds are too tight"):
        polydiag.design(tanks(), normal=log)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (tanks(), {"guaranteed": "no"}, "True or False"),
        (tanks(), {"horizon": 0}, "horizon"),
        (tanks(), {"horizon": 30}, "Lower horizon"),
        (tanks(), {"pieces": 10**6}, "pieces"),
        (tanks(), {"precision": -1}, "precision"),
        (tanks(faults="all"), {"decouple": ["f_q3"]}, "Unknown fault"),
        (tanks(faults="all"), {"decouple": [["f_q1", "f_q2"]]}, "no relation free of"),
        (continuous_tanks(), {}, "give dt"),
        (tanks().nominal().replace(noise={"R": 1}), {}, "bounded noise"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(PolydiagError, match=message):
        polydiag.design(model, "set_membership", **options)
