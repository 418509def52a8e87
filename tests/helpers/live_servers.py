"""A real MQTT broker and a real OPC UA server on loopback, each in a process that can be killed."""

import asyncio
import json
import logging
import socket
import subprocess
import sys
from datetime import UTC, datetime, timedelta

USER, PASSWORD = "operator", "s3cret-word"
EPOCH = datetime(2024, 5, 1, tzinfo=UTC)


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


class Server:
    """This file as a script. It answers each line with one, and ends when its input does."""

    def __init__(self, *arguments):
        self._command = [sys.executable, __file__, *map(str, arguments)]

    def start(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(self._command, text=True, **pipes)
        self.send([])
        return self

    def send(self, data):
        print(json.dumps(data), file=self._process.stdin, flush=True)
        assert self._process.stdout.readline() == "done\n"

    def kill(self):
        self._process.kill()
        self._process.communicate()


def certificate(folder, name):
    """A self-signed certificate for localhost, and its key."""
    from asyncua.crypto import cert_gen
    from cryptography import x509
    from cryptography.hazmat.primitives.serialization import Encoding

    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{name}"), x509.DNSName("localhost")]
    uses = [x509.ExtendedKeyUsageOID.SERVER_AUTH, x509.ExtendedKeyUsageOID.CLIENT_AUTH]
    made = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
    (folder / f"{name}.pem").write_bytes(made.public_bytes(Encoding.PEM))
    (folder / f"{name}.key.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    return folder / f"{name}.pem", folder / f"{name}.key.pem"


async def requests():
    while line := await asyncio.to_thread(sys.stdin.readline):
        yield json.loads(line)
        print("done", flush=True)


async def broker(port, secure_port, certfile, keyfile):
    from amqtt.broker import Broker
    from amqtt.plugins.base import BaseAuthPlugin

    global Passwords

    class Passwords(BaseAuthPlugin):
        async def authenticate(self, *, session):
            return session.username is None or session.password == PASSWORD

    secure = {"ssl": True, "certfile": certfile, "keyfile": keyfile}
    listeners = {
        "default": {"type": "tcp", "bind": f"127.0.0.1:{port}"},
        "secure": {"type": "tcp", "bind": f"127.0.0.1:{secure_port}", **secure},
    }
    await Broker({"listeners": listeners, "plugins": {"__main__.Passwords": {}}}).start()
    async for _ in requests():
        pass


async def opcua(port, certfile, keyfile):
    """Writes each [name, seconds, value] that it is sent; no value is a sensor that has failed."""
    import asyncua
    from asyncua import ua
    from asyncua.crypto.permission_rules import User, UserRole

    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            return User(UserRole.User) if username is None or password == PASSWORD else None

    server = asyncua.Server(user_manager=Users())
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}/")
    await server.load_certificate(certfile)
    await server.load_private_key(keyfile)
    space = await server.register_namespace("urn:plant")
    plant = await server.nodes.objects.add_object(space, "Plant")
    nodes = {
        name: await plant.add_variable(ua.NodeId(name, space), name, 0.0)
        for name in ("u1", "y1", "Level")
    }
    async with server:
        async for changes in requests():
            for name, seconds, value in changes:
                status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if value is None else 0)
                moment = EPOCH + timedelta(seconds=seconds)
                change = ua.DataValue(ua.Variant(value or 0.0), status, SourceTimestamp=moment)
                await server.write_attribute_value(nodes[name].nodeid, change)


if __name__ == "__main__":
    logging.disable()
    asyncio.run({"broker": broker, "opcua": opcua}[sys.argv[1]](*sys.argv[2:]))
