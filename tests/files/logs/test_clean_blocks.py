"""The quick reader of clean blocks, against Python's `float` and the reader that goes by rows."""

import math
import random
import warnings
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

from polydiag import PolydiagError, read_log
from polydiag.files.logs.formats.text import _clean
from polydiag.files.logs.formats.text._cells import split_lines


def quickly(cells):
    data = "".join(f"{cell}\n" for cell in cells).encode()
    return split_lines(data, len(cells), ",", ".", [True])[0][0]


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
