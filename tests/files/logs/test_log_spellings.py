"""One log, saved in the ways that people save it, must read the same."""

import codecs
import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polydiag import PolydiagError, PolydiagWarning, read_log
from polydiag.files.logs._reading import read_log_chunks
from polydiag.files.logs.formats import _text_blocks

NAMES = ["time", "débit", "y1"]
ROWS = [["0", "1.5", "-0.25"], ["0.1", "1200.75", "3e-05"], ["0.2", "7", "0.125"]]
EXPECTED = pd.DataFrame(np.array(ROWS, dtype=float), columns=NAMES)


def text(separator=",", cell=str, names=NAMES, end="\n", above="", between=""):
    header = separator.join(names) + end if names else ""
    return above + header + between + "".join(separator.join(map(cell, r)) + end for r in ROWS)


def comma(cell):
    return cell.replace(".", ",")


@pytest.fixture(params=["quickly", "row by row"])
def read(request, tmp_path, monkeypatch):
    warnings.simplefilter("error")
    if request.param == "row by row":
        monkeypatch.setattr("polydiag.files.logs.formats.text._clean.split_lines", lambda *_: None)

    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return read


SPELLINGS = {
    "plain": text(),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text("\t", end="\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + text().encode("utf-16-be"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "utf-32": text().encode("utf-32"),
    "gzip": gzip.compress(text().encode(), mtime=0),
    "old mac": text(end="\r"),
    "doubled return": text(end="\r\r\n"),
    "no last line end": text()[:-1],
    "dos end mark": text() + "\x1a",
    "tabs": text("\t"),
    "semicolons": text(";"),
    "bars": text("|"),
    "spaces": text(" "),
    "aligned": text("  ", "{:>12}".format),
    "padded": text(" , "),
    "comma and tab": text(",\t"),
    "quoted": text(cell='"{}"'.format, names=[f'"{name}"' for name in NAMES]),
    "decimal commas": text(";", comma),
    "decimal commas, tabs": text("\t", comma),
    "decimal commas, spaces": text(" ", comma),
    "decimal commas, quoted": text(",", lambda cell: f'"{comma(cell)}"'),
    "thousands": text(";", comma).replace("1200", "1.200"),
    "fortran": text(" ", lambda cell: f"{float(cell):.8E}".replace("E", "D")),
    "fortran, commas": text(",", lambda cell: f"{float(cell):.8e}".replace("e", "d")),
    "fortran, decimal commas": text(
        ";", lambda cell: comma(f"{float(cell):.8E}").replace("E", "D")
    ),
    "typographic minus": text().replace("-0.25", "\u22120.25"),
    "title": text(above="Flight 12\n\n"),
    "title with commas": text(above="Flight 12, Monday, wet\n"),
    "title as wide as the table": text(" ", above="Flight test log\n"),
    "title padded by a spreadsheet": text(";", above="Flight 12;;\n;;\n"),
    "settings": text(above="Rate,10\nGain,2.5\nStarted,2024-01-31\nChannels,3\n"),
    "padded settings": text(above="Rate,10,\nGain,2.5,\n"),
    "comments": text(above="# rig 4\n# 2024-01-31\n") + "# end\n",
    "commented header": text(" ", above="# "),
    "commented header, commas": text(above="# "),
    "sep line": text(";", above="sep=;\n"),
    "group row": text(above="Clock,Rig,Rig\n"),
    "units below": text(between="s,m3/s,V\n"),
    "units above": text(above="s,m3/s,V\n"),
    "units in brackets": text(" ", between="[s] [l/min] [-]\n"),
    "unusual units": text(between="sec,furlongs,counts\n"),
    "dimensionless units": text(between="s,1,V\n"),
    "ruled": text(" ", between="---- ----- --\n"),
    "trailing separator": text(end=",\n"),
    "trailing separator in the header": text(names=[*NAMES, ""]),
    "trailing separator in the rows": text(end=",\n").replace("y1,", "y1"),
    "leading empty column": "".join(f";{line}\n" for line in text(";").splitlines()),
    "empty rows": "\n\n" + text(end="\n\n  \n") + ",,\n,,\n",
    "one row of separators": text().replace("0.2,", ",,\n0.2,"),
    "padded names": text(names=[f" {name}\xa0" for name in NAMES]),
    "capital T": text(names=["T", *NAMES[1:]]),
    "seconds in the name": text(names=["Time [sec]", *NAMES[1:]]),
    "seconds in the name, spaces": text(" ", names=["Time (s)", *NAMES[1:]]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_log_reads_the_same_however_it_was_saved(read, spelling):
    pd.testing.assert_frame_equal(read(SPELLINGS[spelling]), EXPECTED, check_exact=True)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_without_a_header_columns_are_numbered_or_named_by_the_user(read, separator):
    log = read(text(separator, names=None))
    assert list(log) == ["column1", "column2", "column3"]
    np.testing.assert_array_equal(log, EXPECTED)
    pd.testing.assert_frame_equal(read(text(separator, names=None), names=NAMES), EXPECTED)


def test_names_replace_a_header(read):
    pd.testing.assert_frame_equal(read(text(names=["a", "b", "b"]), names=NAMES), EXPECTED)


def test_a_code_page_is_assumed_aloud_and_can_be_named(read):
    with pytest.warns(PolydiagWarning, match="line 1 is not UTF-8.*débit.*encoding"):
        pd.testing.assert_frame_equal(read(text().encode("cp1252")), EXPECTED)
    cyrillic = text(names=["time", "расход", "y1"]).encode("cp1251")
    assert list(read(cyrillic, encoding="cp1251")) == ["time", "расход", "y1"]


def test_units_are_kept_and_time_becomes_seconds(read):
    log = read("t,y\nms,bar\n0,1\n100,2\n200,3\n")
    assert log["t"].tolist() == [0, 0.1, 0.2]
    assert log.attrs["units"] == {"y": "bar"}
    assert read("time_ms,y\n0,1\n100,2\n")["time"].tolist() == [0, 0.1]
    assert read("Zeit,y\n0,1\n2,2\n", time="zeit", time_unit="min")["time"].tolist() == [0, 120]


def test_missing_values_are_nan_and_keep_their_rows(read):
    log = read("a,b\nNaN,NaN\n1,\nn/a,2\n#N/A,-999\nBad,inf\n-,4\n", missing=["bad", -999])
    nan = np.nan
    np.testing.assert_array_equal(log["a"], [nan, 1, nan, nan, nan, nan])
    np.testing.assert_array_equal(log["b"], [nan, nan, 2, nan, np.inf, 4])


def test_labels_stay_text_and_truth_values_are_numbers(read):
    log = read('mode,open,y\nNone,TRUE,1\n"a, ""b""\nc",false,2\n,True,3\n')
    assert log["mode"].tolist()[:2] == ["None", 'a, "b"\nc']
    assert log["mode"].isna().tolist() == [False, False, True]
    assert log["open"].tolist() == [1, 0, 1]
    assert read("mode,y\n0,1\n0,2\nf1,3\n", text="mode")["mode"].tolist() == ["0", "0", "f1"]


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("y\n1.5\n2\n", "y", [1.5, 2]),
        ("y\n1,5\n2,25\n", "y", [1.5, 2.25]),
        ("flow rate\n1.5\n2\n", "flow rate", [1.5, 2]),
        ("1.5\n2\n", "column1", [1.5, 2]),
        ("a,b\n1,2\n", "b", [2]),
        ("time,1,2\n0,5.5,6\n1,7,8\n", "1", [5.5, 7]),
        ("a;b\n1,500;2,250\n3,125;4,000\n", "a", [1.5, 3.125]),
        ("a;b\n0.125;2,5\n1.250;3,5\n", "a", [0.125, 1.25]),
        ("a b\n0.1-100 1\n0.2+101 2\n", "a", [1e-101, 2e100]),
        ("T,y\n20.5,1\n20.1,2\n20.1,3\n", "T", [20.5, 20.1, 20.1]),
        ("flow rate  tank level\n1.5  2\n3  4\n", "tank level", [2, 4]),
        (",a\n0,1.5\n1,2.5\n", "a", [1.5, 2.5]),
        ("a,note\n1\n2,checked\n3\n", "a", [1, 2, 3]),
        ("a,b,c\n1,,\n2,,\n3,,\n", "a", [1, 2, 3]),
    ],
)
def test_small_and_odd_tables(read, content, name, values):
    assert read(content)[name].tolist() == values


def test_columns_are_mapped_ignoring_case(read):
    assert list(read(text(), columns={"DÉBIT": "u1", "y1": "débit"})) == ["time", "u1", "débit"]


def test_transposed_logs_may_name_their_lines(read):
    lines = [",".join(column) for column in zip(NAMES, *ROWS, strict=True)]
    pd.testing.assert_frame_equal(read("\n".join(lines), transpose=True), EXPECTED)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no samples"),
        ("a,b\n1,2\n\n3,x\n5,6\n", {}, "line 4, column 'b': 'x' is not a number"),
        ("a,b\n1,x\n3,4\n5,6\n", {}, "line 2, column 'b': 'x'"),
        ("1,x\n3,4\n5,6\n", {}, "line 1, column 'column2': 'x'"),
        ("a,b\n1,2\n3,1_000\n5,6\n", {}, "line 3, column 'b'"),
        ("a,b\n1,2\n3,0x10\n5,6\n", {}, "line 3, column 'b'"),
        ("a,b\n1,2\n3,4\na,b\n5,6\n", {}, "line 4.*header is repeated"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", {}, "line 3 has 2 values"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", {}, "line 3 has 2 values"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "line 3 has 3 values"),
        ("a,b,c\n1,2\n3,4\n", {}, "line 1 has 3 names, but line 2 has 2"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", {}, "decimal mark"),
        ("a\tb\n1,234\t2\n5,678\t3\n", {}, "line 2, column 'a'.*thousands.*--decimal"),
        ("a;b\n999,5;2\n1.000;3\n", {}, "line 3, column 'a'.*thousands"),
        ("a,a\n1,2\n", {}, "2 columns are named 'a'.*--names"),
        ('a,b\n1,"x\n2,y\n3,z\n', {}, "line 2 opens a quote"),
        (b"a,b\n1,2\n\0\0\0", {}, "line 3 holds zero bytes"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\0", {}, "old .xls"),
        (gzip.compress(text().encode(), mtime=0)[:-12], {}, "damaged"),
        (text().encode("cp1252"), {"encoding": "utf-8"}, "line 1 is not utf-8"),
        (text(), {"encoding": "rot13"}, "not a text encoding"),
        (text(), {"columns": {"yy1": "y"}}, "Did you mean 'y1'"),
        (text(), {"columns": {"débit": "y1"}}, "2 columns are named 'y1'"),
        (text(), {"names": ["a", "b"]}, "2 names, but the log has 3"),
        (text(), {"sheet": "a"}, "no meaning for a text file"),
        (text(), {"resample": -1}, "positive"),
        ("a,b\n1,2\n", {"resample": 1}, "needs a time column"),
        (",".join(["1.5"] * 10_001), {}, "limit is 10,000"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals_name_cause_and_place(read, content, options, message):
    with pytest.raises(PolydiagError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "last line, 4, is cut short"),
        ("a,b\np,q\n1,2\n", "header_line=2"),
        ("0,1,2\n0.5,1.5,2.5\n", "header_line=1"),
        ("a,b\n1,2\n,\n3,4\n5,6\n", "line 3 holds no sample"),
        ("Flight 12\n1,2\n3,4\n", "taken for a title"),
        ("a,b\n12.5 V,1\n12.6 V,2\n", "'a' was read as text"),
        ("mode,b\nx,1\ny,2\nTotal,3\n", "line 4 was read as a sample"),
        (" ".join(["1.5"] * 40), "--transpose"),
    ],
)
def test_doubts_are_spoken(read, content, message):
    with pytest.warns(PolydiagWarning, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a\tb\n1,234\t2\n", decimal=",")["a"].tolist() == [1.234]
    assert read("a\tb\n1,234\t2\n", decimal=".")["a"].tolist() == [1234]
    assert list(read("a,b\nc,d\n1,2\n", header_line=2)) == ["c", "d"]
    assert list(read("0,1,2\n0.5,1.5,2.5\n", header_line=1)) == ["0", "1", "2"]
    assert read("a,b\n-9,9\n1,2\n", data_line=3)["a"].tolist() == [1]
    assert read("a:b\n1:2\n", separator=":")["b"].tolist() == [2]


def test_absent_files_and_folders_are_refused(tmp_path):
    (tmp_path / "flight.csv").touch()
    with pytest.raises(PolydiagError, match=r"no such file. Did you mean 'flight.csv'"):
        read_log(tmp_path / "fligth.csv")
    with pytest.raises(PolydiagError, match="folder"):
        read_log(tmp_path)
    with pytest.raises(PolydiagError, match="Did you mean 'separator'"):
        read_log_chunks(tmp_path / "flight.csv", seperator=";")


def test_an_endless_line_is_refused_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 100)
    monkeypatch.setattr(_text_blocks, "MAX_LINE_BYTES", 1000)
    with pytest.raises(PolydiagError, match="longer than the limit"):
        read("1," * 5000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block_bytes", [201, 334, 1000])
def test_values_and_lines_do_not_depend_on_where_blocks_end(
    read, tmp_path, monkeypatch, encoding, block_bytes
):
    rows = [f"{k};{k / 7!r};".replace(".", ",") + '"é\r\nb"' * (k > 50) for k in range(120)]
    content = "\r\n".join(["time;y;note", *rows])
    whole = read(content.encode(encoding))
    assert whole["y"].tolist() == [k / 7 for k in range(120)]
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", block_bytes)
    pd.testing.assert_frame_equal(read(content.encode(encoding)), whole, check_exact=True)
    chunks = list(read_log_chunks(tmp_path / "log.csv", rows=7))
    assert max(map(len, chunks)) <= 7
    pd.testing.assert_series_equal(pd.concat(chunk["y"] for chunk in chunks), whole["y"])
    with pytest.raises(PolydiagError, match="line 151, column 'time'"):
        read(content.replace("\n100;", "\nx;").encode(encoding))


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=1, max_size=8),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["{!r}", "{:.17e}", "{:.25g}"]),
)
def test_every_double_is_read_exactly(tmp_path_factory, rows, separator, form):
    path = tmp_path_factory.mktemp("exact") / "log.csv"
    lines = [separator.join(map(form.format, row)) for row in rows]
    path.write_text("\n".join([f"a{separator}b", *lines]))
    np.testing.assert_array_equal(read_log(path), rows)


@pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
@given(st.lists(st.sampled_from([*'1,;\t "\n\n\r.#-:é', "time", "2024-01-31", "1e9", "NaN"])))
def test_rubbish_is_read_or_refused_but_never_crashes(tmp_path_factory, parts):
    path = tmp_path_factory.mktemp("rubbish") / "log.csv"
    path.write_bytes("".join(parts).encode())
    try:
        assert len(read_log(path))
    except PolydiagError as error:
        assert str(error).startswith(str(path))
