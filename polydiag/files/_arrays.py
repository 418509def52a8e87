"""The named arrays in a MATLAB or NumPy file. Nothing in it is unpickled or run."""

import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from polydiag._support.errors import PolydiagError
from polydiag.files._binary import parsing, require_unpacked_size
from polydiag.files._hdf5 import Choice, is_hdf5, read_hdf5

_COMPRESSED = 15  # the type code of a compressed MAT element


def read_npz(stream: IO[bytes], wanted: Callable[[str], bool] = bool) -> dict[str, Any]:
    with parsing(".npz"), zipfile.ZipFile(stream) as archive:
        members = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
        members = {name: item for name, item in members.items() if wanted(name)}
        require_unpacked_size(sum(item.file_size for item in members.values()))
        return {name: _read_npy(archive, item, name) for name, item in members.items()}


def _read_npy(archive: zipfile.ZipFile, item: zipfile.ZipInfo, name: str) -> np.ndarray:
    with archive.open(item) as member:
        is_first_version = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        if read_header(member)[2].hasobject:
            raise PolydiagError(
                f"{name!r} is a pickled object, which could run code and is never loaded. "
                "Save it as a plain array; for a sparse matrix, use .toarray() or a .mat file."
            )
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def read_mat(stream: IO[bytes], wanted: Choice = list) -> dict[str, Any]:
    """Variables by name, with a struct as a dictionary, and a cell or struct array as a list.

    Version 7.3 is HDF5, which can be read in part: arrays that are not `wanted` are passed over.
    """
    head = stream.read(1024)
    stream.seek(0)
    if is_hdf5(head):
        return read_hdf5(stream, wanted)
    from scipy.io import loadmat

    with parsing("MATLAB"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _check_mat(stream)
        stream.seek(0)
        variables = loadmat(stream)
        return {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}


def _check_mat(stream: IO[bytes]) -> None:
    head = stream.read(128)
    if head.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise PolydiagError(
            "it is in Octave's text format, or is a damaged v7.3 file. "
            "Save it with save(name, '-v7')."
        )
    order = {b"IM": "<", b"MI": ">"}.get(head[126:])
    total = 0
    while order and len(tag := stream.read(8)) == 8:
        code, size = struct.unpack(order + "II", tag)
        following = stream.tell() + size
        if code == _COMPRESSED:
            inner = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
            size = struct.unpack(order + "II", inner)[1]
        total += size
        require_unpacked_size(total)
        stream.seek(following)


def _plain(value: Any) -> Any:
    if hasattr(value, "check_format"):  # scipy would follow a damaged index out of its array
        value.check_format(full_check=True)
    if not isinstance(value, np.ndarray):
        return value
    if type(value) is not np.ndarray:  # a table, timeseries, ss or other object
        return None
    if value.dtype.names:
        items = [{key: _plain(item[key]) for key in value.dtype.names} for item in value.flat]
        return items[0] if len(items) == 1 else items
    if value.dtype == object:
        return [_plain(item) for item in value.flat]
    if value.dtype.kind == "U":
        texts = [text.rstrip() for text in value.ravel().tolist()]
        return texts if len(texts) > 1 else "".join(texts)
    return value
