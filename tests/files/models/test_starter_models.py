"""The files that `polydiag new` writes load without a remark, and fit the log they came from."""

import numpy as np
import pandas as pd
import pytest

import polydiag
from polydiag import PolydiagWarning
from polydiag.files.models import starter_text

NOISE = np.random.default_rng(0).normal(size=(3, 2000))
LOG = pd.DataFrame({
    "time": np.arange(2000) / 2, "Level [m]": 5 + np.sin(np.arange(2000) / 99) + 0.1 * NOISE[0],
    "pump (%)": NOISE[1], "lag": NOISE[2], "mode": "auto",
})  # fmt: skip


def loaded(text, folder):
    (folder / "plant.toml").write_text(text, "utf-8")
    return polydiag.load_model(folder / "plant.toml")


@pytest.mark.parametrize("kind", ["equations", "state-space", "transfer", "uncertain", "structure"])
@pytest.mark.parametrize("log", [None, LOG], ids=["plain", "from a log"])
def test_each_kind_can_be_analyzed(kind, log, tmp_path):
    model = loaded(starter_text(kind, "plant", ["pump"], [], log), tmp_path)
    assert not model.remarks and len(polydiag.analyze(model).detectable) == 3


def test_names_units_and_noise_come_from_the_log(tmp_path):
    model = loaded(starter_text("transfer", "plant", ["pump"], [], LOG), tmp_path)
    assert model.outputs == ("Level", "lag") and model.units["Level"] == "m"
    assert model.noise.R[0, 0] == pytest.approx(0.01, rel=0.15)
    assert polydiag.design(model, dt=0.5).run(LOG).ready.any()


def test_a_column_that_no_equation_can_name_is_pointed_out():
    with pytest.warns(PolydiagWarning, match="--column '2nd flow=signal_2nd_flow'"):
        starter_text("equations", "plant", ["pump"], [], LOG.rename(columns={"lag": "2nd flow"}))
