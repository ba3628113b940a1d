"""Against a real mosquitto on 127.0.0.1."""

import getpass
import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import paho.mqtt.client as mqtt
import pytest

import cgad
from cgad.config.data import DataConfig
from cgad.monitor.config import MqttConfig
from cgad.monitor.sources.mqtt import MqttSource
from cgad.monitor.state.control import stored
from cgad.monitor.state.store import Store
from tests.monitor.helpers import fetch, free_port, records, until, write_config
from tests.plants import FAULT, faulty, timed

NEW = timed(faulty())


class Broker:
    """It is made to save just before a kill, since what a broker forgets no client can get."""

    def __init__(self, program, launch, folder, access="allow_anonymous true"):
        self.port, self.clients = free_port(), []
        self.url, self._saved = f"mqtt://127.0.0.1:{self.port}", folder / "mosquitto.db"
        self._start = lambda: launch("mosquitto", program, "-c", folder / "mosquitto.conf")
        (folder / "mosquitto.conf").write_text(
            f"listener {self.port} 127.0.0.1\n{access}\nuser {getpass.getuser()}\n"
            f"persistence true\npersistence_location {folder}/\n"
        )

    def start(self):
        self.process = self._start()

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        until(listening)

    def kill(self):
        self._saved.unlink(missing_ok=True)
        self.process.send_signal(signal.SIGUSR1)
        until(self._saved.exists)
        self.process.kill()
        self.process.wait()

    def client(self, name):
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        self.clients.append(client)
        return client


@pytest.fixture
def broker(program, launch, tmp_path):
    started = Broker(program("mosquitto"), launch, tmp_path)
    started.start()
    yield started
    for client in started.clients:
        client.disconnect()
        client.loop_stop()


def publish(client, topic, payload, **options):
    until(client.is_connected)
    client.publish(topic, payload, qos=1, **options).wait_for_publish(60)


