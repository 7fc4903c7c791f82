"""Power is cut only to a device that is idle now, and only a confirmed cut is believed."""

import json
import signal
import socket
import threading
from contextlib import suppress

import pytest

from governor import InputError
from governor.devices.machine import Gap
from governor.devices.mqtt import link, settings
from governor.devices.mqtt import plug as plugs
from governor.setup.check import findings
from governor.store.reading import read_memories
from tests.support.plugs import (
    ELECTRICAL,
    METERING,
    CataloguedZigbee,
    FirstShelly,
    Shelly,
    Tasmota,
    TasmotaWithChannels,
    Zigbee2Mqtt,
)

OWN_TOPICS = 'activity_topic = "use"\ncommand_topic = "set"\npayloads.sleep = "OFF"'


def table(keys, timeout_s=0.6, mode="control", profile='profile = "ski"'):
    return f"""[devices.d]\nkind = "mqtt"\n{profile}\nmode = "{mode}"
        policy = "timeout:{timeout_s}"\nbusy_above = 35\n{keys}\n"""


@pytest.fixture
def rig(live_rig, monkeypatch):
    monkeypatch.setattr(plugs, "ANSWER_S", 1.0)
    monkeypatch.setattr(plugs, "OVERTAKEN_S", 0.3)
    yield live_rig
    if live_rig.service:
        live_rig.stop()


@pytest.fixture
def client(mosquitto):
    mosquitto.start()
    return mosquitto.client()


@pytest.fixture(params=[Tasmota, Zigbee2Mqtt, Shelly, FirstShelly])
def plug(request, client):
    return request.param(client)


def until(rig, **wanted):
    rig.until(lambda: wanted.items() <= rig.status().items(), 10)
    return rig.status()


def test_a_quiet_plug_is_asked_switched_off_and_can_be_woken(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys + "\nawake_above = 10"))
    until(rig, state="sleep", evidence="answer")
    for _ in range(3):
        plug.chatter()
        plug.report()
        rig.wait(0.1)
    assert (plug.switched, rig.status()["state"], rig.status()["problem"]) == (
        [False],
        "sleep",
        None,
    )
    assert rig.metrics()("messages_dropped_total") == 0
    assert rig.call(rig.service.runners["d"].wake()) is None
    assert (plug.switched, rig.status()["state"]) == ([False, True], "active")


def test_a_device_that_came_into_use_since_its_last_report_keeps_its_power(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=1))
    until(rig, activity="idle")
    plug.watts = 90
    until(rig, activity="busy")
    assert plug.switched == []


def test_no_answer_no_step(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=1))
    until(rig, activity="idle")
    plug.answers = False
    rig.until(lambda: plug.chatter() or "does not answer" in rig.status()["reason"], 10)
    assert (plug.switched, rig.status()["spin_ups"]) == ([], 0)


def test_a_relay_that_stays_on_earns_nothing_and_a_late_off_is_noticed(rig, mosquitto, plug):
    plug.obeys = False
    rig.start(mosquitto.toml + table(plug.keys))
    status = until(rig, problem="the plug has not confirmed that it is off")
    assert (status["state"], status["saved_joules"]["always_on"]) == ("active", 0)
    plug.press(False)
    assert until(rig, state="sleep", problem=None)["spin_ups"] == 1


def test_whoever_switches_it_on_gets_a_whole_period(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=1))
    until(rig, state="sleep")
    plug.press(True)
    status = until(rig, state="active", activity="idle")
    assert (status["periods"], status["plan"][0]["guard"], plug.switched) == (1, None, [False])


def test_a_cut_that_crosses_with_a_use_is_undone(rig, mosquitto, plug):
    def press(is_on, press=plug.press):
        if not is_on:
            plug.watts = 90
            plug.report()
        press(is_on)

    plug.press = press
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: plug.switched == [False, True], 10)
    rig.until(lambda: "is on again" in (rig.status()["problem"] or ""), 10)
    assert rig.status()["state"] == "active"


