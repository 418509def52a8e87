"""Variables of an OPC UA server, by subscription."""

import asyncio
import logging
import queue
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from polydiag._support.errors import PolydiagError, listed
from polydiag.files import library
from polydiag.service.live.samples import Item, Reading, Remark, Vocabulary
from polydiag.service.live.sources._network import TIMEOUT, Remote, Security, secret
from polydiag.service.live.sources._source import TICK, Batches, next_from

_MOST_NODES, _SERVER_QUEUE, _BATCHES_WAITING = 50_000, 1_000, 600
_REFUSALS = ("UserAccessDenied", "IdentityToken", "Certificate", "Security", "UserSignature")


class OpcUa(Remote):
    """The session has a thread of its own, so that it stays alive while the monitor works."""

    holds = True  # a server reports changes only

    def __init__(
        self, address: str, words: Vocabulary, dt: float | None, security: Security
    ) -> None:
        super().__init__(address, 4840, security)
        self._library, self._words, self._dt = library("asyncua", "opcua", "This source"), words, dt
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it would log tracebacks
        own, checked = secret("CERTIFICATE") and secret("KEY"), security != Security()
        if bool(own) != checked:
            raise PolydiagError(
                "A secure OPC UA session needs POLYDIAG_CERTIFICATE and POLYDIAG_KEY, and the "
                "server's certificate as --trust (or --insecure, to take any)."
            )
        self._encrypted = checked

    def _connected(self) -> Batches:
        out: queue.Queue[list[Item] | Exception] = queue.Queue()
        stop = threading.Event()
        thread = threading.Thread(target=self._serve, args=[out, stop], daemon=True)
        thread.start()
        try:
            while not isinstance(batch := next_from(out, []), Exception):
                yield batch
            raise batch
        finally:
            stop.set()
            thread.join(2)

    def _serve(self, out: queue.Queue[Any], stop: threading.Event) -> None:
        try:
            asyncio.run(self._session(out, stop))
        except (OSError, PolydiagError) as error:
            out.put(error)
        except (Exception, asyncio.CancelledError) as error:
            name, text = type(error).__name__, str(error) or "the connection was closed"
            if any(word in name for word in _REFUSALS) or "No matching endpoints" in text:
                remedy = "Check the credentials and the certificates."
                out.put(PolydiagError(f"the server refuses ({text}). {remedy}"))
            else:
                out.put(ConnectionError(text))

    async def _session(self, out: queue.Queue[Any], stop: threading.Event) -> None:
        host = f"[{self._host}]" if ":" in self._host else self._host
        url = f"opc.tcp://{host}:{self._port}/{self._path}"
        client = self._library.Client(url, timeout=TIMEOUT, watchdog_intervall=TIMEOUT)
        client.session_timeout = 60_000
        if self._encrypted:
            await self._secure(client)
        if user := secret("USERNAME"):
            client.set_user(user)
            client.set_password(secret("PASSWORD") or "")
        async with client:
            changes = _Changes(self._words, await self._variables(client))
            await self._subscribe(client, changes)
            out.put([Remark("connected", f"Connected to {self.name}.")])
            checked = time.monotonic()
            while not stop.is_set():
                await asyncio.sleep(TICK)
                if out.qsize() > _BATCHES_WAITING:
                    raise ConnectionError("the data come faster than they can be diagnosed")
                if batch := changes.taken():
                    out.put(batch)
                elif time.monotonic() - checked > 1:
                    await client.nodes.server_state.read_value()
                    checked = time.monotonic()

    async def _secure(self, client: Any) -> None:
        from asyncua.crypto import security_policies, uacrypto
        from cryptography import x509

        certificate, trust = secret("CERTIFICATE"), self._security.trust
        try:
            own = await uacrypto.load_certificate(certificate)
            names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
            # With the server's certificate given, only the holder of its key can answer.
            await client.set_security(
                security_policies.SecurityPolicyBasic256Sha256,
                certificate, secret("KEY"), secret("KEY_PASSWORD"), trust and str(trust),
            )  # fmt: skip
        except (ValueError, TypeError, IndexError, x509.ExtensionNotFound):
            raise PolydiagError(
                "cannot load the certificates or the key. Each must be a .pem or .der file, and "
                "POLYDIAG_CERTIFICATE must state an application URI."
            ) from None

    async def _variables(self, client: Any) -> list[Any]:
        """The node of each signal: by the id that --column gives, or else by its browse name."""
        ua, words = self._library.ua, self._words
        found: list[list[Any]] = [[] for _ in words.signals]
        for name in words.options.columns or ():
            with suppress(ua.UaError, ValueError):
                if "=" in name and (signal := words.signal(name)) is not None:
                    found[signal].append(ua.NodeId.from_string(name))
        seen = {client.nodes.server.nodeid}
        waiting = deque([] if all(found) else [client.nodes.objects.nodeid])
        while waiting and len(seen) < _MOST_NODES:
            for child in await client.get_node(waiting.popleft()).get_children_descriptions():
                node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                signal = words.signal(child.BrowseName.Name or "")
                if node not in seen and child.NodeClass == ua.NodeClass.Object:
                    waiting.append(node)
                elif node not in seen and signal is not None:
                    found[signal] += [node] * (child.NodeClass == ua.NodeClass.Variable)
                seen.add(node)
        for name, nodes in zip(words.signals, found, strict=True):
            if len(nodes) != 1:
                which = f" ({listed(node.to_string() for node in nodes)})" if nodes else ""
                raise PolydiagError(
                    f"{len(nodes) or 'no'} variables are named {name!r}{which}. Give its node, as "
                    f"in --column 'ns=2;i=7={name}'."
                )
        return [nodes[0] for nodes in found]

    async def _subscribe(self, client: Any, changes: "_Changes") -> None:
        ua, requests = self._library.ua, []
        subscription = await client.create_subscription(1000 * TICK, changes)
        for handle, node in enumerate(changes.signals, 1):
            request = ua.MonitoredItemCreateRequest(MonitoringMode=ua.MonitoringMode.Reporting)
            request.ItemToMonitor = ua.ReadValueId(node, ua.AttributeIds.Value)
            # A value written again unchanged is a sample too, where the server can say so.
            rewritten = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
            request.RequestedParameters = ua.MonitoringParameters(
                handle, 1000 * (self._dt or 0.0), rewritten, _SERVER_QUEUE, True
            )
            requests.append(request)
        answers = await subscription.create_monitored_items(requests)
        for request, answer in zip(requests, answers, strict=True):
            if isinstance(answer, ua.StatusCode):
                request.RequestedParameters.Filter = ua.MonitoringParameters().Filter
                (answer,) = await subscription.create_monitored_items([request])
            if isinstance(answer, ua.StatusCode):
                node = request.ItemToMonitor.NodeId.to_string()
                raise PolydiagError(f"cannot subscribe to {node} ({answer.name}).")


