"""Timestamps, what is reported about time, and resampling."""

import warnings

import numpy as np
import pandas as pd
import pytest

from polydiag import PolydiagError, PolydiagWarning, read_log
from polydiag.diagnosis.signals import seconds
from polydiag.files.logs import _resampling
from polydiag.files.logs._reading import read_log_chunks
from polydiag.files.logs.formats import _text_blocks

STAMPS = pd.date_range("2024-01-31 23:59:58", periods=4, freq="s", unit="ns")


@pytest.fixture
def saved(tmp_path):
    warnings.simplefilter("error")

    def saved(times, header="time,y", separator=",", values=None):
        pairs = zip(times, range(len(times)) if values is None else values, strict=True)
        path = tmp_path / "log.csv"
        path.write_text("\n".join([header, *(f"{t}{separator}{y}" for t, y in pairs)]))
        return path

    return saved


@pytest.mark.parametrize("separator", [";", " "])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%d %B %Y %H:%M:%S",
        "%b %d, %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S",
    ],
)
def test_usual_spellings(saved, form, separator):
    log = read_log(saved(STAMPS.strftime(form), f"time{separator}y", separator))
    assert log["time"].tolist() == STAMPS.tolist()
    assert log["y"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("separator", [",", " "])
def test_date_and_time_in_two_columns_are_joined(saved, separator):
    times = STAMPS.strftime(f"%d.%m.%Y{separator}%H:%M:%S")
    log = read_log(saved(times, separator.join(["Date", "Time", "y"]), separator))
    assert list(log) == ["time", "y"]
    assert log["time"].tolist() == STAMPS.tolist()


@pytest.mark.parametrize(
    "form", ["%d/%m/%y %H", "%d %m %Y %H:%M", "%Y %m %d %H:%M", "%b %d %Y %I %p"]
)
def test_hours_alone_and_dates_with_spaces(saved, form):
    hours = pd.date_range("2024-01-31 22:00", periods=4, freq="h")
    assert read_log(saved(hours.strftime(form)))["time"].tolist() == hours.tolist()


def test_zone_names(saved):
    hours = pd.date_range("2024-11-03 04:00", periods=4, freq="h", tz="UTC")
    form = "%d-%b-%y %I:%M:%S %p %Z"
    log = read_log(saved(hours.tz_convert("America/New_York").strftime(form)))
    assert log["time"].tolist() == hours.tolist()
    with pytest.warns(PolydiagWarning, match="CST was taken for that of North America"):
        read_log(saved(hours.tz_convert("Asia/Shanghai").strftime(form)))


def test_times_held_by_arrow():
    for times in (STAMPS, STAMPS.tz_localize("UTC"), STAMPS - STAMPS[0]):
        column = pd.Series(times).convert_dtypes(dtype_backend="pyarrow")
        assert np.diff(seconds(pd.Index(column))).tolist() == [1, 1, 1]


def test_zones_become_utc_across_a_change_of_clocks(saved):
    local = pd.date_range("2024-03-31 00:59:58", periods=4, freq="s", tz="UTC")
    for form in ("%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S %z"):
        for zone in ("Europe/Berlin", "America/St_Johns"):
            log = read_log(saved(local.tz_convert(zone).strftime(form)))
            assert log["time"].tolist() == local.tolist()
    with pytest.raises(PolydiagError, match=r"line 3.*with and without a time zone"):
        read_log(saved(["2024-01-31T10:00:00Z", "2024-01-31T10:00:01"]))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["23:59:59.5", "00:00:00.0", "00:00:00.5"], [86399.5, 86400, 86400.5]),
        (["0 days 00:00:01", "0 days 00:00:02"], [1, 2]),
        (["14:33.5", "14:33.6"], [873.5, 873.6]),
        (["12:59:59 PM", "1:00:00 PM"], [46799, 46800]),
    ],
)
def test_times_of_day_are_seconds(saved, times, expected):
    assert read_log(saved(times, "Uhrzeit,y"))["time"].tolist() == expected


def test_day_and_month_are_never_guessed_in_silence(saved):
    one_day = saved(["01/02/2024 10:00:00", "01/02/2024 10:00:01"])
    with pytest.warns(PolydiagWarning, match="day first.*--month-first"):
        read_log(one_day)
    assert read_log(one_day, day_first=False)["time"][0].month == 1
    two_days = saved(["01/02/2024 23:59:59", "02/02/2024 00:00:00"])
    with pytest.raises(PolydiagError, match="day or the month first"):
        read_log(two_days)
    assert read_log(two_days, day_first=True)["time"].diff()[1].total_seconds() == 1
    with pytest.raises(PolydiagError, match=r"line 3.*swapped"):
        read_log(saved(["13/02/2024 10:00", "02/14/2024 10:00"]))


