"""Messages from an MQTT broker: JSON objects of signals, or a topic for each signal."""

import hashlib
import json
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from polydiag._support.errors import PolydiagError
from polydiag.files import library
from polydiag.service.live.samples import Item, Reading, Remark, Vocabulary
from polydiag.service.live.sources._network import TIMEOUT, Remote, Security, secret
from polydiag.service.live.sources._source import MAX_BYTES, TICK, Batches

_KEEP_ALIVE = 30
_UNTIMED = "Messages have no time, so they are taken in order, as one sample after another."
_REFUSED_CREDENTIALS = (134, 135)


class Mqtt(Remote):
    def __init__(
        self, address: str, words: Vocabulary, security: Security, state: Path | None
    ) -> None:
        encrypted = address.lower().startswith("mqtts")
        super().__init__(address, 8883 if encrypted else 1883, security)
        self._paho, self._words = library("paho.mqtt.client", "mqtt", "This source"), words
        self._topic, self._encrypted = self._path or "#", encrypted
        *levels, last = self._topic.split("/")
        if "#" in levels or any(len(level) > 1 and {*level} & {*"+#"} for level in [*levels, last]):
            raise PolydiagError(f"In the topic {self._topic!r}, + and a last # must stand alone.")
        self._tls = _tls(security) if encrypted else None
        # Under a lasting name the broker keeps, for a watch that restarts, what it has missed.
        own = state and repr([socket.gethostname(), str(state.resolve()), address])
        self._session = f"polydiag{hashlib.sha256(own.encode()).hexdigest()[:15]}" if own else ""
        self._said: set[str] = set()

    def _connected(self) -> Batches:
        paho, items, ended = self._paho, list[Item](), list[Exception]()

        def connected(client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
            if not reason.is_failure:
                client.subscribe(self._topic, qos=1)
            elif reason.value in _REFUSED_CREDENTIALS:
                remedy = "Check POLYDIAG_USERNAME and POLYDIAG_PASSWORD."
                ended.append(PolydiagError(f"the broker refuses ({reason}). {remedy}"))
            else:
                ended.append(ConnectionError(str(reason)))

        def subscribed(client: Any, _: Any, number: int, reasons: Any, properties: Any) -> None:
            if reasons[0].is_failure:
                ended.append(PolydiagError(f"the broker refuses the topic {self._topic!r}."))
            else:
                items.append(Remark("connected", f"Connected to {self.name}."))

        client = paho.Client(paho.CallbackAPIVersion.VERSION2, self._session, not self._session)
        client.on_connect, client.on_subscribe = connected, subscribed
        client.on_message = lambda client, _, message: items.extend(self._items(message))
        client.connect_timeout = TIMEOUT
        client.username_pw_set(secret("USERNAME"), secret("PASSWORD"))
        if self._tls:
            client.tls_set_context(self._tls)
        try:
            client.connect(self._host, self._port, _KEEP_ALIVE)
            while not ended:
                due, status = time.monotonic() + TICK, client.loop(TICK)
                while not status and items and (left := due - time.monotonic()) > 0:
                    status = client.loop(left)
                ended += [ConnectionError(paho.error_string(status))] * bool(status)
                batch, items[:] = items[:], []
                yield batch
            raise ended[0]
        except ssl.SSLCertVerificationError as error:
            raise PolydiagError(
                f"its certificate does not verify ({error.verify_message}). Name the file of the "
                "authority that issued it with --trust."
            ) from None
        finally:
            with suppress(OSError):
                client.disconnect()

    def _items(self, message: Any) -> Iterator[Item]:
        topic = "?"
        try:
            topic = message.topic
            if len(message.payload) > MAX_BYTES:
                raise PolydiagError(f"it is longer than {MAX_BYTES >> 20} MB")
            content = text = message.payload.decode("utf-8-sig", "replace")
            with suppress(ValueError):
                content = json.loads(text)
            parts = content if isinstance(content, list) else [content]
            for reading in [self._reading(topic, part) for part in parts]:
                if not reading.values:
                    yield from self._once("unused", f"Messages as on {topic!r} name no signal.")
                elif message.retain:  # of any age, so it is a sample only if it says its time
                    yield reading._replace(standing=True)
                    yield from [reading] * (reading.seconds is not None)
                else:
                    if reading.seconds is None:
                        yield from self._once("untimed", _UNTIMED)
                    yield reading
        except (PolydiagError, RecursionError, UnicodeDecodeError) as error:
            yield Remark("bad", f"A message on {topic!r:.100} is skipped: {error}.")

    def _reading(self, topic: str, content: Any) -> Reading:
        words, fields = self._words, content if isinstance(content, dict) else {"value": content}
        if isinstance(fields.get("values"), dict):
            fields = fields | fields["values"]
        named = [(words.signal(key), value) for key, value in fields.items()]
        for name in (topic, topic.rpartition("/")[2]) if "value" in fields else ():
            named.append((words.signal(name), fields["value"]))
        values = {k: words.value(k, value) for k, value in named if k is not None}
        if not values and isinstance(content, str) and not {*self._topic} & {*"+#"}:
            raise PolydiagError(f"{content!r:.40} is not JSON")
        key = words.time_name(list(fields)) or ("ts" if words.options.time is None else None)
        if values and key and key in fields:
            return Reading(values, *words.time(fields[key], key))
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        return Reading(values, None, now, arrived=time.monotonic())

    def _once(self, kind: str, text: str) -> Iterator[Remark]:
        if kind not in self._said:
            self._said.add(kind)
            yield Remark(kind, text)


def _tls(security: Security) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=security.trust)
        if certificate := secret("CERTIFICATE"):
            context.load_cert_chain(certificate, secret("KEY"), secret("KEY_PASSWORD") or "")
    except OSError as error:
        raise PolydiagError(
            f"Cannot load the certificates or the key ({error.strerror}). They must be PEM files."
        ) from None
    if security.insecure:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
