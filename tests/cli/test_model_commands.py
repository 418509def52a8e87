"""From `polydiag new` to a simulated log."""

import pandas as pd
import pytest

from polydiag.cli._app import main


def status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments)])
    return stop.value.code


def test_a_new_model_is_simulated_with_times_in_units(tmp_path, capsys):
    model, log = tmp_path / "plant.toml", tmp_path / "log.csv"
    assert status("new", "transfer", "-o", model) == 0
    assert status("new", "-o", model) == 2 and "would be lost" in capsys.readouterr().err
    simulating = "simulate", model, "--dt", "100ms", "-n", 40, "--truth", "-o", log, "--fault"
    assert status(*simulating, "f_y1=2@2.5s:30") == 0
    assert pd.read_csv(log).query("f_y1 == 2").index.tolist() == [25, 26, 27, 28, 29]
    assert status(*simulating, "f_y1@2.5") == 2 and "@2.5s" in capsys.readouterr().err
