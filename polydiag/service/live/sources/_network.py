"""What sources on a network share: the address, credentials, and trying again."""

import os
import time
from abc import abstractmethod
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from polydiag._support.errors import PolydiagError
from polydiag.service.live.samples import Item, Remark
from polydiag.service.live.sources._source import TICK, Batches, Place, Source

TIMEOUT = 10.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 5.0


@dataclass(frozen=True)
class Security:
    """`trust` is a file of certificates to check the server against."""

    trust: Path | None = None
    insecure: bool = False


def secret(name: str) -> str | None:
    """USERNAME, PASSWORD, CERTIFICATE, KEY or KEY_PASSWORD, from the environment."""
    return os.environ.get(f"POLYDIAG_{name}") or None


class Remote(Source):
    """A connection that is made again whenever it is lost.

    A PolydiagError from `_connected` is a refusal that waiting will not mend, such as a wrong
    password. It ends the watch if there has never been a connection; later it is tried again too.
    """

    keeps_its_place = False

    def __init__(self, address: str, port: int, security: Security) -> None:
        scheme, _, rest = address.partition("://")
        server, _, self._path = rest.partition("/")
        if "@" in server:
            raise PolydiagError(
                "Others can read a command line, so leave credentials out of the address. Set "
                "POLYDIAG_USERNAME and POLYDIAG_PASSWORD in the environment."
            )
        try:
            parts = urlsplit(f"//{server}")
            self._host, self._port = parts.hostname or "", parts.port or port
            self._host.encode("idna")
        except ValueError:
            self._host = ""
        if not self._host:
            raise PolydiagError(f"The source's address must be like {scheme}://HOST:{port}/...")
        if security.trust and security.insecure:
            raise PolydiagError("--trust and --insecure contradict each other. Give one.")
        files = filter(None, [security.trust, secret("CERTIFICATE"), secret("KEY")])
        if not all(map(os.path.isfile, files)):
            raise PolydiagError("--trust, POLYDIAG_CERTIFICATE and POLYDIAG_KEY must name files.")
        self.name, self._security, self._encrypted = address, security, False

    @abstractmethod
    def _connected(self) -> Batches:
        """One connection's batches, with a remark "connected" once it stands. Raises at its end."""

    def batches(self, place: Place) -> Batches:
        yield self._cautions()
        pause, ever, said = _FIRST_PAUSE, False, ""
        while True:
            up = False
            try:
                with closing(self._connected()) as batches:
                    for batch in batches:
                        if any(isinstance(i, Remark) and i.kind == "connected" for i in batch):
                            pause, ever, up, said = _FIRST_PAUSE, True, True, ""
                        yield batch
            except (OSError, PolydiagError) as error:
                why = _without_secrets(getattr(error, "strerror", "") or str(error) or "timed out")
                if isinstance(error, PolydiagError) and not ever:
                    raise PolydiagError(f"{self.name}: {why}") from None
                if why != said:
                    kind, what = ("lost", "Lost") if up else ("waiting", "Cannot reach")
                    yield [Remark(kind, f"{what} {self.name}: {why.rstrip('.')}. Trying again.")]
                said = why
            for _ in range(round(pause / TICK)):
                time.sleep(TICK)
                yield []
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _cautions(self) -> list[Item]:
        if self._security.insecure:
            return [Remark("insecure", f"{self.name} is not checked to be the server meant.")]
        if secret("PASSWORD") and not self._encrypted:
            return [Remark("insecure", "The password goes over an unencrypted connection.")]
        return []


def _without_secrets(text: str) -> str:
    for value in filter(None, map(secret, ("PASSWORD", "KEY_PASSWORD"))):
        text = text.replace(value, "***")
    return text