def test_what_is_switched_off_by_hand_earns_nothing_and_stays_off(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=600))
    until(rig, activity="idle")
    plug.press(False)
    before = until(rig, state="sleep")["estimated_joules"]
    rig.wait(0.3)
    assert (rig.status()["estimated_joules"], rig.status()["spin_ups"]) == (before, 0)
    assert rig.call(rig.service.runners["d"].wake()) is None
    assert until(rig, state="active", activity="idle")["plan"]
    assert plug.switched == [True]


def test_remembered_watts_are_not_taken_for_zigbee2mqtts_answer(rig, mosquitto, client):
    def answer_late():
        plug.repeat(20)
        threading.Timer(0.1, Zigbee2Mqtt.report, [plug]).start()

    plug = Zigbee2Mqtt(client)
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=1))
    until(rig, activity="idle")
    plug.watts, plug.report = 90, answer_late
    until(rig, activity="busy")
    assert plug.switched == []


def test_retained_watts_switch_nothing_on(rig, mosquitto, client):
    plug = Tasmota(client)
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    rig.stop()
    client.send("tele/amp/SENSOR", '{"ENERGY":{"Power":90}}', retain=True)
    rig.start()
    until(rig, state="sleep", evidence="answer")
    assert plug.switched == [False]


def test_a_wrong_topic_is_named(rig, mosquitto):
    mosquitto.start()
    rig.start(mosquitto.toml + table(Tasmota.keys))
    until(rig, problem="the plug cannot be asked: nobody listens to cmnd/amp/Status")


def test_a_word_beside_the_watts_is_no_relay(rig, mosquitto, client):
    rig.start(mosquitto.toml + table(f'{OWN_TOPICS}\nactivity_field = "power"', timeout_s=600))
    for payload, activity in (
        ('{"power":8,"state":"idle"}', "idle"),
        ('{"power":240,"state":"idle"}', "busy"),
    ):
        rig.until(
            lambda p=payload, a=activity: client.send("use", p) or rig.status()["activity"] == a
        )


def test_a_broker_that_is_slow_once_is_still_spoken_to_in_5(rig, mosquitto, client, monkeypatch):
    monkeypatch.setattr("governor.devices.mqtt.client.TIMEOUT_S", 1.0)
    mosquitto.process.send_signal(signal.SIGSTOP)
    rig.start(mosquitto.toml + table(OWN_TOPICS))
    rig.wait(1.4)
    mosquitto.process.send_signal(signal.SIGCONT)
    rig.until(lambda: rig.logged("connected to the broker"))
    assert not [line for line in rig.logs if "no MQTT 5" in line["event"]]


def test_a_plug_that_leaves_is_out_of_sight(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=600))
    until(rig, activity="idle")
    plug.answers = False
    plug.leave()
    until(rig, problem="the sensor is unavailable")


def test_an_observed_plug_is_sent_nothing(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys, mode="observe"))
    rig.until(lambda: plug.report() or rig.status()["state"] == "sleep")
    assert (plug.asked, plug.switched) == (0, [])


def test_a_plug_has_only_its_first_and_its_deepest_state(rig, mosquitto, client):
    plug = Tasmota(client)
    rig.start(mosquitto.toml + table(plug.keys, profile='profile = "ibm"'))
    status = until(rig, evidence="answer", now="asleep")
    assert (len(status["states"]), plug.switched) == (2, [False])


def test_a_meter_that_cannot_be_asked_is_stepped_only_at_a_fresh_reading(
    rig, mosquitto, client, monkeypatch
):
    monkeypatch.setattr(settings, "FRESH_S", 0.3)
    rig.start(mosquitto.toml + table(OWN_TOPICS, timeout_s=1))
    rig.until(lambda: client.send("use", "20") or rig.status()["activity"] == "idle")
    rig.until(lambda: "it waits for the sensor's next reading" in rig.status()["reason"])
    assert client.heard("set") == []
    client.send("use", "20")
    until(rig, state="sleep")


def test_a_retained_reading_is_never_fresh(rig, mosquitto, client):
    client.send("use", "20", retain=True)
    rig.start(mosquitto.toml + table(OWN_TOPICS, timeout_s=0.1))
    rig.until(lambda: "it waits for the sensor's next reading" in rig.status()["reason"])


