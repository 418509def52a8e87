"""The source that an address names."""

import re
from pathlib import Path

from polydiag._support.errors import PolydiagError, require_known
from polydiag.service.live.samples import Vocabulary
from polydiag.service.live.sources._files import GrowingFile, Pipe
from polydiag.service.live.sources._mqtt import Mqtt
from polydiag.service.live.sources._network import Security
from polydiag.service.live.sources._opcua import OpcUa
from polydiag.service.live.sources._source import Source


def source_at(
    address: str, words: Vocabulary, dt: float | None, security: Security, state: Path | None
) -> Source:
    found = re.match(r"([a-zA-Z][\w.+-]+)://", address)
    scheme = found[1].lower() if found else ""
    require_known([scheme] if found else [], ["mqtt", "mqtts", "opc.tcp"], "kind of source")
    if scheme == "opc.tcp":
        return OpcUa(address, words, dt, security)
    if security != Security() and scheme != "mqtts":
        raise PolydiagError("--trust and --insecure are for mqtts:// and opc.tcp:// sources.")
    if scheme:
        return Mqtt(address, words, security, state)
    path = Path(address)
    if address != "-" and (path.is_dir() or not path.parent.is_dir()):
        raise PolydiagError(f"{address} is no file, nor in a folder where one could appear.")
    if address == "-" or (path.exists() and not path.is_file()):
        return Pipe(None if address == "-" else path, words)
    return GrowingFile(path, words)