def test_numbers_that_are_hardly_seconds_are_questioned(saved):
    serials = (STAMPS - pd.Timestamp("1899-12-30")) / pd.Timedelta(1, "D")
    with pytest.raises(PolydiagError, match="--time-unit spreadsheet"):
        read_log(saved(serials, "date,y"))
    with pytest.warns(PolydiagWarning, match="--time-unit spreadsheet"):
        read_log(saved(serials))
    assert read_log(saved(serials), time_unit="spreadsheet")["time"].tolist() == STAMPS.tolist()
    with pytest.warns(PolydiagWarning, match="--time-unit ms"):
        read_log(saved([1706745598000, 1706745599000]))
    with pytest.warns(PolydiagWarning, match="4000 s apart.*--time-unit us"):
        read_log(saved([90_000_000, 90_004_000]))
    assert read_log(saved([0, 3600]))["time"][1] == 3600
    assert read_log(saved([0, 4000], "TimeUS,y"))["time"][1] == 0.004


@pytest.mark.parametrize("block_bytes", [30, 2**20])
@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 1, 2, 3, 4, 5, 9, 10], "has a gap at line 8. The usual step is 1 s.*resample=1.0"),
        ([0, 1, 2, 3, 4, 5, 5, 6], "repeats at line 8"),
        ([0, 1, 2, 3, 4, 5, 4.5, 5.5], "goes backwards at line 8"),
        ([0, 1, 2, 3, 4, 5, 5.1, 6], "short step at line 8"),
        ([0, 1, 2, 3, 4, "", 5, 6], "is missing at line 7"),
    ],
)
def test_uneven_time_is_reported_by_line(saved, monkeypatch, times, message, block_bytes):
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", block_bytes)
    with pytest.warns(PolydiagWarning, match=message):
        assert len(read_log(saved(times))) == len(times)
    assert list(read_log(saved(times), time=False)) == ["y"]


def test_resampling_sorts_drops_repeats_and_leaves_gaps_missing(saved):
    path = saved([0, 0.2, 0.1, 0.3, 0.3, 0.6, 0.7], values=[0, 2, 1, 99, 3, 6, 7])
    with pytest.warns(PolydiagWarning, match="repeats.*resampled, with 2 samples left missing"):
        log = read_log(path, resample=0.1)
    assert log["time"].tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    np.testing.assert_array_equal(log["y"], [0, 1, 2, 3, np.nan, np.nan, 6, 7])
    with pytest.warns(PolydiagWarning, match="resampled"):
        np.testing.assert_allclose(read_log(path, resample=0.1, max_gap=0.3)["y"], range(8))
        held = read_log(path, resample=0.1, max_gap=1, interpolation="hold")
    assert held["y"].tolist() == [0, 1, 2, 3, 3, 3, 6, 7]


@pytest.mark.parametrize("stamped", [False, True])
def test_resampling_agrees_with_numpy_whole_and_streamed(saved, monkeypatch, stamped):
    warnings.simplefilter("ignore", PolydiagWarning)
    rng = np.random.default_rng(0)
    times, values = np.round(np.cumsum(rng.uniform(0.05, 0.15, 400)), 6), rng.normal(size=400)
    order = np.argsort(np.arange(400) + rng.uniform(0, 4, 400))
    labels = STAMPS[0] + pd.to_timedelta(np.round(times * 1e6), "us") if stamped else times
    path = saved(labels[order], values=values[order])
    whole = read_log(path, resample=0.07, max_gap=1)
    grid = np.arange(times[0], times[-1], 0.07)
    np.testing.assert_allclose(whole["y"], np.interp(grid, times, values), atol=1e-9)
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 900)
    monkeypatch.setattr(_resampling, "REORDER_ROWS", 10)
    chunks = list(read_log_chunks(path, resample=0.07, max_gap=1))
    assert len(chunks) > 5
    pd.testing.assert_frame_equal(pd.concat(chunks), whole, check_exact=False, atol=1e-12)


def test_resampling_has_limits(saved, monkeypatch):
    warnings.simplefilter("ignore", PolydiagWarning)
    with pytest.raises(PolydiagError, match="limit is 100 times"):
        read_log(saved([0, 1, 1e10]), resample=1)
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 100)
    monkeypatch.setattr(_resampling, "REORDER_ROWS", 5)
    newest_first = saved(range(99, -1, -1))
    assert read_log(newest_first, resample=1)["y"].tolist() == list(range(99, -1, -1))
    with pytest.raises(PolydiagError, match="out of order"):
        list(read_log_chunks(newest_first, resample=1))
