"""Tables that are not simply a header and a row for each sample."""

import warnings

import numpy as np
import pandas as pd
import pytest

from polydiag import PolydiagError, PolydiagWarning, read_log, read_log_chunks
from polydiag.files.logs import _resampling
from polydiag.files.logs.formats import _text_blocks

STAMPS = pd.date_range("2024-03-14", periods=40, freq="h", unit="ns")
WIDE = pd.DataFrame({"time": STAMPS, "flow": np.arange(40) / 8, "head": np.arange(40) ** 2 / 4})
LONG = WIDE.melt("time", var_name="tag")


@pytest.fixture
def read(tmp_path):
    warnings.simplefilter("error", PolydiagWarning)

    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "log.csv").write_text(text)
        return read_log(tmp_path / "log.csv", **options)

    return read


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.sort_values(["time", "tag"]),
        LONG.sort_values(["time", "tag"], ascending=[False, True]),
        LONG[["tag", "time", "value"]].set_axis(["TagName", "DateTime", "Value"], axis=1),
        LONG.set_axis(["Zeit", "Messstelle", "Wert"], axis=1),
    ],
    ids=["by tag", "by time", "newest first", "historian", "other words"],
)
def test_long_tables_become_wide(read, table):
    pd.testing.assert_frame_equal(read(table), WIDE)
    assert read(table, long=False, time=False).shape == (80, 2)


def test_a_long_table_in_parquet_or_in_many_blocks(read, tmp_path, monkeypatch):
    LONG.to_parquet(tmp_path / "log.parquet")
    pd.testing.assert_frame_equal(read_log(tmp_path / "log.parquet"), WIDE)
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 500)
    pd.testing.assert_frame_equal(read(LONG, channels="head"), WIDE[["time", "head"]])


def test_tags_have_their_own_kinds_units_and_quality(read):
    rows = [f"{k};flow;{k},5;l/s;{'Bad' if k == 2 else 'Good'}" for k in range(5)]
    rows += ["0;pump;OFF;;Good", "3;pump;ON;;Good"]
    with pytest.warns(PolydiagWarning, match="'pump' were not sampled at every row"):
        log = read("\n".join(["SECONDS;PID;VALUE;UNITS;Quality", *rows]))
    np.testing.assert_array_equal(log["flow"], [0.5, 1.5, np.nan, 3.5, 4.5])
    assert log["pump"].tolist() == ["OFF"] * 3 + ["ON"] * 2
    assert log.attrs["units"] == {"flow": "l/s"}


def test_rows_that_a_tag_lacks_are_kept_and_missing(read):
    with pytest.warns(PolydiagWarning, match="not sampled at every row"):
        log = read(LONG.drop([5, 39, 50, 51, 52]))
    expected = WIDE.copy()
    expected.loc[[5, 39], "flow"] = expected.loc[10:12, "head"] = np.nan
    pd.testing.assert_frame_equal(log, expected)


def test_numbered_tags_are_named_by_the_user_and_labels_are_no_tags(read):
    table = LONG.assign(tag=LONG["tag"].map({"flow": 7, "head": 9}))
    log = read(table, long=["tag", "value"], columns={"7": "flow", "9": "head"})
    pd.testing.assert_frame_equal(log, WIDE)
    assert list(read("time,mode,y\n0,a,1\n1,b,2\n2,a,3\n")) == ["time", "mode", "y"]
    with pytest.warns(PolydiagWarning, match="'flow' repeat"):
        assert read(pd.concat([LONG, LONG[:1].assign(value=9)]))["flow"][0] == 9


def test_a_polled_signal_is_not_taken_for_one_with_gaps(read):
    times = np.cumsum(np.random.default_rng(0).gamma(6, 1 / 6, (2, 200)), axis=1).ravel()
    table = pd.DataFrame({"time": times, "tag": np.repeat(["a", "b"], 200), "value": 2 * times})
    log = read(table, resample=1)[3:180].dropna()
    assert len(log) > 170
    np.testing.assert_allclose(log[["a", "b"]].T, [2 * log["time"]] * 2)