class _Changes:
    """The handler that asyncua calls."""

    def __init__(self, words: Vocabulary, nodes: list[Any]) -> None:
        self.signals = {node: signal for signal, node in enumerate(nodes)}
        self._words, self._unheard, self._ended = words, set(range(len(nodes))), False
        self._readings: list[Reading] = []
        self._remarks: list[Remark] = []

    def datachange_notification(self, node: Any, value: Any, data: Any) -> None:
        signal, change, words = self.signals[node.nodeid], data.monitored_item.Value, self._words
        try:
            number = words.value(signal, value if change.StatusCode.is_good() else None)
        except PolydiagError as error:
            number, name = float("nan"), words.signals[signal]
            self._remarks.append(Remark("bad", f"{name!r}: {error}, and is taken as missing."))
        moment = change.SourceTimestamp or change.ServerTimestamp or datetime.now(UTC)
        first = signal in self._unheard  # the value as found, however old
        self._readings.append(Reading({signal: number}, *words.time(moment), standing=first))
        self._unheard.discard(signal)

    def status_change_notification(self, status: Any) -> None:
        self._ended = True

    def taken(self) -> list[Item]:
        """In order of time, for a server sends all changes of one variable together."""
        readings = sorted(self._readings, key=lambda one: (not one.standing, one.seconds or 0))
        batch: list[Item] = [*self._remarks, *readings]
        self._readings, self._remarks = [], []
        if self._ended and not batch:
            raise ConnectionError("the server ended the subscription")
        return batch
