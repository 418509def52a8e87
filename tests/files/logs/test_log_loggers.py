"""The files of data loggers and simulators, written by their own libraries where those can."""

import struct
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
from shared_data import shared_path

from polydiag import PolydiagError, PolydiagWarning, load_model, read_log
from polydiag.files.logs import log_chunks, read_needed
from polydiag.files.logs.channels import _alignment
from polydiag.files.logs.tables import LogOptions

FAST, SLOW = np.arange(101) / 100, np.arange(11) / 10


@pytest.fixture(autouse=True)
def strict():
    warnings.simplefilter("error", PolydiagWarning)


def filled(path, **options):
    with pytest.warns(PolydiagWarning, match="filled in"):
        return read_log(path, **options)


def mdf(path, groups, version="4.10"):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version=version) as file:
        for name, signals in groups.items():
            named = {"acq_name": name} if version > "4" else {}
            file.append([asammdf.Signal(**signal) for signal in signals], **named)
        return file.save(path, overwrite=True)


def signal(name, times, values, **more):
    return {"name": name, "timestamps": times, "samples": np.asarray(values), **more}


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_at_two_rates_with_text_and_a_repeated_name(tmp_path, version):
    on = (SLOW > 0.45).astype(np.uint8)
    states = {"val_0": 0, "text_0": "off", "val_1": 1, "text_1": "on"}
    groups = {
        "Engine": [signal("speed", FAST, np.sin(FAST), unit="rad/s")],
        "Body": [
            signal("speed", SLOW, 3 * SLOW),
            signal("gear", SLOW, 2 * on),
            signal("pump", SLOW, on, conversion=states),
            signal("note", SLOW, [b"a", b"bc"] * 5 + [b"d"], encoding="latin-1"),
        ],
    }
    path = mdf(tmp_path / "log", groups, version)
    first, second = ("Engine", "Body") if version > "4" else ("group1", "group2")
    log = filled(path)
    assert list(log) == ["time", f"{first}.speed", f"{second}.speed", "gear", "pump", "note"]
    np.testing.assert_array_equal(log.iloc[:, :2].T, [FAST, np.sin(FAST)])
    np.testing.assert_allclose(log[f"{second}.speed"], 3 * FAST)
    assert log["gear"].tolist() == [0] * 50 + [2] * 51
    assert log["pump"].tolist() == ["off"] * 50 + ["on"] * 51
    assert log["note"][9:11].tolist() == ["a", "bc"]
    assert log.attrs["units"] == {f"{first}.speed": "rad/s"}

    slow = read_log(path, channels=["y", "GEAR"], columns={f"{second}.speed": "y"})
    assert slow.to_dict("list") == {"time": [*SLOW], "y": [*3 * SLOW], "gear": [*2 * on]}
    assert len(read_log(path, channels=second).columns) == 5
    assert read_log(path, interpolation="none")["gear"].count() == 11
    with pytest.raises(PolydiagError, match=f"no channel 'speed'.*{first}.speed.*{second}.speed"):
        read_log(path, channels="speed")


def test_mdf_invalid_samples_and_lost_stretches_stay_missing(tmp_path):
    kept = (SLOW < 0.35) | (SLOW > 0.65)
    groups = {
        "a": [signal("u", FAST, FAST, invalidation_bits=FAST == 0.5)],
        "b": [signal("y", SLOW[kept], SLOW[kept])],
    }
    log = filled(mdf(tmp_path / "log", groups)).set_index("time")
    assert log.index[log["u"].isna()].tolist() == [0.5]
    assert log["y"][0.4:0.69].isna().all() and log["y"][0.7:].notna().all()


def test_mdf_words_for_some_codes_wide_text_and_what_cannot_be_read(tmp_path):
    codes, unknown = np.arange(11, dtype=np.uint8), {"val_0": 3, "text_0": "not available"}
    signals = [
        signal("level", SLOW, codes, conversion=unknown),
        signal("note", SLOW, ["é1".encode("utf-16-le")] * 11, encoding="utf-16-le"),
        signal("frame", SLOW, np.ones((11, 8), np.uint8)),
    ]
    crank = [signal("lift", SLOW, SLOW, master_metadata=("angle", 2))]
    with pytest.warns(PolydiagWarning, match="'frame' were left out|'lift'.*against time") as said:
        log = read_log(mdf(tmp_path / "log", {"a": signals, "b": crank}))
    np.testing.assert_array_equal(log["level"], np.where(codes == 3, np.nan, codes))
    assert (len(said), list(log), log["note"][0]) == (2, ["time", "level", "note"], "é1")