def test_with_own_topics_too_the_relay_outranks_old_watts(rig, mosquitto, client, monkeypatch):
    monkeypatch.setattr("governor.devices.mqtt.sensor.SETTLE_S", 0)
    rig.start(mosquitto.toml + table(f'{OWN_TOPICS}\nactivity_field = "power"\nawake_above = 10'))
    rig.until(lambda: client.send("use", '{"power":9,"state":"ON"}') or client.heard("set"))
    for watts in (21, 90):
        client.send("use", json.dumps({"power": watts, "state": "OFF"}))
        rig.wait(0.2)
    assert (rig.status()["state"], rig.status()["activity"]) == ("sleep", "idle")


def test_a_partial_message_is_a_sign_of_life(rig, mosquitto, client):
    plug = Shelly(client)
    keys = OWN_TOPICS.replace("use", "amp/events/rpc") + "\nsilent_after_s = 0.7"
    keys += '\nactivity_field = "params.switch:0.apower"'
    rig.start("poll_interval_s = 0.05\n" + mosquitto.toml + table(keys, timeout_s=1.5))
    rig.until(lambda: plug.report() or rig.status()["activity"] == "idle")
    rig.until(lambda: plug.chatter() or client.heard("set"), 4)
    assert rig.metrics()("messages_dropped_total") == 0


def test_a_field_that_never_comes_is_named(rig, mosquitto, client):
    rig.start(mosquitto.toml + table(f'{OWN_TOPICS}\nactivity_field = "watts"'))
    rig.until(lambda: client.send("use", '{"power":9}') or "watts" in rig.status()["problem"], 10)


def test_a_command_that_an_acl_denies_is_not_done(rig, mosquitto):
    (mosquitto.folder / "acl").write_text(
        "topic read #\ntopic write governor/#\nuser plug\ntopic readwrite #\n"
    )
    mosquitto.start("allow_anonymous true\nacl_file acl\nmax_queued_messages 1000")
    client = mosquitto.client(user="plug")
    rig.start(mosquitto.toml + table(OWN_TOPICS))
    rig.until(lambda: client.send("use", "20") or "denies set" in rig.status()["reason"])
    status = rig.status()
    assert (status["state"], status["spin_ups"], client.heard("set")) == ("active", 0, [])


def test_a_command_that_nobody_hears_is_not_done(rig, mosquitto):
    mosquitto.start()
    client = mosquitto.client("other")
    rig.start(mosquitto.toml + table(OWN_TOPICS))
    rig.until(lambda: client.send("use", "20") or "nobody listens" in rig.status()["reason"])
    assert rig.status()["spin_ups"] == 0


def test_a_stalled_broker_is_left_with_no_command(rig, mosquitto, client, monkeypatch):
    monkeypatch.setattr("governor.devices.mqtt.client.TIMEOUT_S", 1.0)
    rig.start(mosquitto.toml + table(OWN_TOPICS, timeout_s=1.5))
    rig.until(lambda: client.send("use", "20") or rig.status()["activity"] == "idle")
    rig.wait(1)
    mosquitto.process.send_signal(signal.SIGSTOP)
    rig.until(lambda: "the broker does not answer" in rig.status()["reason"], 10)
    mosquitto.process.send_signal(signal.SIGCONT)
    rig.wait(1)
    assert (client.heard("set"), rig.status()["state"]) == ([], "active")


def test_a_command_that_arrives_late_is_undone_if_the_device_is_in_use(
    rig, mosquitto, client, monkeypatch
):
    monkeypatch.setattr("governor.devices.mqtt.client.TIMEOUT_S", 1.0)
    command = link.Link.command

    async def stall_first(self, topic, payload, **how):
        if payload == "OFF":
            mosquitto.process.send_signal(signal.SIGSTOP)
        await command(self, topic, payload, **how)

    monkeypatch.setattr(link.Link, "command", stall_first)
    rig.start(mosquitto.toml + table(f'{OWN_TOPICS}\nwake_payload = "ON"'))
    rig.until(lambda: client.send("use", "20") or rig.status()["activity"] == "idle")
    rig.until(lambda: rig.logged("a command failed"), 10)
    assert "may yet pass it on" in rig.logged("a command failed")[0]["error"]
    mosquitto.process.send_signal(signal.SIGCONT)
    rig.until(lambda: client.send("use", "90") or client.heard("set")[-1:] == ["ON"], 10)
    assert rig.status()["saved_joules"]["always_on"] <= 0


