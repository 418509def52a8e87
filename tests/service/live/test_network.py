"""Watching a real broker and a real OPC UA server, which are killed and started again."""

import json
from datetime import datetime

import pytest
from live_servers import EPOCH, PASSWORD, USER, Server, certificate, free_ports
from watching import diagnoser, expected, log, story, watching

from polydiag import PolydiagError
from polydiag.service.live import Watch

pytest.importorskip("amqtt")
pytest.importorskip("asyncua")
publish = pytest.importorskip("paho.mqtt.publish")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    return {name: certificate(folder, name) for name in ("server", "client")}


@pytest.fixture(scope="module")
def broker(keys):
    ports = free_ports(2)
    server = Server("broker", *ports, *keys["server"]).start()
    server.port, server.secure_port = ports
    yield server
    server.kill()


@pytest.fixture(scope="module")
def plant(keys):
    (port,) = free_ports(1)
    server = Server("opcua", port, *keys["server"]).start()
    server.address = f"opc.tcp://127.0.0.1:{port}"
    yield server
    server.kill()


def send(broker, messages):
    texts = [(topic, m if isinstance(m, str) else json.dumps(m), 1) for topic, m in messages]
    publish.multiple(texts, "127.0.0.1", broker.port)


def cells(table):
    records = table.to_dict("records")
    return [(name, row["time"], row[name]) for row in records for name in ("u1", "y1", "y2")]


def log_in(monkeypatch, password):
    monkeypatch.setenv("POLYDIAG_USERNAME", USER)
    monkeypatch.setenv("POLYDIAG_PASSWORD", password)


def refusal(address, **options):
    with pytest.raises(PolydiagError) as caught, watching(address, **options) as seen:
        seen.wait_for("connected")
    return str(caught.value)


def test_a_broker_is_followed_through_its_death(broker):
    with watching(f"mqtt://127.0.0.1:{broker.port}/plant/#", wait=5.0) as seen:
        seen.wait_for("connected")
        rows = [("plant/all", row) for row in log()[:280].to_dict("records")]
        send(broker, [("plant/y1", "{broken"), ("plant/other", 1), *rows])
        seen.wait_for_samples(280)
        broker.kill()
        seen.wait_for("lost")
        broker.start()
        seen.wait_for("connected", 2)
        later = cells(log()[350:450])
        send(broker, [(f"plant/{name}", {"value": v, "time": t}) for name, t, v in later])
        send(broker, [("plant/all", log()[450:].to_dict("records"))])
        seen.wait_for_samples(600)
    assert story(seen) == expected()
    assert "'plant/y1'" in seen.text("bad") and "70 sample(s) are missing" in seen.text("gap")


def test_the_broker_keeps_what_a_restarting_watch_would_miss(broker, tmp_path):
    address, state = f"mqtt://127.0.0.1:{broker.port}/kept", tmp_path / "state.json"
    with watching(address, state=state) as first:
        first.wait_for("connected")
        send(broker, [("kept", log()[:150].to_dict("records"))])
        first.wait_for_samples(150)
    send(broker, [("kept", log()[150:].to_dict("records"))])
    with watching(address, state=state) as second:
        second.wait_for_samples(600)
    assert story(first + second) == expected() and "gap" not in second.kinds()


def test_tls_verifies_and_credentials_are_never_shown(broker, keys, monkeypatch):
    address, trust = f"mqtts://localhost:{broker.secure_port}/safe", keys["server"][0]
    assert "does not verify" in refusal(address)
    assert "does not verify" in refusal(address, trust=keys["client"][0])
    assert "does not verify" in refusal(address.replace("localhost", "127.0.0.1"), trust=trust)
    log_in(monkeypatch, "wrong-word")
    assert "POLYDIAG_PASSWORD" in (text := refusal(address, trust=trust)) and "wrong-" not in text
    log_in(monkeypatch, PASSWORD)
    for options in ({"trust": trust}, {"insecure": True}):
        with watching(address, **options) as seen:
            seen.wait_for("connected")
            send(broker, [("safe", log()[:110].drop(columns="time").to_dict("records"))])
            seen.wait_for("open")
        assert PASSWORD not in repr(seen) and ("insecure" in seen.kinds()) == (
            "insecure" in options
        )
    with pytest.raises(PolydiagError, match="POLYDIAG_USERNAME") as caught:
        Watch(diagnoser(), address.replace("//", f"//{USER}:{PASSWORD}@"))
    assert PASSWORD not in str(caught.value)


def write(plant, table):
    plant.send([[name.replace("y2", "Level"), t, value] for name, t, value in cells(table)])


def test_an_opcua_server_is_followed_through_its_death(plant):
    with watching(plant.address, log_options={"columns": {"Level": "y2"}}, wait=5.0) as seen:
        seen.wait_for("connected")
        write(plant, log()[:280])
        seen.wait_for_samples(280)
        plant.kill()
        seen.wait_for("lost")
        plant.start()
        seen.wait_for("connected", 2)
        write(plant, log()[350:])
        write(plant, log()[:120].assign(time=log().time + 60, y1=None))
        seen.wait_until(lambda: "No value of 'y1' for" in seen.text("missing"))

    def seconds(label):
        return (datetime.fromisoformat(label) - EPOCH).total_seconds()

    found = [(*step[:2], *map(seconds, step[2:])) for step in story(seen)]
    assert found[: len(expected())] == expected()
    assert "70 sample(s) are missing" in seen.text("gap")


def test_opcua_nodes_credentials_and_certificates(plant, keys, monkeypatch):
    assert "no variables are named 'y2'" in refusal(plant.address)
    unknown = {"columns": {"ns=2;s=Absent": "y2"}}
    assert "BadNodeIdUnknown" in refusal(plant.address, log_options=unknown)
    for name, path in zip(("CERTIFICATE", "KEY"), keys["client"], strict=True):
        monkeypatch.setenv(f"POLYDIAG_{name}", str(path))
    assert "--trust" in refusal(plant.address)
    options = {"log_options": {"columns": {"ns=2;s=Level": "y2"}}, "trust": keys["server"][0]}
    log_in(monkeypatch, "wrong-word")
    assert "refuses" in refusal(plant.address, **options)
    log_in(monkeypatch, PASSWORD)
    with watching(plant.address, **options | {"trust": keys["client"][0]}) as seen:
        seen.wait_for("waiting")
    assert "connected" not in seen.kinds()
    with watching(plant.address, **options) as seen:
        seen.wait_for("connected")
        write(plant, log()[:110])
        seen.wait_for("open")
    assert PASSWORD not in repr(seen)
