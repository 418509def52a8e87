"""A workbook gives what the same table gives as CSV."""

import warnings
import zipfile
from datetime import date, datetime, time, timedelta

import pandas as pd
import pytest

from polydiag import PolydiagError, PolydiagWarning, read_log

FORMATS = {date: "dd/mm/yyyy", datetime: "yyyy-mm-dd hh:mm", time: "h:mm:ss", timedelta: "[h]:mm"}
MIDNIGHT = datetime(2024, 2, 1)


def stored(value):
    """As a spreadsheet holds it: a number of days, and a format."""
    if type(value) not in FORMATS:
        return value, "General"
    zero = datetime(1899, 12, 30)
    span = value if isinstance(value, timedelta) else None
    if isinstance(value, time):
        span = datetime.combine(zero, value) - zero
    elif isinstance(value, date):
        span = pd.Timestamp(value).to_pydatetime() - zero
    return span / timedelta(1), FORMATS[type(value)]


def xlsx(path, rows, merged=()):
    book = pytest.importorskip("openpyxl").Workbook()
    for r, row in enumerate(rows, 1):
        for c, (value, form) in enumerate(map(stored, row), 1):
            book.active.cell(r, c, value).number_format = form
    for top, bottom, left, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)
    return path


def xls(path, rows, merged=()):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("log", cell_overwrite_ok=True)
    for area in merged:
        sheet.merge(*area)
    for r, row in enumerate(rows):
        for c, (value, form) in enumerate(map(stored, row)):
            sheet.write(r, c, value, xlwt.easyxf(num_format_str=form))
    book.save(path)
    return path


@pytest.fixture(params=[xlsx, xls])
def save(request, tmp_path):
    warnings.simplefilter("error", PolydiagWarning)
    return lambda *given: request.param(tmp_path / "log.book", *given)


MOMENTS = [MIDNIGHT + k * timedelta(microseconds=2500) for k in range(-2, 3)]
TABLES = {
    "durations": [["time [min]", "y"], *([timedelta(hours=10 * k), k] for k in range(5))],
    "fine steps": [["time", "y"], *([moment, 1.234] for moment in MOMENTS)],
    "date and time": [["Date", "Time", "y"], *([m.date(), m.time(), True] for m in MOMENTS)],
    "past midnight": [["Clock", "y"], *([moment.time(), 2] for moment in MOMENTS)],
    "days": [["day", "y"], *([date(2024, 1, k), k] for k in (1, 2, 3))],
    "numbered": [["time", 1, 2], [0, 0.5, 1.5], [1, 2.5, 3.5]],
}


@pytest.mark.parametrize("table", TABLES)
def test_as_csv(save, tmp_path, table):
    lines = (";".join(map(str, row)) for row in TABLES[table])
    (tmp_path / "log.csv").write_text("\n".join(lines))
    log = read_log(save(TABLES[table]))
    pd.testing.assert_frame_equal(log, read_log(tmp_path / "log.csv"), check_exact=True)
    assert table != "durations" or log["time"][1] == 36_000


def test_times_of_day_that_count_on_past_one(save, monkeypatch):
    monkeypatch.setitem(FORMATS, timedelta, "hh:mm:ss AM/PM")
    rows = [["time", "y"], *([timedelta(hours=k), 0] for k in (23, 24, 25))]
    assert read_log(save(rows))["time"].tolist() == [82_800, 86_400, 90_000]


def test_merged_cells(save):
    samples = [[0, 1, 2, 3, 4], [1, 1, 2, 3, 4]]
    rows = [["Time", "P1", None, "P2", None], [None, "flow", "head", "flow", "head"], *samples]
    log = read_log(save(rows, [(0, 1, 0, 0), (0, 0, 1, 2), (0, 0, 3, 4)]))
    assert list(log) == ["Time", "P1 flow", "P1 head", "P2 flow", "P2 head"]
    log = read_log(save([["Time", "Load", None, None, "y"], *samples], [(0, 0, 1, 3)]))
    assert list(log) == ["Time", "Load", "Load 2", "Load 3", "y"]
    rows = [["mode", "y"], ["idle", 1], [None, 2], ["run", 3]]
    assert read_log(save(rows, [(1, 2, 0, 0)]))["mode"].tolist() == ["idle", "idle", "run"]


@pytest.mark.parametrize("last", [[2, "=A4"], ["=A3+1", "=A4"]])
def test_formulas_that_were_never_calculated(tmp_path, last):
    with pytest.raises(PolydiagError, match="formula in B4 has no stored value"):
        read_log(xlsx(tmp_path / "log.xlsx", [["time", "y"], [0, 0], [1, 1], last]))


def test_formulas_with_a_stored_value_or_a_stand_in(tmp_path):
    def with_value(value):
        with zipfile.ZipFile(blank) as old, zipfile.ZipFile(tmp_path / "log.xlsx", "w") as new:
            for name in old.namelist():
                part = old.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
                new.writestr(name, part.replace(b"<v/>", b"<v>%d</v>" % value))
        return tmp_path / "log.xlsx"

    blank = xlsx(tmp_path / "blank.xlsx", [["time", "y"], [0, "=7"], [1, "=7"]])
    assert read_log(with_value(7))["y"].tolist() == [7, 7]
    with pytest.warns(PolydiagWarning, match="every formula"):
        read_log(with_value(0))