def test_a_broker_without_mqtt_5_is_spoken_to_in_3(rig, mosquitto, client):
    """A relay in front of mosquitto turns the first hello down, as an old broker does."""

    def pipe(source, target):
        with source, suppress(OSError):
            while data := source.recv(65_536):
                target.sendall(data)

    def serve():
        with front.accept()[0] as first:
            versions.append(first.recv(999)[8])
            first.sendall(bytes([0x20, 2, 0, 1]))
        second, back = front.accept()[0], socket.create_connection(("127.0.0.1", mosquitto.port))
        versions.append(second.recv(999, socket.MSG_PEEK)[8])
        threading.Thread(target=pipe, args=(back, second), daemon=True).start()
        pipe(second, back)

    versions, plug = [], Tasmota(client)
    with socket.create_server(("127.0.0.1", 0)) as front:
        threading.Thread(target=serve, daemon=True).start()
        rig.start(f'[mqtt]\nport = {front.getsockname()[1]}\nnode = "n"\n' + table(plug.keys))
        until(rig, state="sleep")
    assert versions == [5, 4]


@pytest.mark.parametrize(
    ("keys", "profile", "is_well", "text"),
    [
        (Tasmota.keys, "", True, "no answer, no step"),
        (Zigbee2Mqtt.keys, "", True, "zigbee2mqtt/bridge/devices must be readable"),
        (OWN_TOPICS, 'profile = "ski"', True, "cannot be asked, so a step waits"),
        (f"{OWN_TOPICS}\nfresh_within_s = 0", 'profile = "ski"', False, "its last word stands"),
    ],
)
def test_check_says_how_a_reading_is_kept_fresh(live_rig, keys, profile, is_well, text):
    config = live_rig.config("[mqtt]\n" + table(keys, profile=profile))
    found = findings(config.settings.paths, "d", config.devices["d"], {})
    assert [well for well, line in found if text in line] == [is_well]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('plug = "tasmota"', "topic: a plug needs"),
        ('topic = "amp"', "plug: `topic` needs one of tasmota"),
        ('plug = "tasmota"\ntopic = "tele/amp/SENSOR"', "like 'amp'"),
        (f'{Shelly.keys}\nactivity_field = "x"', "activity_field: `plug` stands for"),
        ("", "activity_topic: this key is required"),
    ],
)
def test_bad_keys_are_named(live_rig, keys, message):
    with pytest.raises(InputError, match=message):
        live_rig.config("[mqtt]\n" + table(keys))


@pytest.mark.parametrize("mishap", ["away", "deaf"])
def test_a_crossed_cut_is_undone_as_soon_as_the_plug_obeys(rig, mosquitto, client, mishap):
    def press(is_on):
        if not is_on:
            plug.watts, plug.obeys = 90, False
            if mishap == "away":
                client.listens(False)
            plug.report()
        Tasmota.press(plug, is_on)

    plug = Tasmota(client)
    plug.press = press
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: plug.switched, 10)
    rig.until(lambda: plug.report() or rig.metrics()("command_failures_total") > 1, 15)
    assert not plug.is_on
    plug.obeys = True
    client.listens(True)
    rig.until(lambda: plug.is_on, 15)


def test_an_old_off_does_not_outrank_the_watts_once_it_was_told_on(rig, mosquitto, client):
    plug = Tasmota(client)
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    say, plug.say = plug.say, lambda *_: None
    assert "not confirmed" in rig.call(rig.service.runners["d"].wake())
    plug.say, plug.watts, plug.answers = say, 90, False
    plug.report()
    until(rig, activity="busy")