def test_a_fault_is_told_once_though_the_monitor_and_the_broker_are_killed(
    broker, launch, fast_model, tmp_path
):
    port, heard = free_port(), []
    source = {"kind": "mqtt", "url": broker.url, "topics": "plant/{entity}"}
    config = write_config(
        tmp_path,
        source=source | {"step": "1m", "wait": "2m"},
        model={"start": str(fast_model)},
        outputs={"listen": port, "mqtt": {"url": broker.url}},
    )
    plant, listener = broker.client("plant"), broker.client("listener")
    listener.on_message = lambda _, __, message: heard.append((message.topic, message.payload))
    listener.subscribe("cgad/#", 1)

    def start():
        return launch("monitor", sys.executable, "-m", "cgad", "monitor", config)

    def send(first, end):
        rows = [*range(first + 1, end, 2), *range(first, end, 2), end - 1]
        for at in sorted(rows, key=lambda at: (at - first) // 2):  # In swapped pairs; one twice.
            row = {"time": NEW.index[at].isoformat(), **NEW.iloc[at]}
            publish(plant, "plant/pump 1", json.dumps(row))

    def source_is(up):
        return f"cgad_source_up {up}.0" in fetch(f"http://127.0.0.1:{port}/metrics")[1]

    monitor = start()
    until(lambda: source_is(1))
    send(0, 100)
    until(lambda: fetch(f"http://127.0.0.1:{port}/healthz")[0] == 200)
    send(100, 160)
    monitor.kill()  # With messages that it has got and not yet stored.
    monitor.wait()
    send(160, 170)
    broker.kill()  # With messages that wait for the monitor.
    monitor = start()
    until(lambda: source_is(0))
    broker.start()
    send(170, 180)
    until(lambda: records(tmp_path, "event_open") and source_is(1))
    broker.kill()  # Under the monitor, in the middle of the event.
    until(lambda: source_is(0))
    assert fetch(f"http://127.0.0.1:{port}/healthz")[0] == 503
    broker.start()
    send(180, 300)
    until(lambda: stored(tmp_path / "m.monitor")["pump 1"][0].scored >= 298)
    until(lambda: any(b'"event_close"' in text for _, text in heard))
    until(lambda: fetch(f"http://127.0.0.1:{port}/healthz")[0] == 200)
    monitor.terminate()
    assert monitor.wait(60) == 0

    with closing(Store(tmp_path / "m.monitor")) as store:
        np.testing.assert_array_equal(store.rows("pump 1", 0, 298)[1].values, NEW[:298])
    batch = cgad.Detector.load(fast_model).score(NEW[:298]).events
    opens, closes = records(tmp_path, "event_open"), records(tmp_path, "event_close")
    assert [one["start"] for one in opens] == [event.start for event in batch]
    assert [one["end"] for one in closes] == [event.end for event in batch if not event.ongoing]
    fault = [one for one in records(tmp_path) if one.get("start") == FAULT.start]
    assert next(iter(fault[-1]["causes"])) == "flow"
    until(lambda: {json.loads(text)["id"] for _, text in heard} >= {one["id"] for one in fault})
    by_id = {one["id"]: one for one in records(tmp_path)}
    assert all(json.loads(text) == by_id[json.loads(text)["id"]] for _, text in heard)
    assert "cgad/events/pump 1" in {topic for topic, _ in heard}


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_bare_values_go_on_a_grid_and_bad_payloads_are_refused(broker, tmp_path, protocol):
    client = broker.client("plant")
    publish(client, "site/a/old", "7", retain=True)
    settings = {"topics": "site/{entity}/#", "step": "1h", "max_payload": 100, "protocol": protocol}
    config = MqttConfig(kind="mqtt", url=broker.url, **settings)
    payloads = [
        ("flow", "1"),
        ("flow", "2.5"),
        ("valve/state", "open"),
        ("motor", '{"amps": 3, "oil": {"bar": "4"}}'),
        ("level", '{"value": 5}'),
        ("large", "1" * 101),
        ("binary", b"\xff\x00"),
        ("broken", "{1"),
    ]
    store = Store(tmp_path / "store", writes=True)
    with closing(store), closing(MqttSource(config, DataConfig(), store)) as source:
        for name, payload in payloads:
            publish(client, f"site/a/{name}", payload)
        until(lambda: len(source._client.messages) == len(payloads) + 1)
        assert source.read(time.time()).rows == {}
        rows = source.read(time.time() + 3700).rows["a"]
    assert rows.times[-1] % 3_600_000_000 == 0
    assert dict(zip(rows.names, rows.values[-1], strict=True)) == {
        "flow": 2.5,
        "valve/state": "open",
        "motor/amps": 3,
        "motor/oil.bar": 4,
        "level": 5,
    }
    assert +source.refused == {"oversized": 1, "unreadable": 2}


@pytest.mark.parametrize("payload, told", [("1", 1), ('{"time": 1700000000, "value": 1}', 0)])
def test_kept_messages_without_a_time_are_told_of(broker, rig, payload, told):
    monitor, client = rig(), broker.client("plant")
    source = {"kind": "mqtt", "url": broker.url, "topics": "site/#", "step": "1s"}
    write_config(monitor.folder, source=source, outputs={"listen": None})

    def take(count):
        until(lambda: len(monitor.service._source._client.messages) >= count)
        monitor.settle()
        return sum("fall into one row" in one["text"] for one in monitor.records("notice"))

    monitor.start()
    until(lambda: monitor.service._source._client.subscribed)
    publish(client, "site/flow", payload)
    assert take(1) == 0
    monitor.stop()
    for _ in range(3):
        publish(client, "site/flow", payload)
    monitor.start()
    assert take(3) == told


def test_an_untrusted_broker_or_a_wrong_password_ends_the_start(
    program, launch, certificates, tmp_path, run_cli
):
    (certificate, key), users = certificates, tmp_path / "users"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "me", "right"], check=True)
    access = f"certfile {certificate}\nkeyfile {key}\npassword_file {users}"
    (broker := Broker(program("mosquitto"), launch, tmp_path, access)).start()
    source = {
        "kind": "mqtt",
        "url": f"mqtts://127.0.0.1:{broker.port}",
        "topics": "#",
        "step": "1s",
    }
    source |= {"username": "me", "token_file": "password"}
    trusting = {"ca_file": str(certificate)}
    for more, password, code, said in [
        ({}, "right", 2, "Cannot trust"),
        (trusting, "wrong", 2, "Turned away"),
        (trusting, "right", 0, "The monitor runs"),
    ]:
        (tmp_path / "password").write_text(password)
        config = write_config(tmp_path, source=source | more, outputs={"listen": None})
        found, _, error = run_cli("monitor", config, "--once")
        assert (found, said in error) == (code, True), error


def test_a_topic_that_the_broker_forbids_holds_up_no_other(program, launch, tmp_path, rig):
    (tmp_path / "acl").write_text("topic write cgad/events/allowed\n")
    access = f"allow_anonymous true\nacl_file {tmp_path / 'acl'}"
    (broker := Broker(program("mosquitto"), launch, tmp_path, access)).start()
    (tmp_path / "rows.csv").touch()
    monitor = rig(outputs={"mqtt": broker.url}).start()
    for entity in ("forbidden", "allowed"):
        monitor.service._emit(entity, {"type": "notice", "text": "x"})
    until(lambda: monitor.settle() or not monitor.service.status.outputs["mqtt"].pending)
    (line,) = (tmp_path / "m.monitor/rejected-mqtt.jsonl").read_text().splitlines()
    assert json.loads(line)["entity"] == "forbidden"
