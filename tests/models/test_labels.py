"""Units, descriptions, noise by name and stated precision."""

from pathlib import Path

import pytest

from polydiag import EquationModel, LinearModel, PolydiagError, PolydiagWarning, load_model

MOTOR = Path(__file__).parents[1] / "fixtures/model_labelled_v2.toml"


def test_format_2_opens_whole():
    model = load_model(MOTOR)
    assert model.noise.R.tolist() == [[1e-4, 0], [0, 4e-4]]
    assert model.noise.Q.tolist() == [[0, 0], [0, 1e-6]]
    assert model.units == {"speed": "rad/s", "f_speed": "rad/s", "k": "N·m/A"}
    assert model.rounding == model.sample(0.1).rounding == 1e-9
    assert model.replace(precision=0).rounding == 0


def test_labels_follow_their_names_into_other_models():
    model = load_model(MOTOR)
    for made in (model.sample(0.1), EquationModel.from_linear(model), model.substitute(k=1)):
        assert made.units["speed"] == "rad/s"
        assert made.descriptions == {"f_speed": "Tachometer offset"}
    assert model.replace(faults="actuators").descriptions == {}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"units": {"sped": "m"}}, "Did you mean 'speed'"),
        ({"units": {"speed": 1}}, "units.speed must be text"),
        ({"noise": {"R": {"curent": 1}}}, "Did you mean 'current'"),
        ({"precision": 9}, "relative error"),
    ],
)
def test_slips_are_refused(change, message):
    with pytest.raises(PolydiagError, match=message):
        load_model(MOTOR, **change)


def test_an_output_left_out_of_the_noise_is_pointed_out_once(recwarn):
    with pytest.warns(PolydiagWarning, match="leaves out 'y2'"):
        model = LinearModel(Du=[[1], [2]], noise={"R": {"y1": 1}})
    model.replace(name="copy")
    assert not recwarn
