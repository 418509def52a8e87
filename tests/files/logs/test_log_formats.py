"""Parquet, xlsx, MATLAB and NumPy logs, public data sets, and what `write_log` writes."""

import csv
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from shared_data import shared_path

from polydiag import PolydiagError, PolydiagWarning, read_log, write_log
from polydiag.files._spreadsheet import guarded, unguarded
from polydiag.files.logs._writing import log_writer

FORMULAS = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "a;=1", "'=kept", 'say "a, b"']
TIME, Y = np.arange(5) / 10, np.random.default_rng(0).normal(size=(5, 2))


def awkward_log():
    return pd.DataFrame(
        {
            "time": pd.date_range("2024-01-31", periods=7, freq="250ms", unit="ns"),
            "=é, y": [0.1 + 0.2, -1e-300, np.nan, np.inf, 1.234, 2.0**60, 5e-324],
            "label": FORMULAS,
        }
    )


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet", ".xlsx"])
def test_a_written_log_reads_back_exactly(tmp_path, suffix):
    pytest.importorskip("openpyxl" if suffix == ".xlsx" else "csv")
    path = write_log(awkward_log(), tmp_path / f"log{suffix}")
    pd.testing.assert_frame_equal(read_log(path), awkward_log(), check_exact=True)
    misnamed = path.rename(tmp_path / "log.dat")
    pd.testing.assert_frame_equal(read_log(misnamed), awkward_log(), check_exact=True)


def test_an_index_of_times_and_rows_with_nothing_survive(tmp_path):
    stamps = pd.date_range("2024-01-31", periods=3, freq="s", tz="Europe/Oslo")
    log = read_log(write_log(pd.DataFrame({"y": [1, 2, 3]}, stamps), tmp_path / "log.csv"))
    assert log["time"].tolist() == stamps.tolist()
    assert len(read_log(write_log({"y": [1, np.nan, 3]}, tmp_path / "log.csv"))) == 3


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_text_can_become_a_formula(tmp_path, delimiter):
    texts = [*FORMULAS, "\t=1", " =1", "a\n=1", "a\t@b", 'a;"=1']
    path = write_log({"=name": texts, "named": [("=f", "g")] * len(texts)}, tmp_path / "log.csv")
    with path.open(newline="") as stream:
        cells = [cell for row in csv.reader(stream, delimiter=delimiter) for cell in row]
    assert len(cells) > len(texts)
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


@given(st.text("=+-@';\t\" a", max_size=8))
def test_the_guard_can_be_undone(text):
    assert unguarded(guarded(text)) == text.strip()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = write_log({"y": [1]}, tmp_path / "log.csv")
    with pytest.raises(KeyboardInterrupt), log_writer(path) as write:
        write(pd.DataFrame({"y": [2]}))
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("y\n1\n", [path])


def test_the_suffix_decides_the_format_or_is_refused(tmp_path):
    for name in ("log", "log.TXT", "log.dat", "gain_0.5"):
        assert write_log({"u": [1], "y": [2]}, tmp_path / name).read_text() == "u,y\n1,2\n"
    for suffix in (".mat", ".png", ".html", ".mf4", ".cvs"):
        with pytest.raises(PolydiagError, match=f"not written as {suffix}"):
            write_log({"y": [1]}, tmp_path / f"log{suffix}")


def test_parquet_with_a_range_as_time_a_duration_and_a_date_that_means_never(tmp_path):
    path, never = tmp_path / "log.parquet", np.full(3, "9999-12-31", "datetime64[us]")
    pd.DataFrame({"valid_to": never}, pd.RangeIndex(4, 10, 2, name="time")).to_parquet(path)
    assert read_log(path)["time"].tolist() == [4, 6, 8]
    pd.DataFrame({"time [min]": pd.to_timedelta([0, 1], "min"), "y": 0}).to_parquet(path)
    assert read_log(path)["time"].tolist() == [0, 60]


