"""A watch's state in a file, as JSON data that is poured back into a fresh watch.

No class is ever named in the file. The fresh watch supplies the objects, and the file only their
numbers, text, arrays and containers. The diagnoser, its generators and the user's settings are left
out. Anything else that is not data fails to save, rather than be lost in silence.
"""

import base64
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from polydiag._support.atomic import write_text
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import Generator
from polydiag.service.live.samples import GridRule, Reading

_OPENING = '{"format": "polydiag watch state"'
_MAX_BYTES = 256 * 2**20


class Unusable(Exception):
    """A state file that cannot be resumed from, but is ours to replace."""


def save_state(path: Path, parts: Any, owner: str) -> None:
    """`owner` is a digest of all that the state depends on."""
    body = json.dumps(_plain(parts))
    head = f'{_OPENING}, "owner": "{owner}", "digest": "{_digest(body)}"'
    write_text(path, f'{head},\n"state": {body}}}\n')


def load_state(path: Path, parts: Any, owner: str) -> None:
    try:
        with open(path, "rb") as file:
            content = file.read(min(path.stat().st_size, _MAX_BYTES))
    except OSError as error:
        raise PolydiagError(f"Cannot read the state {path}: {error.strerror}.") from None
    if not _OPENING.encode().startswith(content[: len(_OPENING)]):
        raise PolydiagError(f"{path} is not the state of a watch, and would be lost. Name another.")
    try:
        data = json.loads(content)
        if data["owner"] != owner:
            raise Unusable("it is for another diagnoser, grid or release of polydiag")
        if data["digest"] != _digest(json.dumps(data["state"])):
            raise ValueError
        _poured(data["state"], parts)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise Unusable("it is damaged") from None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(item: Any) -> Any:
    if isinstance(item, np.generic):
        return item.item()
    if item is None or isinstance(item, str | int | float):
        return item
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
        return {"array": [item.dtype.str, item.shape, base64.b64encode(item.tobytes()).decode()]}
    if isinstance(item, dict):
        return {"dict": [[_plain(key), _plain(value)] for key, value in item.items()]}
    if isinstance(item, list | tuple):
        kind = {list: "list", Reading: "reading"}.get(type(item), "tuple")
        return {kind: [_plain(part) for part in item]}
    if isinstance(item, Diagnoser | Generator | GridRule | slice):
        return {"same": None}
    return {"object": {name: _plain(value) for name, value in vars(item).items()}}


def _poured(data: Any, fresh: Any = None) -> Any:
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    if kind == "same":
        return fresh
    if kind == "array":
        return _array(fresh, *content)
    if kind == "dict":
        known = fresh if isinstance(fresh, dict) else {}
        return {(key := _poured(name)): _poured(value, known.get(key)) for name, value in content}
    if kind == "object":
        for name in vars(fresh).keys() & content.keys():  # the rest are caches, made when needed
            vars(fresh)[name] = _poured(content[name], vars(fresh)[name])
        return fresh
    alike = isinstance(fresh, list | tuple) and len(fresh) == len(content)
    parts = list(map(_poured, content, fresh if alike else [None] * len(content)))
    if kind == "list":
        return parts
    return Reading(*parts) if kind == "reading" else getattr(fresh, "_make", tuple)(parts)


def _array(fresh: Any, dtype: str, shape: list[int], text: str) -> np.ndarray:
    array = np.frombuffer(base64.b64decode(text), dtype).reshape(shape)
    if not isinstance(fresh, np.ndarray) or (array.dtype.kind not in "biuf"):
        raise ValueError
    # Compiled code may hold the fresh array's address, and trusts its size.
    if fresh.size and (fresh.shape, fresh.dtype) != (array.shape, array.dtype):
        raise ValueError
    if fresh.size and fresh.flags.writeable:
        fresh[...] = array
    return fresh if fresh.size else array.copy()
