"""A logger that lost power leaves a file that ends anywhere."""

import struct

import pytest

from polydiag import PolydiagWarning, read_log

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "Channels\t2\nSamples\t3\t3\nDelta_X\t1\t1\n***End_of_Header***\nX_Value\tu\ty\tComment\n"
SEGMENT = HEADER + "\t1.25\t10.5\n\t2.25\t20.5\n\t3.25\t30.5\n"
LVM = "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\n" + 2 * SEGMENT


@pytest.mark.parametrize(("lost", "rows"), [(4, 5), (8, 5), (11, 5), (22, 4), (33, 3), (60, 3)])
def test_lvm(tmp_path, lost, rows):
    (path := tmp_path / "log.lvm").write_text(LVM)
    whole = read_log(path)
    path.write_text(LVM[:-lost])
    with pytest.warns(PolydiagWarning, match="cut short"):
        assert read_log(path).equals(whole[:rows])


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