def test_watts_from_a_plug_that_should_be_off_have_its_relay_asked(rig, mosquitto, plug):
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    plug.is_on, plug.watts = True, 90
    plug.report()
    until(rig, state="active", activity="busy")


def test_off_by_hand_earns_nothing_after_a_restart_or_a_stall(rig, mosquitto, client):
    async def stall():
        driver = rig.device().driver
        driver.missed(Gap(driver.clock.now_s() - 600))

    plug = Tasmota(client)
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    rig.stop()
    plug.press(True)
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=600))
    until(rig, state="active", activity="idle")
    plug.press(False)
    before = until(rig, state="sleep")["estimated_joules"]
    rig.call(stall())
    rig.wait(0.3)
    assert (rig.status()["estimated_joules"], rig.status()["spin_ups"]) == (before, 1)


def test_an_undo_that_never_got_through_does_not_switch_it_on_later(
    rig, mosquitto, client, monkeypatch
):
    monkeypatch.setattr(plugs, "UNDO_S", 1.0)
    plug = Tasmota(client)
    plug.obeys = False
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: plug.switched, 10)
    plug.answers = False
    until(rig, problem="the plug has not confirmed that it is off")
    plug.watts = 90
    plug.report()
    until(rig, problem="the plug has never confirmed that it is on again")
    plug.obeys = plug.answers = True
    plug.press(False)
    until(rig, state="sleep")
    rig.wait(1.5)
    assert (plug.switched, plug.is_on) == ([False, True], False)


def test_after_a_wake_that_failed_whoever_switches_it_on_gets_a_period(rig, mosquitto, client):
    plug = Tasmota(client)
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=2))
    until(rig, state="sleep")
    plug.obeys = False
    assert "not confirmed" in rig.call(rig.service.runners["d"].wake())
    plug.chatter()
    assert until(rig, state="sleep")["spin_ups"] == 1
    plug.press(True)
    assert until(rig, state="active", activity="idle")["plan"][0]["guard"] is None


def test_watts_that_stay_while_the_relay_is_off_are_asked_about_ever_less(
    rig, mosquitto, client, monkeypatch
):
    plug = Tasmota(client)
    monkeypatch.setattr(plugs, "ANSWER_S", 0.3)
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    monkeypatch.setattr(Tasmota, "drawn", 90)
    before = plug.asked
    plug.report()
    rig.wait(4)
    assert 2 <= plug.asked - before <= 8  # two questions each time, at 0, 0.3, 0.9 and 2.1 s


# Several relays or phases


@pytest.mark.parametrize("other_watts", [[0], [70], [0, 70]], ids=str)
def test_a_load_on_another_relay_does_not_keep_the_first_on(rig, mosquitto, client, other_watts):
    plug = TasmotaWithChannels(client, 1 + len(other_watts), other_watts)
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    assert plug.switched == [False]


@pytest.mark.parametrize(
    ("relays", "watts", "other_watts"),
    [(2, 90, [0]), (1, 0, [70]), (1, 0, [0, 70]), (2, 0, [0, 70]), (4, 0, [70]), (1, -90, [70, 0])],
    ids=str,
)
def test_a_load_that_may_be_the_first_relays_counts(
    rig, mosquitto, client, relays, watts, other_watts
):
    plug = TasmotaWithChannels(client, relays, other_watts)
    plug.watts = watts
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, activity="busy")
    assert plug.switched == []


def test_an_observed_plugs_watts_are_read_anew_once_it_lists_its_relays(rig, mosquitto, client):
    client.send("tele/amp/SENSOR", '{"ENERGY":{"Power":[0,70]}}', retain=True)
    rig.start(mosquitto.toml + table(Tasmota.keys, timeout_s=600, mode="observe"))
    until(rig, activity="busy")
    client.send("tele/amp/STATE", '{"POWER1":"ON","POWER2":"ON"}')
    until(rig, activity="idle")


