"""The real daemon against a real mosquitto."""

import json
import re
import signal
import socket
import sqlite3
import time
from contextlib import closing

import pytest

from governor.devices.mqtt.payloads import read_activity, says_offline
from governor.export.announcements import saved_kwh
from tests.support.daemon import fetch
from tests.support.project import need, sh, wait_for

CONFIG = "homeassistant/device/governor_nas_d/config"
STATE, SWITCH = "governor/nas/d/state", "governor/nas/d/keep_awake/set"
STATUS = "governor/nas/status"


def device(keys="", timeout_s=0.1):
    return f"""[devices.d]\nkind = "mqtt"\nprofile = "ski"\nmode = "control"
        policy = "timeout:{timeout_s}"\nactivity_topic = "use"\ncommand_topic = "set"
        payloads.sleep = "OFF"\nwake_payload = "ON"\n{keys}\n"""


@pytest.fixture
def client(mosquitto):
    mosquitto.start()
    return mosquitto.client()


def say(daemon, client, payload, activity):
    """Again and again, since the daemon may not have subscribed yet."""
    wait_for(lambda: client.send("use", payload) or daemon.status()["activity"] == activity)


@pytest.mark.parametrize(
    ("payload", "field", "above", "expected"),
    [
        (b" Busy\n", None, None, "busy"),
        (b"FALSE", None, None, "idle"),
        (b'"off"', None, None, "idle"),
        (b"1", None, None, "busy"),
        (b"3.5", None, 3, "busy"),
        (b'{"Time":"x","ENERGY":{"Power":2}}', "ENERGY.Power", 3, "idle"),
        (b'{"ENERGY":{"Power":[0,40]}}', "ENERGY.Power.1", 3, "busy"),
        (b'{"params":{"switch:0":{"apower":"9.1"}}}', "params.switch:0.apower", 3, "busy"),
        (b'{"occupancy":true}', "occupancy", None, "busy"),
        (b'{"power":null}', "power", 3, "unknown"),
        (b"unavailable", "power", 3, "unknown"),
        (b'{"power":NaN}', "power", 3, "malformed"),
        (b'{"power":false}', "power", 3, "malformed"),
        (b'{"state":"ON"}', "power", 3, "absent"),
        (b'{"ENERGY":{"Power":[0,40]}}', "ENERGY.Power", 3, "busy"),
        (b"12", "power", 3, "malformed"),
        (b"[" * 60_000, "power", 3, "malformed"),
        (b"\xff\xfe", None, None, "malformed"),
        (b"", None, None, "malformed"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_a_payload_says(payload, field, above, expected):
    assert read_activity(payload, field, above) == expected


def test_what_availability_says():
    assert all(map(says_offline, [b"Offline", b"false", b'{"state":"offline"}']))
    assert not any(map(says_offline, [b"Online", b"true", b'{"state":"online"}']))


def test_a_plug_is_switched_by_its_watts_and_no_command_is_retained(daemon, mosquitto, client):
    daemon.start(mosquitto.toml + device('activity_field = "ENERGY.Power"\nbusy_above = 5'))
    say(daemon, client, '{"ENERGY":{"Power":2}}', "idle")
    daemon.until(state="sleep")
    late = mosquitto.client()
    say(daemon, client, '{"ENERGY":{"Power":90}}', "busy")
    wait_for(lambda: late.heard("set"))
    assert (wait_for(lambda: client.heard("set")[1:]), late.heard("set")) == (["ON"], ["ON"])


def test_after_a_broker_restart_everything_is_subscribed_and_published_again(
    daemon, mosquitto, client
):
    daemon.start(mosquitto.toml + device(timeout_s=1.5))
    say(daemon, client, "idle", "idle")
    mosquitto.stop()
    assert "no link" in daemon.until(up=False)["problem"]
    time.sleep(1.6)
    mosquitto.start()
    client = mosquitto.client()
    wait_for(lambda: client.heard(CONFIG) and client.heard(STATE) and client.heard(STATUS))
    say(daemon, client, "busy", "busy")
    assert (client.heard("set"), daemon.status()["periods"]) == ([], 0)


def test_with_the_broker_down_it_starts_and_governs_the_rest(daemon, mosquitto):
    daemon.start(mosquitto.toml + device() + '[devices.other]\nkind = "simulated"\nspeed = 1e4')
    wait_for(lambda: daemon.status("other")["spin_ups"])
    assert len(daemon.logged("no link to the broker")) == 1
    mosquitto.start()
    say(daemon, mosquitto.client(), "busy", "busy")


@pytest.mark.parametrize("fault", ["silent", "offline"])
def test_a_sensor_that_is_gone_means_no_step_and_nothing_learned(daemon, mosquitto, client, fault):
    keys = "silent_after_s = 0.5" if fault == "silent" else 'availability_topic = "lwt"'
    daemon.start("poll_interval_s = 0.05\n" + mosquitto.toml + device(keys, timeout_s=1.5))
    say(daemon, client, "idle", "idle")
    wait_for(lambda: client.send("lwt", "Offline") or not daemon.status()["up"])
    time.sleep(1.6)
    client.send("lwt", "Online")
    say(daemon, client, "busy", "busy")
    assert (client.heard("set"), daemon.status()["periods"]) == ([], 0)


def test_bad_payloads_and_floods_are_counted_and_dropped(daemon, mosquitto, client):
    daemon.start(mosquitto.toml + device(timeout_s=600))
    say(daemon, client, "idle", "idle")
    client.send("use", "perhaps")
    client.send("use", "busy" + " " * 1_000_000)
    wait_for(lambda: daemon.metrics()("messages_dropped_total", reason="too_large"))
    assert daemon.metrics()("messages_dropped_total", reason="malformed") == 1
    assert daemon.status()["activity"] == "idle"
    for _ in range(5_000):
        client.send("use", "idle", wait=False)
    client.send("use", "busy")
    daemon.until(activity="busy")
    assert daemon.metrics()("messages_dropped_total", reason="flood") > 0
    assert len(daemon.log.splitlines()) < 9


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_its_end_is_announced_and_a_restart_resets_no_meter(daemon, mosquitto, client, ending):
    fast = '[devices.d]\nkind = "simulated"\nspeed = 1e5\nworkload = "bursts"\nseed = 1\n'
    daemon.start(mosquitto.toml + fast)
    wait_for(lambda: client.heard(STATE) and json.loads(client.heard(STATE)[-1])["spin_ups"] > 5)
    before = json.loads(client.heard(STATE)[-1])
    daemon.stop(ending)
    wait_for(lambda: client.heard(STATUS) == ["online", "offline"])
    late = mosquitto.client(STATUS)
    assert wait_for(lambda: late.heard(STATUS)) == ["offline"]
    client.messages.clear()
    daemon.start(mosquitto.toml + fast.replace("1e5", "1"))
    after = json.loads(wait_for(lambda: client.heard(STATE))[0])
    assert after["spin_ups"] >= before["spin_ups"]
    assert after["saved_kwh"] >= 0.99 * before["saved_kwh"] > 0


def test_discovery_follows_home_assistants_rules(daemon, mosquitto, client):
    odd = '[devices."a/b #+"]\nkind = "simulated"\n[devices."a b/+#"]\nkind = "simulated"\n'
    daemon.start(mosquitto.toml + device() + odd)
    configs = lambda: {m.topic: m.payload for m in client.messages if m.topic.endswith("/config")}  # noqa: E731
    wait_for(lambda: len(configs()) == 3)
    assert all(re.fullmatch(r"homeassistant/device/[\w-]+/config", topic) for topic in configs())
    config = json.loads(configs()[CONFIG])
    parts = config["components"]
    assert (config["device"]["identifiers"], config["origin"]) == (
        ["governor_nas_d"],
        {"name": "governor"},
    )
    assert len({part["unique_id"] for part in parts.values()}) == 8
    assert (parts["state"]["device_class"], parts["state"]["options"]) == (
        "enum",
        ["active", "sleep"],
    )
    energy = [
        parts["energy_saved"][key] for key in ("device_class", "state_class", "unit_of_measurement")
    ]
    assert energy == ["energy", "total", "kWh"]
    assert (parts["keep_awake"]["platform"], parts["keep_awake"]["command_topic"]) == (
        "switch",
        SWITCH,
    )
    assert b"object_id" not in configs()[CONFIG]
    fields = {re.search(r"value_json\.(\w+)", part["value_template"])[1] for part in parts.values()}
    assert fields | {"mode"} == json.loads(client.heard(STATE)[0]).keys()
    late = mosquitto.client(CONFIG)
    assert wait_for(lambda: late.messages)[0].retain

    wait_for(lambda: client.send("homeassistant/status", "online") or client.heard(CONFIG)[1:])
    daemon.reload(mosquitto.toml + odd)
    wait_for(lambda: client.heard(CONFIG)[-1] == "")


def test_the_switch_works_but_a_retained_command_is_ignored(daemon, mosquitto, client):
    client.send(SWITCH, "ON", retain=True)
    daemon.start(mosquitto.toml + device())
    wait_for(lambda: client.heard(CONFIG))
    say(daemon, client, "idle", "idle")
    assert daemon.until(state="sleep")["keep_awake"] is False
    say(daemon, client, "busy", "busy")
    client.send(SWITCH, "ON")
    wait_for(lambda: json.loads(client.heard(STATE)[-1])["keep_awake"] == "ON")
    say(daemon, client, "idle", "idle")
    wait_for(lambda: "Kept awake: the keep-awake switch is on" in daemon.status()["reason"])
    client.send(SWITCH, "OFF")
    daemon.until(state="sleep")


@pytest.mark.parametrize("source", ["file", "environment", "wrong"])
def test_a_password_is_used_and_never_shown(daemon, mosquitto, source):
    sh(need("mosquitto_passwd"), "-c", "-b", mosquitto.folder / "users", "gov", "s3cret é")
    mosquitto.start("password_file users")
    (daemon.folder / "secret").write_text("s3cret é\r\n" if source == "file" else "s3cret")
    key = 'password_env = "SECRET"' if source == "environment" else 'password_file = "secret"'
    text = f'log_level = "debug"\n{mosquitto.toml}username = "gov"\n{key}\n{device()}'
    daemon.start(text, env={"SECRET": "s3cret é"})
    wait_for(
        lambda: daemon.logged(
            "no link to the broker" if source == "wrong" else "connected to the broker"
        )
    )
    assert "s3cret" not in daemon.log + fetch(f"{daemon.url}/api/status") + daemon.metrics().text


@pytest.mark.parametrize(
    ("name", "keys", "error"),
    [
        ("IP:127.0.0.1", 'ca_file = "../mosquitto/cert"', None),
        ("IP:127.0.0.1", "tls = true", "CERTIFICATE_VERIFY_FAILED"),
        ("DNS:other.invalid", 'ca_file = "../mosquitto/cert"', "mismatch"),
    ],
    ids=["trusted", "unknown authority", "wrong name"],
)
def test_tls_verifies_the_broker(daemon, mosquitto, name, keys, error):
    request = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -keyout key -out cert"
    sh(need("openssl"), *request.split(), "-addext", f"subjectAltName={name}", cwd=mosquitto.folder)
    mosquitto.start("allow_anonymous true\ncertfile cert\nkeyfile key")
    daemon.start(f"{mosquitto.toml}{keys}\n{device()}")
    first = wait_for(lambda: daemon.logged("connected to the broker", "no link to the broker"))[0]
    assert error in first["error"] if error else "error" not in first


def test_a_reload_does_not_bring_back_a_retained_reading(daemon, mosquitto, client):
    client.send("use", "idle", retain=True)
    daemon.start(mosquitto.toml + device(timeout_s=600))
    say(daemon, client, "busy", "busy")
    daemon.reload(mosquitto.toml + device())
    assert daemon.until(up=True)["activity"] == "busy"


def test_a_device_left_asleep_is_still_woken_after_a_spell_of_observing(daemon, mosquitto, client):
    daemon.start(mosquitto.toml + device())
    say(daemon, client, "idle", "idle")
    daemon.until(state="sleep")
    daemon.reload(mosquitto.toml + device().replace("control", "observe"))
    daemon.reload(mosquitto.toml + device())
    say(daemon, client, "busy", "busy")
    assert wait_for(lambda: client.heard("set")[1:]) == ["ON"]


def test_a_device_switched_on_by_hand_is_noticed(live_rig, mosquitto, client, monkeypatch):
    monkeypatch.setattr("governor.devices.mqtt.sensor.SETTLE_S", 0)
    live_rig.start(mosquitto.toml + device("busy_above = 35\nawake_above = 10"))
    live_rig.until(lambda: client.send("use", "0.4") or live_rig.status()["state"] == "sleep")
    client.send("use", "28")
    live_rig.until(lambda: live_rig.status()["state"] == "active")
    assert live_rig.status()["plan"][0]["guard"]["reason"] == "woken"
    live_rig.stop()


def test_offline_is_forgotten_with_the_broker_that_said_it(daemon, mosquitto, client):
    client.send("lwt", "offline", retain=True)
    daemon.start(mosquitto.toml + device('availability_topic = "lwt"'))
    daemon.until(problem="the sensor is unavailable")
    assert json.loads(wait_for(lambda: client.heard(STATE))[-1])["state"] is None
    mosquitto.stop()
    mosquitto.start()
    say(daemon, mosquitto.client(), "idle", "idle")


def test_a_device_removed_while_stopped_leaves_home_assistant_once(daemon, mosquitto, client):
    daemon.start(mosquitto.toml + device())
    wait_for(lambda: client.heard(CONFIG))
    for name in ("other", "third"):
        daemon.stop()
        daemon.start(mosquitto.toml + device().replace("devices.d", f"devices.{name}"))
        wait_for(lambda name=name: client.heard(CONFIG.replace("_d/", f"_{name}/")))
        assert client.heard(CONFIG)[1:] == [""]


def test_the_node_is_remembered_and_an_old_one_is_cleared(live_rig, mosquitto, client, monkeypatch):
    def run(host, keys=""):
        monkeypatch.setattr(socket, "gethostname", lambda: host)
        client.messages.clear()
        live_rig.start(f'[mqtt]\nport = {mosquitto.port}\n{keys}\n[devices.d]\nkind = "simulated"')
        live_rig.until(lambda: any("/config" in m.topic and m.payload for m in client.messages))
        live_rig.stop()
        return {m.topic.split("_")[1]: bool(m.payload) for m in client.messages if "_" in m.topic}

    assert run("first") == run("second") == {"first": True}
    assert run("second", 'node = "nas"') == {"first": False, "nas": True}
    assert run("third") == {"nas": True}


def test_an_authority_made_as_mosquittos_manual_says_is_trusted(daemon, mosquitto):
    """It has no keyUsage, which Python 3.13 asks for unless it is told not to."""
    (mosquitto.folder / "names").write_text("subjectAltName=IP:127.0.0.1")
    for command in (
        "req -new -x509 -nodes -days 1 -extensions v3_ca -subj /CN=ca -keyout ca.key -out ca",
        "req -new -nodes -subj /CN=broker -keyout key -out request",
        "x509 -req -in request -CA ca -CAkey ca.key -CAcreateserial -extfile names -out cert",
    ):
        sh(need("openssl"), *command.split(), cwd=mosquitto.folder)
    mosquitto.start("allow_anonymous true\ncertfile cert\nkeyfile key")
    daemon.start(f'{mosquitto.toml}ca_file = "../mosquitto/ca"\n{device()}')
    first = wait_for(lambda: daemon.logged("connected to the broker", "no link to the broker"))[0]
    assert "error" not in first


def test_a_store_of_the_first_release_finds_its_node_by_its_meters(live_rig, mosquitto, client):
    live_rig.start('[devices.d]\nkind = "simulated"\nspeed = 1e6')
    live_rig.until(lambda: live_rig.status()["saved_joules"]["always_on"] > 1e6)
    live_rig.stop()
    with closing(sqlite3.connect(live_rig.folder / "state/governor.db")) as db, db:
        db.execute("UPDATE devices SET saved = json_remove(saved, '$.first_meters')")
        (saved,) = db.execute("SELECT saved FROM devices").fetchone()
    kwh = saved_kwh(json.loads(saved)["lifetime"]["simulated"])
    for node, status, its_kwh in (
        ("older", "offline", kwh / 2),
        ("last", "offline", kwh - 1e-4),
        ("twin", "online", kwh),
    ):
        client.send(f"governor/{node}/status", status, retain=True)
        client.send(f"governor/{node}/d/state", json.dumps({"saved_kwh": its_kwh}), retain=True)
    live_rig.start(f'[mqtt]\nport = {mosquitto.port}\n[devices.d]\nkind = "simulated"')
    live_rig.until(lambda: any("/config" in m.topic for m in client.messages))
    live_rig.stop()
    assert {m.topic for m in client.messages if "/config" in m.topic} == {
        CONFIG.replace("nas", "last")
    }


@pytest.mark.parametrize("birth", ["homeassistant/status", "ha/status"])
def test_under_another_prefix_either_birth_topic_has_it_announce_again(
    daemon, mosquitto, client, birth
):
    config = CONFIG.replace("homeassistant", "ha")
    daemon.start(f'{mosquitto.toml}\ndiscovery_prefix = "ha"\n{device()}')
    wait_for(lambda: client.heard(config))
    wait_for(lambda: client.send(birth, "online") or client.heard(config)[1:])
