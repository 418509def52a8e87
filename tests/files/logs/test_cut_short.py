"""A logger that lost power leaves a file that ends anywhere."""

import struct

import pytest

from polydiag import PolydiagWarning, read_log

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "Channels\t2\nSamples\t3\t3\nDelta_X\t1\t1\n***End_of_Header***\nX_Value\tu\ty\tComment\n"
SEGMENT = HEADER + "\t1.25\t10.500\n\t2.25\t20.500\n\t3.25\t30.500\n"
LVM = "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\n" + 2 * SEGMENT


@pytest.mark.parametrize(
    ("lost", "rows"), [(2, 5), (4, 5), (6, 5), (10, 5), (13, 5), (26, 4), (39, 3), (66, 3)]
)
def test_lvm(tmp_path, lost, rows):
    (path := tmp_path / "log.lvm").write_text(LVM)
    whole = read_log(path)
    path.write_text(LVM[:-lost])
    with pytest.warns(PolydiagWarning, match="cut short"):
        assert read_log(path).equals(whole[:rows])


def test_lvm_that_only_lacks_its_last_line_end(tmp_path):
    (path := tmp_path / "log.lvm").write_text(LVM[:-1])
    assert read_log(path)["y"].tolist() == 2 * [10.5, 20.5, 30.5]


@pytest.mark.parametrize("lost", [1, 15, 16])
def test_ulog(tmp_path, lost):
    pytest.importorskip("pyulog")
    messages = [(b"F", b"gyro:uint64_t timestamp;float rate;"), (b"A", bytes(3) + b"gyro")]
    messages += [(b"D", struct.pack("<HQf", 0, 4000 * k, k)) for k in range(1, 9)]
    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    data += b"".join(struct.pack("<H", len(body)) + kind + body for kind, body in messages)
    (path := tmp_path / "log.ulg").write_bytes(data)
    whole = read_log(path)
    path.write_bytes(data[:-lost])
    with pytest.warns(PolydiagWarning, match="cut short"):
        assert read_log(path).equals(whole[:-1])