@pytest.mark.parametrize("kind", [Shelly, FirstShelly])
def test_a_shellys_second_relay_is_ignored(rig, mosquitto, client, kind):
    def second_relay_talks():
        switch = {"id": 1, "output": False, "apower": 70}
        client.send("amp/events/rpc", json.dumps({"params": {"switch:1": switch}}))
        client.send("amp/status/switch:1", json.dumps(switch))
        client.send("shellies/amp/relay/1", "off")
        client.send("shellies/amp/relay/1/power", "70")

    plug = kind(client)
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: second_relay_talks() or rig.status()["state"] == "sleep")
    assert plug.switched == [False]


@pytest.mark.parametrize("has_get", [True, False])
@pytest.mark.parametrize("gangs", [("l1", "l2"), ("left", "right"), ("1", "2")], ids="/".join)
def test_a_zigbee_plug_is_cut_by_its_first_relays_meter(rig, mosquitto, client, gangs, has_get):
    plug = CataloguedZigbee(client, gangs=gangs, has_get=has_get, clusters=[ELECTRICAL]).describe()
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep", evidence="answer")
    assert (plug.switched, plug.errors) == ([False], [])


def test_a_meter_that_two_relays_share_counts_both_loads(rig, mosquitto, client):
    plug = CataloguedZigbee(client, gangs=("l1", "l2"), meters=[""]).describe()
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, activity="busy")
    plug.other_watts = 0
    plug.report()
    until(rig, state="sleep")


def test_a_plugs_night_light_is_not_its_first_relay(rig, mosquitto, client):
    plug = CataloguedZigbee(client, has_get=True).describe(has_light=True)
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    assert (plug.switched, plug.errors) == ([False], [])


def test_a_first_relay_with_no_meter_stays_on(rig, mosquitto, client):
    plug = CataloguedZigbee(client, gangs=("l1", "l2"), meters=["l2"]).describe()
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, problem="Zigbee2MQTT lists no `power` for the first relay, `state_l1`")
    assert plug.switched == []


def test_two_zigbee_relays_stay_on_until_they_are_described(rig, mosquitto, client):
    plug = CataloguedZigbee(client, gangs=("l1", "l2"), has_get=True)
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: plug.report() or "bridge/devices" in (rig.status()["problem"] or ""))
    assert plug.switched == []
    plug.describe()
    until(rig, state="sleep", problem=None)


# Zigbee plugs with no `get` for their watts


@pytest.mark.parametrize(
    "how",
    [
        {"clusters": [ELECTRICAL]},
        {"clusters": [METERING], "replies": [METERING]},
        {"clusters": [ELECTRICAL], "base": "home/z2m", "name": 'hall/"amp" é'},
        {"has_get": True},
    ],
    ids=["electrical", "metering", "slashes", "get"],
)
def test_a_zigbee_plug_is_asked_as_a_large_catalogue_says(rig, mosquitto, client, how):
    plug = CataloguedZigbee(client, **how).describe(other_devices=300)
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep", evidence="answer")
    assert (plug.switched, plug.errors) == ([False], [])


@pytest.mark.parametrize(
    "replies", [[ELECTRICAL], [METERING], [METERING, ELECTRICAL]], ids="+".join
)
def test_a_read_finds_a_use_that_the_remembered_watts_hide(rig, mosquitto, client, replies):
    plug = CataloguedZigbee(client, replies=replies).describe()
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=2))
    until(rig, activity="idle")
    plug.watts, plug.convert_after_s = 90, 0.05
    rig.until(lambda: plug.chatter() or rig.status()["activity"] == "busy")
    assert plug.switched == []


def test_only_the_cluster_that_reports_the_watts_is_read(rig, mosquitto, client):
    plug = CataloguedZigbee(client)
    plug.reportings = ["activePower"]
    plug.describe()
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
    assert plug.errors == []


def test_a_meter_on_another_endpoint_is_read_there(rig, mosquitto, client):
    plug = CataloguedZigbee(client)
    plug.meter_endpoint = "3"
    plug.describe()
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")


def test_a_bridge_that_repeats_nothing_is_read_too(rig, mosquitto, client):
    plug = CataloguedZigbee(client).describe()
    plug.repeats_state = False
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")