def test_parquet_from_pandas(tmp_path):
    stamps = pd.date_range("2024-01-31", periods=3, freq="s")
    columns = {"count": pd.array([1, None, 3], "Int64"), "spelt": ["1,5", None, "2"]}
    pd.DataFrame(columns, stamps).to_parquet(tmp_path / "log.parquet")
    log = read_log(tmp_path / "log.parquet")
    assert log["time"].tolist() == stamps.tolist()
    np.testing.assert_array_equal(log[["count", "spelt"]], [[1, 1.5], [np.nan] * 2, [3, 2]])
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "log.parquet").read_bytes()[:-20])
    with pytest.raises(PolydiagError, match="not a readable Parquet"):
        read_log(tmp_path / "cut.parquet")


def test_a_workbook_with_notes_a_title_and_units(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Run 4")
    for row in (["Rig test"], [], [None, "Time", "y"], [None, None, "bar"]):
        sheet.append(row)
    for second, value in enumerate([1.234, "2,5", None, 4]):
        sheet.append([None, datetime(2024, 1, 31, 0, 0, second), value])
    book.save(tmp_path / "log.xlsx")
    with pytest.warns(PolydiagWarning, match="'Run 4' was read"):
        log = read_log(tmp_path / "log.xlsx")
    np.testing.assert_array_equal(log["y"], [1.234, 2.5, np.nan, 4])
    assert (list(log), log.attrs["units"]) == (["Time", "y"], {"y": "bar"})
    sheet["C8"] = "#DIV/0!"
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(PolydiagError, match="row 8, column 'y'"):
        read_log(tmp_path / "log.xlsx", sheet="Run 4")


SIGNALS = np.array([(Y[:, :1], "y1"), (Y[:, 1:], "y2")], [("values", object), ("label", object)])


@pytest.mark.parametrize(
    "variables",
    [
        {"time": TIME, "y1": Y[:, 0], "y2": Y[:, 1:], "gain": 2.0, "note": "rig 4"},
        {"tout": TIME, "y": Y},
        {"time": TIME, "y": Y.T},
        {"data": {"time": TIME, "y1": Y[:, 0], "y2": Y[:, 1]}},
        {"scope": {"time": TIME, "signals": SIGNALS}},
    ],
    ids=["vectors", "matrix", "transposed", "struct", "structure with time"],
)
def test_matlab_layouts(tmp_path, variables):
    scipy.io.savemat(tmp_path / "log.mat", variables, do_compression=True)
    expected = pd.DataFrame({"time": TIME, "y1": Y[:, 0], "y2": Y[:, 1]})
    pd.testing.assert_frame_equal(read_log(tmp_path / "log.mat"), expected, check_exact=True)


def test_arrays_of_other_lengths_are_named_and_one_can_be_chosen(tmp_path):
    np.savez(tmp_path / "log.npz", time=TIME, y=Y, gains=np.ones(3))
    with pytest.warns(PolydiagWarning, match="'gains' were left out"):
        assert list(read_log(tmp_path / "log.npz")) == ["time", "y1", "y2"]
    log = read_log(tmp_path / "log.npz", variable="y", names=["a", "b"])
    assert log.to_dict("list") == {"a": Y[:, 0].tolist(), "b": Y[:, 1].tolist()}


def test_tennessee_eastman_agrees_with_numpy():
    for name, transpose in [("d00.dat", True), ("d01_te.dat", False)]:
        path = shared_path(f"data/tennessee_eastman/{name}")
        expected = np.loadtxt(path, unpack=transpose)
        np.testing.assert_array_equal(read_log(path, transpose=transpose), expected)


def test_skab_and_the_engine_agree_with_pandas():
    path = shared_path("data/engine_residuals.csv")
    expected = pd.read_csv(path, engine="python")
    pd.testing.assert_frame_equal(read_log(path), expected, check_exact=True)
    path = shared_path("data/skab/0.csv")
    expected = pd.read_csv(path, sep=";", parse_dates=[0], engine="python")
    with pytest.warns(PolydiagWarning, match="gap"):
        pd.testing.assert_frame_equal(read_log(path), expected, check_dtype=False, check_exact=True)
