"""The named arrays in an HDF5 file, which is also what MATLAB saves as version 7.3.

MATLAB stores a matrix transposed, text as 16-bit codes, a sparse matrix as a group, and the
items of a cell or struct array as references. An attribute gives each one's class.
"""

from collections.abc import Callable
from typing import IO, Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.files._binary import library, parsing, require_unpacked_size

Choice = Callable[[list[str]], list[str]]
_MARK = b"\x89HDF\r\n\x1a\n"
_NODE_BYTES = 2**13  # charged for each, since references can name a few nodes endlessly often


def is_hdf5(head: bytes) -> bool:
    return head.startswith(_MARK) or head[512:].startswith(_MARK)


def read_hdf5(stream: IO[bytes], wanted: Choice) -> dict[str, Any]:
    """As `read_mat` gives them. `wanted` chooses among the numeric arrays at the top."""
    h5py = library("h5py", "hdf5")
    with parsing("HDF5 or MATLAB 7.3"), h5py.File(stream, "r") as file:
        return _Walk(h5py, file).members(file, wanted)


class _Walk:
    def __init__(self, h5py: Any, file: Any) -> None:
        self._h5py, self._file, self._bytes = h5py, file, 0

    def members(self, group: Any, wanted: Choice = list) -> dict[str, Any]:
        if "pandas_type" in group.attrs or "_NCProperties" in group.attrs:
            raise PolydiagError("pandas' stores and netCDF are not read. Save it as Parquet.")
        links = {name: group.get(name, getlink=True) for name in group if name[0] != "#"}
        # A link may lead to another file, which the user did not ask to have read.
        nodes = {name: group[name] for name in links if type(links[name]) is self._h5py.HardLink}
        plain = [
            name
            for name, node in nodes.items()
            if getattr(node, "dtype", np.dtype("O")).kind in "biuf"
        ]
        passed_over = set(plain) - set(wanted(plain))
        return {name: self._value(node) for name, node in nodes.items() if name not in passed_over}

    def _value(self, node: Any) -> Any:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        self._count(_NODE_BYTES)
        if "MATLAB_object_decode" in node.attrs:  # a table, timeseries, ss or other object
            return None
        if isinstance(node, self._h5py.Group):
            return self._group(node, kind)
        if not isinstance(node, self._h5py.Dataset) or node.external or node.is_virtual:
            return None
        if node.attrs.get("MATLAB_empty") or not node.size:
            return "" if kind == "char" else np.zeros((0, 0))
        self._count(node.nbytes)
        if self._h5py.check_string_dtype(node.dtype):
            return np.asarray(node.asstr(errors="replace")[()]).tolist()
        array = np.asarray(node[()])
        if self._h5py.check_ref_dtype(node.dtype):
            return [self._value(self._file[reference]) for reference in array.T.flat]
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        if kind == "char":
            rows = (row.astype("<u2").tobytes() for row in np.atleast_2d(array.T))
            texts = [row.decode("utf-16-le", "replace").rstrip() for row in rows]
            return texts if len(texts) > 1 else texts[0]
        return array.T if kind else array

    def _group(self, node: Any, kind: str) -> Any:
        fields = self.members(node)
        if "MATLAB_sparse" in node.attrs:
            from scipy.sparse import csc_matrix

            parts = fields.get("data", []), fields.get("ir", []), fields["jc"]
            matrix = csc_matrix(parts, (int(node.attrs["MATLAB_sparse"]), len(parts[2]) - 1))
            matrix.check_format(full_check=True)
            return matrix
        is_array = kind == "struct" and all("MATLAB_class" not in node[key].attrs for key in fields)
        if is_array and fields:
            items = zip(*fields.values(), strict=True)
            return [dict(zip(fields, item, strict=True)) for item in items]
        return fields

    def _count(self, size: int) -> None:
        self._bytes += size
        require_unpacked_size(self._bytes)