def test_many_slow_channels_do_not_multiply_a_fast_one(tmp_path, monkeypatch):
    times = np.arange(100_000) / 1e4
    groups = {f"g{k}": [signal(f"y{k}", 10 * SLOW + k / 977, SLOW)] for k in range(40)}
    path = mdf(tmp_path / "log", {"fast": [signal("u", times, times)], **groups})
    monkeypatch.setattr(_alignment, "MAX_CELLS", 100_000)
    tracemalloc.start()
    with pytest.warns(PolydiagWarning) as said:
        log = read_log(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert any("one in 11 samples of 'u'" in str(remark.message) for remark in said)
    assert log.shape[1] == 42 and peak < 41 * times.nbytes
    needed = pd.concat(log_chunks(path, LogOptions(), lambda share: None, needed=["u"]))
    np.testing.assert_array_equal(needed.T, [times, times])
    with pytest.raises(PolydiagError, match="would give"):
        read_log(path, resample=1e-7)


def tdms(path, *channels):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return path


def test_tdms_waveforms(tmp_path):
    start = np.datetime64("2024-01-31T10:00:00")
    fast = {"wf_increment": 0.01, "wf_start_time": start, "unit_string": "V"}
    late = {"wf_increment": 0.1, "wf_start_time": start + np.timedelta64(500, "ms")}
    path = tdms(tmp_path / "log.tdms", ("A", "u", FAST, fast), ("B", "y", SLOW[5:], late))
    log = filled(path)
    assert (log["time"].tolist(), log.attrs["units"]) == ([*FAST], {"u": "V"})
    np.testing.assert_allclose(log["y"], np.where(FAST < 0.5, np.nan, FAST))
    np.testing.assert_allclose(read_log(path, resample=0.25)["y"][2:], [0.5, 0.75, 1])


def test_tdms_with_time_channels_or_no_time(tmp_path):
    stamps = np.datetime64("2024-01-31", "us") + (1e6 * FAST).round().astype("timedelta64[us]")
    channels = [("A", "When", stamps), ("A", "y", FAST), ("B", "When", stamps[::10])]
    path = tdms(tmp_path / "log.tdms", *channels, ("B", "y", SLOW))
    log = filled(path)
    np.testing.assert_allclose((log["time"] - stamps) / pd.Timedelta(1, "s"), 0, atol=2e-6)
    np.testing.assert_allclose(log[["A.y", "B.y"]].T, [FAST, FAST], atol=1e-5)
    path = tdms(path, ("A", "Time", 1000 * SLOW, {"unit_string": "ms"}), ("A", "y", SLOW))
    np.testing.assert_allclose(read_log(path).T, [SLOW, SLOW])
    assert list(read_log(tdms(path, ("A", "T", SLOW), ("B", "y", SLOW)), channels="y")) == ["y"]


def test_tdms_waveforms_beside_a_time_channel_in_a_group_of_its_own(tmp_path):
    wave = ("C", "u", FAST, {"wf_increment": 0.01})
    path = tdms(tmp_path / "log.tdms", ("A", "Time", SLOW), ("B", "y", SLOW), wave)
    np.testing.assert_allclose(filled(path)[["time", "y", "u"]].T, [FAST] * 3)
    assert read_log(path, channels="B").to_dict("list") == {"time": [*SLOW], "y": [*SLOW]}
    assert list(read_needed(path, ["u"])) == ["time", "u"]


def ulog(path):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += message("F", b"gyro:uint64_t timestamp;float[2] rate;uint8_t[4] _padding0;")
    for instance in (0, 1):
        data += message("A", struct.pack("<BH", instance, instance) + b"gyro")
    for k in range(20):
        for instance in (0, 1)[: 2 - k % 2]:
            sample = struct.pack("<HQff", instance, 5_000_000 + 4000 * k, k / 2, instance)
            data += message("D", sample)
    path.write_bytes(data)
    return path


def test_ulog(tmp_path):
    pytest.importorskip("pyulog")
    log = filled(ulog(tmp_path / "log.ulg"))
    assert list(log) == ["time", "gyro.rate[0]", "gyro.rate[1]", "gyro_1.rate[0]", "gyro_1.rate[1]"]
    np.testing.assert_allclose(log["time"], 5 + 0.004 * np.arange(20))
    assert read_log(tmp_path / "log.ulg", channels="gyro_1.rate").shape == (10, 3)
    with pytest.raises(PolydiagError, match=r"Did you mean 'gyro.rate\[1\]'"):
        read_log(tmp_path / "log.ulg", channels="giro.rate[1]")


def matlab_73(path, variables):
    """Laid out as MATLAB does it."""
    h5py = pytest.importorskip("h5py")

    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                store(node, key, item)
        elif isinstance(value, list):
            items = [store(refs, f"{name}{k}", item).ref for k, item in enumerate(value)]
            node, kind = group.create_dataset(name, data=[items], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value.T)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_matlab_73_reads_as_version_7_does(tmp_path):
    y, modes = np.outer(SLOW, [1, 2]), ["é", "on"] * 5 + ["off"]
    variables = {"tout": SLOW, "run": {"mode": modes, "title": "rig", "y": y}}
    path = matlab_73(tmp_path / "log.mat", variables)
    variables["run"]["mode"] = np.array(modes, dtype=object)
    scipy.io.savemat(tmp_path / "old.mat", variables)
    pd.testing.assert_frame_equal(read_log(path), read_log(tmp_path / "old.mat"), check_like=True)
    assert list(read_log(path, channels="y2")) == ["y2", "time"]
    A = np.array([[-1.0, 2], [0, -3]])
    model = load_model(matlab_73(path, {"A": A, "B": np.ones((2, 1)), "C": np.eye(2)}))
    np.testing.assert_array_equal(np.array(model.A, dtype=float), A)


def test_matlab_73_sparse_matrices_and_struct_arrays(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = matlab_73(tmp_path / "a.mat", {"B": np.ones((2, 1)), "C": np.eye(2)})
    with h5py.File(path, "r+") as file:
        file["A/data"], file["A/ir"], file["A/jc"] = [-1.0, 2, -3], [0, 0, 1], [0, 1, 3]
        file["A"].attrs["MATLAB_sparse"] = 2
    assert load_model(path).A.tolist() == [[-1, 2], [0, -3]]
    signals = {"values": [SLOW, 2 * SLOW], "label": ["u", "y"]}
    with h5py.File(matlab_73(path, {"scope": {"time": SLOW, "signals": signals}}), "r+") as file:
        for field in signals:  # which is all that tells a struct array from a struct of cells
            del file[f"scope/signals/{field}"].attrs["MATLAB_class"]
    assert read_log(path).to_dict("list") == {"time": [*SLOW], "u": [*SLOW], "y": [*2 * SLOW]}


def test_hdf5_follows_no_link_to_another_file_and_has_a_limit(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["z"] = SLOW
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["time"], file["y"], file["z"] = SLOW, SLOW, h5py.ExternalLink("other.h5", "z")
        file.create_dataset("huge", (2**30,), float, chunks=(1024,))
    with pytest.raises(PolydiagError, match="limit"):
        read_log(tmp_path / "log.h5")
    assert list(read_log(tmp_path / "log.h5", channels="y")) == ["time", "y"]
    with pytest.raises(PolydiagError, match="'z'"):
        read_log(tmp_path / "log.h5", channels=["y", "z"])


def test_matlab_structs_that_each_have_a_time(tmp_path):
    structs = {"u": {"time": FAST, "data": FAST}, "y": {"time": SLOW, "data": 2 * SLOW}}
    scipy.io.savemat(tmp_path / "log.mat", {"out": structs})
    log = filled(tmp_path / "log.mat")
    np.testing.assert_allclose(log[["time", "u", "y"]].T, [FAST, FAST, 2 * FAST])


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_modelica_results(tmp_path, layout):
    def characters(*texts):
        return np.array([list(text.ljust(30)) for text in texts])

    times = np.array([0, 0.1, 0.2, 0.2, 0.25, 0.25, 0.3, 0.4, 0.5, 0.5], np.float32)
    stored = {
        "name": characters("Time", "tank.h", "pipe.dp", "g"),
        "description": characters("Time in [s]", "Level [m]", "Drop [Pa|bar]", ""),
        "dataInfo": np.array([[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0]]),
        "data_1": np.array([[0, 9.81], [0.5, 9.81]]),
        "data_2": np.column_stack([times, np.arange(10, dtype=np.float32)]),
    }
    stored = {
        key: value.T.copy() if layout == "binTrans" else value for key, value in stored.items()
    }
    kind = characters("Atrajectory", "1.1", "", layout)
    scipy.io.savemat(tmp_path / "log.mat", {"Aclass": kind, **stored}, format="4")
    log, level = read_log(tmp_path / "log.mat"), np.array([0, 1, 3, 6, 7, 9])
    assert log.to_dict("list") == {"time": [*SLOW[:6]], "tank.h": [*level], "pipe.dp": [*-level]}
    assert log.attrs["units"] == {"tank.h": "m", "pipe.dp": "Pa"}
    assert set(read_log(tmp_path / "log.mat", channels="g")["g"]) == {9.81}


def test_lvm_segments_follow_each_other(tmp_path):
    def segment(clock, values):
        rows = "".join(f"\t{value},5\t{value}\n" for value in values)
        return (
            f"\t\nChannels\t2\nDate\t2024/01/31\t2024/01/31\nTime\t{clock}\t{clock}\n"
            "Y_Unit_Label\tV\tg\nX0\t0\t0\nDelta_X\t0,5\t0,5\n***End_of_Header***\n"
            f"X_Value\tu\ty\tComment\n{rows}"
        )

    head = "LabVIEW Measurement\t\nDecimal_Separator\t,\nX_Columns\tNo\n***End_of_Header***\n"
    special = "***Start_Special***\n1\t2\n***End_Special***\n"
    path = tmp_path / "log.lvm"
    path.write_text(head + special + segment("10:00:00,25", [1, 2]) + segment("10:00:01,25", [3]))
    log = read_log(path)
    assert log.to_dict("list") == {"time": [0, 0.5, 1], "u": [1.5, 2.5, 3.5], "y": [1, 2, 3]}
    assert log.attrs["units"] == {"u": "V", "y": "g"}
    path.write_text(path.read_text().replace("2,5", "x"))
    with pytest.raises(PolydiagError, match="line 18, column 'u'"):
        read_log(path)


MARKS = {
    "asammdf": ("mdf", b"MDF     4.10    "),
    "nptdms": ("tdms", b"TDSm"),
    "pyulog": ("ulog", b"ULog\x01\x12\x35"),
    "h5py": ("hdf5", b"\x89HDF\r\n\x1a\n"),
    "xlrd": ("xls", b"\xd0\xcf\x11\xe0"),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("library", MARKS)
def test_a_damaged_file_is_refused_and_a_missing_extra_named(tmp_path, monkeypatch, library):
    extra, mark = MARKS[library]
    (path := tmp_path / "log.bin").write_bytes(mark + bytes(range(256)) * 4)
    with pytest.raises(PolydiagError, match=r"log\.bin"):
        read_log(path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(PolydiagError, match=rf"pip install 'polydiag\[{extra}\]'"):
        read_log(path)


@pytest.mark.parametrize(
    ("name", "column", "first", "step"),
    [
        ("loggers/ThreeTanks.mat", "tank1.level", 8, 0.4),
        ("loggers/multi_time_column.lvm", "Acceleration", 0.532608, 1.953125e-5),
        ("loggers/short.lvm", "Response (Trigger)", 1.204792, 3.90625e-5),
        ("loggers/with_comments.lvm", "Temperatura (°C)", 5.479238, 0.8983),
        ("loggers/with_empty_fields.lvm", "Dev0/Ai2", 7.254639, 0.001),
        ("loggers/novonix.csv", "Potential (V)", 0.13736417, None),
        ("loggers/px4.ulg", "sensor_combined.gyro_rad[0]", None, 0.00245),
        ("cascaded_tanks.csv", "yEst", 5.205, 4),
        ("wind_turbine.csv", "ActivePower", 380.0477905, 600),
        ("air_handler/MZVAV-2-2.csv", "AHU: Supply Air Temperature", 77.13, 60),
    ],
)
def test_real_files(name, column, first, step):
    warnings.simplefilter("ignore", PolydiagWarning)
    if name.endswith(".ulg"):
        pytest.importorskip("pyulog")
    log = read_log(shared_path(f"data/{name}"))
    steps = log.iloc[:, 0].diff()
    steps = steps.dt.total_seconds() if steps.dtype.kind == "m" else steps
    assert steps.median() == pytest.approx(step, rel=0.01) if step else steps.median() > 0
    assert log[column].iloc[0] == pytest.approx(first) if first else log[column].count() > 300