@pytest.mark.parametrize("lack", ["answers", "is_optimistic"])
def test_chatter_is_no_reply_to_a_read(rig, mosquitto, client, lack):
    plug = CataloguedZigbee(client).describe()
    setattr(plug, lack, False)
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: plug.chatter() or "no reply to a `read`" in rig.status()["reason"])
    plug.chatter()
    rig.wait(0.2)
    assert "no reply to a `read`" in rig.status()["problem"]
    assert plug.switched == []


def test_the_reply_to_an_earlier_read_proves_nothing(rig, mosquitto, client):
    plug = CataloguedZigbee(client).describe()
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=2))
    rig.until(lambda: any("action_" in each for each in client.heard(plug.topic)))
    plug.answers = False
    reply = next(each for each in client.heard(plug.topic) if "action_" in each)
    rig.until(lambda: client.send(plug.topic, reply) or "no reply" in rig.status()["reason"])
    assert plug.switched == []


def test_the_cluster_that_becomes_watts_must_reply_again(rig, mosquitto, client):
    plug = CataloguedZigbee(client, replies=[METERING, ELECTRICAL]).describe()
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=2))
    rig.until(lambda: any("activePower" in each for each in client.heard(plug.topic)))
    plug.replies = [None, ELECTRICAL]
    rig.until(lambda: "no reply" in rig.status()["reason"])
    assert plug.switched == []


def test_a_plug_with_nothing_to_read_stays_on_and_check_says_why(rig, mosquitto, client):
    plug = CataloguedZigbee(client, clusters=["manuSpecificTuya"]).describe()
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: plug.chatter() or "no meter to `read`" in rig.status()["reason"])
    rig.stop()
    config = rig.service.config
    memory = read_memories(config.state_folder, config.runtime_folder)["d"]
    found = findings(config.settings.paths, "d", config.devices["d"], memory)
    assert [well for well, line in found if "no meter to `read`" in line] == [False]
    assert (plug.switched, plug.errors) == ([], [])


@pytest.mark.parametrize("catalogue", ["", "[]", "[{", '[7, {"friendly_name": "amp"}]'])
def test_chatter_is_no_answer_while_the_plug_is_not_described(rig, mosquitto, client, catalogue):
    plug = CataloguedZigbee(client)
    client.send("zigbee2mqtt/bridge/devices", catalogue, retain=True)
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: plug.chatter() or "bridge/devices" in rig.status()["reason"])
    assert plug.switched == []


def test_an_observed_zigbee_plug_is_understood_and_sent_nothing(rig, mosquitto, client):
    plug = CataloguedZigbee(client, gangs=("l1", "l2")).describe()
    client.send(plug.topic, json.dumps(plug.cache), retain=True)
    rig.start(mosquitto.toml + table(plug.keys, mode="observe"))
    until(rig, state="sleep")
    assert [m.topic for m in client.messages if m.topic.startswith(f"{plug.topic}/")] == []


def test_a_quiet_plug_that_is_not_described_is_told_what_it_lacks(rig, mosquitto, client):
    plug = CataloguedZigbee(client)
    rig.start(mosquitto.toml + table(plug.keys))
    rig.until(lambda: "does not answer" in rig.status()["reason"])
    assert "bridge/devices" in rig.status()["reason"]
    assert plug.switched == []


@pytest.mark.parametrize("debounce_s", [0.7, 1.5])
def test_a_reply_whose_watts_are_held_back_cuts_nothing(rig, mosquitto, client, debounce_s):
    plug = CataloguedZigbee(client).describe()
    rig.start(mosquitto.toml + table(plug.keys, timeout_s=2))
    until(rig, activity="idle")
    rig.wait(0.3)
    plug.watts, plug.convert_after_s = 90, debounce_s
    rig.until(lambda: plug.switched or rig.status()["activity"] == "busy")
    assert plug.switched == []


def test_a_reply_of_zero_needs_no_watts_after_it(rig, mosquitto, client):
    plug = CataloguedZigbee(client, replies=[None, ELECTRICAL]).describe()
    plug.watts = 0
    rig.start(mosquitto.toml + table(plug.keys))
    until(rig, state="sleep")