def test_what_was_chosen_from_a_table_can_be_changed_in_place(read, tmp_path):
    for log in (read(WIDE, channels="HEAD"), next(read_log_chunks(tmp_path / "log.csv"))):
        log.loc[0, "head"] = 7
    assert list(read(WIDE, channels="y", columns={"flow": "y"})) == ["time", "y"]


def test_a_time_beside_each_signal(read):
    rows = [f"{k},{k}.5," + (f"{2 * k},{k}.25" if k < 5 else ",") for k in range(9)]
    with pytest.warns(PolydiagWarning, match="filled in"):
        log = read("\n".join(["Time [ms],u,Time [ms],y", *rows]))
    k = np.arange(9)
    np.testing.assert_allclose(log[["time", "u", "y"]].T, [k / 1000, k + 0.5, k / 2 + 0.25])


def test_a_slower_column_is_filled_in_only_by_resampling(read, tmp_path, monkeypatch):
    k = np.arange(201)
    table = pd.DataFrame({"time": k / 10, "u": k / 4, "y": np.where(k % 10, np.nan, k / 8)})
    table.loc[7, "u"] = np.nan
    pd.testing.assert_frame_equal(read(table), table)
    expected = table.assign(y=k / 8)
    pd.testing.assert_frame_equal(read(table, resample=0.1), expected)
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 300)
    monkeypatch.setattr(_resampling, "REORDER_ROWS", 50)
    chunks = read_log_chunks(tmp_path / "log.csv", resample=0.1)
    pd.testing.assert_frame_equal(pd.concat(chunks), expected)


@pytest.mark.parametrize("line", ["[Step {}: charge, then rest]", "Gain {},2.5", "p{},1,2"])
@pytest.mark.parametrize("count", [150, 3000])
def test_long_preambles(read, line, count):
    above = "".join(line.format(k) + "\n" for k in range(count))
    pd.testing.assert_frame_equal(read(above + WIDE.to_csv(index=False)), WIDE)
    with pytest.raises(PolydiagError, match=f"line {count + 3}, column 'flow'"):
        read(above + WIDE.to_csv(index=False).replace("0.125", "x"))


def test_numbers_above_the_table_are_not_dropped_in_silence(read):
    with pytest.warns(PolydiagWarning, match="start at line 201"):
        pd.testing.assert_frame_equal(read("1,2\n" * 200 + WIDE.to_csv(index=False)), WIDE)


def test_whole_lines_in_quotes(read):
    lines = WIDE.to_csv(index=False).replace("flow", '""flow""').splitlines()
    pd.testing.assert_frame_equal(read("[Data]\n" + "".join(f'"{x}"\n' for x in lines)), WIDE)
    assert read('"y"\n"1,5"\n"2,25"\n')["y"].tolist() == [1.5, 2.25]


def test_row_numbers_with_no_name(read):
    pd.testing.assert_frame_equal(read(WIDE.set_axis(range(1, 41)).to_csv()[1:]), WIDE)
    with pytest.warns(PolydiagWarning, match="row numbers"):
        assert read('"a" "b"\n"1" 0.5 7\n"2" 1.5 8\n').to_dict("list")["b"] == [7, 8]


def test_a_sample_time_in_one_cell(read):
    assert read("y,Ts\n5,0.1\n6,\n7,\n8,\n").to_dict("list") == {
        "time": [0, 0.1, 0.2, 0.3],
        "y": [5, 6, 7, 8],
    }
    assert list(read("y,Ts\n5,20.5\n6,20.1\n")) == ["y", "Ts"]


def test_names_in_two_rows(read):
    log = read("Time,Pump 1,,Pump 2,\n,flow,head,flow,speed\n0,1,2,3,4\n1,1,2,3,4\n")
    assert list(log) == ["Time", "Pump 1 flow", "head", "Pump 2 flow", "speed"]
