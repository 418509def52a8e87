"""The quick reader of clean blocks, against Python's `float` and the reader that goes by rows."""

import math
import random
import warnings
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

from polydiag import PolydiagError, read_log
from polydiag.files.logs.formats import _text_blocks
from polydiag.files.logs.formats.text import _clean
from polydiag.files.logs.formats.text._cells import split_lines


def quickly(cells):
    data = "".join(f"{cell}\n" for cell in cells).encode()
    numbers = np.empty((1, len(cells)))
    for lines, _ in split_lines(data, ",", ".", [True], numbers).values():
        numbers[0, lines] = np.nan
    return numbers[0]


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:+.40E}", "{:.3f}", "{:.12f}", "{:.6g}"])
def test_numbers_are_correctly_rounded(form):
    rng = np.random.default_rng(0)
    reach = 10 if form.endswith("f}") else 240
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-reach, reach, 20_000)
    cells = [form.format(value) for value in values.tolist()]
    found, exact = quickly(cells), np.array([*map(float, cells)])
    read = ~np.isnan(found)
    assert read.mean() > 0.995
    assert found[read].tobytes() == exact[read].tobytes()


def test_a_number_near_the_middle_of_two_doubles_is_right_or_left_alone():
    rng, cells = random.Random(1), []
    with localcontext(prec=200):
        for _ in range(3000):
            low = rng.random() * 10.0 ** rng.randint(-30, 30)
            middle = (Decimal(low) + Decimal(math.nextafter(low, math.inf))) / 2
            cells += [f"{middle:.{rng.randint(17, 40)}e}", f"{middle:e}"]
    found, exact = quickly(cells), np.array([*map(float, cells)])
    assert 500 < np.isfinite(found).sum() < 3000
    assert ((found == exact) | np.isnan(found)).all()


def outcome(path):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            return read_log(path), [str(remark.message) for remark in said]
        except PolydiagError as error:
            return pd.DataFrame(), str(error)


ODD = [
    *("", " ", "-", ".", "1e", "1e+", "e5", ".5", "5.", "-0", "+1D-2", "1e400", "4.9e-324", "1_0"),
    *(
        "9007199254740993",
        "1" * 30 + ".5",
        "0" * 30 + "7",
        "1.2.3",
        "1,5",
        "1 2",
        " 2 ",
        "\t2",
        "٣",
    ),
    *(
        '"3"',
        '" 3"',
        '"3" ',
        '"3"x',
        '"3',
        '3"',
        '""',
        '"a""b"',
        '"a;,b"',
        "#4",
        "% c",
        "NaN",
        "inf",
    ),
    *("1;", "1,,", "1\n", "1\n;;;", "1\n,,,", "1\n \n", "2024-01-01T00:00:30.5", '"2024-01-01"'),
]


@pytest.mark.parametrize("separator", ",; \t")
def test_an_odd_cell_is_read_as_it_is_row_by_row(separator, tmp_path, monkeypatch):
    rng, path = random.Random(separator), tmp_path / "log.csv"
    for odd in ODD:
        rows = [[f"{k}.25", f"2024-01-01T00:00:{k:02}", "run", f"-{k}e-1"] for k in range(12)]
        rows[8][rng.choice([0, 1, 2, 3, 3])] = odd
        path.write_bytes("\n".join(map(separator.join, [["a", "time", "b", "c"], *rows])).encode())
        quick = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(_clean, "split_lines", lambda *_: None)
            slow = outcome(path)
        assert quick[1] == slow[1], rows[8]
        pd.testing.assert_frame_equal(quick[0], slow[0], check_exact=True, obj=repr(rows[8]))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("middle", ["", "# a remark", "words", "short lines"])
def test_blocks_join_to_the_whole_log(middle, end, tmp_path, monkeypatch):
    """Whether they lie end to end in memory, or one is read row by row, or the room runs out."""
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 2000)
    log = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 3)), columns=["a", "b", "c"])
    log.loc[::7, "c"] = np.nan
    if middle == "words":
        log.insert(1, "mode", ["on", "off", "on"] * 300)
    if middle == "short lines":
        log[100:] = log[100:].round()
    lines = log.to_csv(index=False).splitlines()
    lines[500:500] = [middle] * middle.startswith("#")
    (path := tmp_path / "log.csv").write_bytes(end.join(lines).encode())
    found = read_log(path, time=False)
    pd.testing.assert_frame_equal(found, log, check_exact=True)
    found.iloc[0, 0] = 5.0
    assert found["a"].tolist() == [5.0, *log["a"][1:]]


def test_a_few_channels_do_not_keep_the_rest_in_memory(tmp_path):
    log = pd.DataFrame(np.ones((50, 20))).add_prefix("y")
    log.to_csv(path := tmp_path / "log.csv", index=False)
    kept = read_log(path, channels=["y3"])["y3"].to_numpy()
    assert (kept if kept.base is None else kept.base).size == 50


def test_empty_lines_below_a_wide_table_claim_no_memory(tmp_path):
    log = pd.DataFrame(np.ones((3, 20))).add_prefix("y")
    (path := tmp_path / "log.csv").write_text(log.to_csv(index=False) + "\n" * 5000)
    found = read_log(path)
    pd.testing.assert_frame_equal(found, log)
    assert _clean._Room(20, 10**6).take(5000, 5400).size == 0
