"""What `why`, the verdict, Home Assistant, the metrics and the hooks say of the host."""

import asyncio
import re
from random import Random
from types import SimpleNamespace

import pytest

from governor.cli.why_text import print_why
from governor.core.demands import Hours
from governor.core.units import DAY_S, HOUR_S
from governor.export.announcements import Topics, discovery, state
from tests.support.rig import MONDAY_S
from tests.support.tower import DISK, LAPTOP, MAC

SLOW = 'look_every_s = 60\nawake_after_boot_s = 60\npolicy = "timeout:20m"\n'
SIMULATED = """poll_interval_s = 600
[devices.host]\nkind = "simulated"\nprofile = "host"\npolicy = "timeout:20m"\nbaseline = "never"
workload = "evenings"\nused_by = "192.168.1.20 on port 445 (smbd.service)"\nhistory_s = "14d"
"""


def printed(report, capsys):
    print_why({"devices": [report], "price_per_kwh": None, "currency": ""})
    return " ".join(capsys.readouterr().out.split())


def observe_slowly(tower, keys=""):
    tower.rig.start(f'poll_interval_s = 60\n[devices.host]\nkind = "host"\n{SLOW}{keys}')


def test_why_names_a_poller_with_its_rhythm_its_price_and_the_mend(tower, capsys):
    tower.observe('policy = "timeout:20m"')
    poller = tower.connect(8096, "jellyfin.service", "192.168.1.9")
    for _ in range(40):
        tower.send(poller, 9_000)
        tower.rig.wait(300)
    (source,) = (report := tower.rig.why("host"))["sources"]
    assert source["who"] == "192.168.1.9 on port 8096 (jellyfin.service)"
    assert (source["access"], source["role"]) == ("network", "culprit")
    assert source["every_s"] == pytest.approx(300, rel=0.02)
    assert source["joules_per_day"] / DAY_S == pytest.approx(21, rel=0.05)
    assert 'add "192.168.1.9" to ignore_clients, or 8096 to ignore_ports' in printed(report, capsys)


def test_why_blames_a_frequent_job_and_endless_work_but_not_the_nightly_backup(tower):
    tower.write("etc/cron.d/mine", "*/10 * * * * root duck.sh\n5 3 * * * root backup.sh")
    observe_slowly(tower)
    tower.rig.wait(6 * HOUR_S)
    for _ in range(1_500):
        tower.work({"boinc.service": 60})
        tower.rig.wait(60)
    sources = {each["who"].split()[0]: each for each in tower.rig.why("host")["sources"]}
    assert (sources["boinc.service"]["access"], sources["boinc.service"]["role"]) == (
        "cpu",
        "culprit",
    )
    assert (sources["duck.sh"]["access"], sources["duck.sh"]["role"]) == ("job", "culprit")
    assert (
        'add "duck.sh (cron job in /etc/cron.d/mine)" to sleep_through'
        in sources["duck.sh"]["advice"]
    )
    assert sources["backup.sh"]["role"] == "use"


@pytest.mark.parametrize("often", ["*/5 * * * *", "* * * * *"])
def test_following_the_advice_misses_no_other_job_of_the_same_program(tower, capsys, often):
    lines = f"{often} docker exec nextcloud php cron.php\n2 9 * * * docker compose run restic"
    tower.write("var/spool/cron/crontabs/root", lines)
    observe_slowly(tower)
    tower.rig.wait(6 * HOUR_S if "/" in often else DAY_S + HOUR_S)
    (name,) = re.findall('add "([^"]+)" to sleep_through', printed(tower.rig.why("host"), capsys))
    tower.rig.stop()
    tower.control(f'sleep_through = ["{name}"]')
    tower.until_it_has_slept()
    assert tower.unit.sleeps[0][1] % DAY_S == pytest.approx(9 * HOUR_S + 38, abs=3)


def test_why_counts_the_arrivals_and_suggests_hours_that_cover_nine_in_ten(tower, capsys):
    tower.write("etc/cron.d/mine", "0 3 * * * root backup.sh")
    observe_slowly(tower)
    laptop, rng = tower.connect(445, "smbd.service"), Random(2)
    for day in range(3):
        for hour in (*[11] * (day == 1), 18, 19.5, 21, 22.4):
            tower.rig.wait(day * DAY_S + (hour + rng.random() / 2) * HOUR_S - tower.rig.loop.time())
            tower.send(laptop, 90_000)
    tower.rig.wait(3 * DAY_S - tower.rig.loop.time())
    arrivals = (report := tower.rig.why("host"))["arrivals"]
    assert arrivals["a_day"] == pytest.approx(13 / 3, rel=0.01)
    assert arrivals["suggestion"]["keep_awake"] == ["18:00-23:00"]
    assert arrivals["suggestion"]["a_day"] == pytest.approx(1 / 3, rel=0.01)
    assert "somebody would have found it asleep 4.3 times a day" in printed(report, capsys)


@pytest.mark.parametrize("seed", range(4))
def test_the_suggested_hours_do_what_is_said_of_them(rig, seed):
    rig.start(f"{SIMULATED}seed = {seed}")
    said = rig.why("host")["arrivals"]["suggestion"]
    assert sum(Hours.parse(text).length_s for text in said["keep_awake"]) < 18 * HOUR_S
    keys = f"seed = {seed}\nkeep_awake = {said['keep_awake']}\nwake_for_keep_awake = true"
    rig.reload(SIMULATED.replace("devices.host", "devices.hours") + keys)
    rig.wait(60)
    saved_joules = rig.status("hours")["saved_joules"]["baseline"] / 14
    assert saved_joules == pytest.approx(said["saved_joules_per_day"], rel=0.06)
    then = rig.why("hours")["arrivals"]
    assert then["a_day"] == pytest.approx(said["a_day"], abs=0.15)
    assert said["a_day"] <= 0.1 * said["a_day_without"] + 1e-9


def test_in_control_a_wake_is_an_arrival_only_if_somebody_then_uses_it(tower):
    tower.rig.clock.uptime_offset_s += HOUR_S
    observe_slowly(tower, 'mode = "control"')
    tower.try_out()
    rng, used = Random(1), 0
    tower.unit.woken_after_s = lambda: rng.uniform(2, 5) * HOUR_S
    for number in range(12):
        tower.until_it_has_slept()
        if number % 3:
            used += 1
            tower.send(tower.connect(445), 90_000)
    tower.rig.wait(120)
    days = (tower.rig.clock.wall_s() - MONDAY_S) / DAY_S
    report = tower.rig.why("host")
    assert report["arrivals"]["a_day"] == pytest.approx(used / days, rel=0.01)
    counts = {each["who"]: each["count"] for each in report["sources"]}
    assert counts["a wake by the network card eth0"] == 12 - used


def test_why_says_what_rules_a_suspend_out(tower, capsys):
    tower.unit.cards = {"eth0": "off"}
    tower.control()
    tower.live(2 * HOUR_S)
    assert "It cannot suspend now: Wake-on-LAN is off" in printed(tower.rig.why("host"), capsys)


def test_a_disks_source_costs_nothing_while_the_machine_is_suspended(tower):
    tower.add_drive()
    disk = f'{DISK}policy = "timeout:10m"'
    tower.control('keep_awake = ["06:00-12:00"]\nignore_disks = ["media"]', disk)
    while tower.rig.clock.wall_s() < MONDAY_S + 3 * DAY_S + 7 * HOUR_S:
        tower.rig.io("sdb")
        tower.rig.wait(300)
    report, profile = tower.rig.why("media"), tower.rig.device("media").controller.profile
    watts = profile.states[0].watts - profile.states[-1].watts
    joules_per_day = sum(each["joules_per_day"] for each in report["sources"])
    assert joules_per_day == pytest.approx(watts * 6 * HOUR_S, rel=0.1)


@pytest.mark.parametrize("keys", ["", "idle_watts = 40", "idle_watts = 40\nsuspended_watts = 3"])
def test_the_verdict_says_whose_watts_it_goes_by(tower, keys):
    observe_slowly(tower, keys)
    tower.rig.wait(DAY_S + 120)
    summary = tower.rig.page("host")["summary"]
    assert summary["title"] == "The whole machine, which is only observed"
    assert ("a typical tower's" in summary["verdict"]) == ("suspended_watts" not in keys)


@pytest.mark.parametrize("rivals_s", [300, 2 * HOUR_S])
def test_a_rivals_suspends_change_no_figure_of_an_observed_host(tower, rivals_s):
    tower.rig.clock.uptime_offset_s += HOUR_S
    tower.observe('policy = "timeout:1h"\nbaseline = "timeout:3h"')
    tower.unit.woken_after_s = lambda: 8 * HOUR_S - rivals_s
    for _ in range(3):
        tower.live(rivals_s)
        tower.suspend_by_hand()
    tower.live(30)
    status = tower.status()
    assert (status["spin_ups"], status["asleep_share"]) == (3, pytest.approx(7 / 8, abs=0.005))
    assert status["saved_joules"]["baseline"] == pytest.approx(3 * 21 * 2 * HOUR_S, rel=0.01)


def test_home_assistant_is_told_until_when_it_sleeps_and_how_to_wake_it(tower):
    tower.control('keep_awake = ["06:00-08:00"]')
    told, rig = [], tower.rig
    tower.unit.when_asleep = lambda: told.append(state(rig.service.snapshot("host")))
    tower.until_it_has_slept()
    assert told[0]["sleep"] == "asleep until 06:00"
    assert told[0]["asleep_until"] == "2026-01-05T06:00:00+00:00"
    assert told[0]["mac"] == MAC
    assert state(rig.service.snapshot("host"))["sleep"] == "awake"
    message = discovery(rig.service.snapshot("host"), Topics("nas", "homeassistant"))
    always = {k for k, each in message["components"].items() if "availability_topic" not in each}
    assert (always, "availability_topic" in message) == ({"sleep", "asleep_until", "mac"}, False)


def test_the_address_is_that_of_the_card_which_can_wake_it(tower):
    tower.add_interface("eth1")
    tower.write("sys/class/net/eth1/device/vendor")
    tower.write("sys/class/net/eth1/address", "52:54:00:00:00:02")
    tower.unit.cards = {"eth0": "absent", "eth1": "on"}
    tower.control()
    assert state(tower.rig.service.snapshot("host"))["mac"] == "52:54:00:00:00:02"


def planned_s(tower):
    return tower.rig.metrics()("planned_sleep_end_timestamp_seconds")


def test_a_suspend_is_announced_to_prometheus_only_when_it_is_near_and_possible(tower):
    tower.control('policy = "timeout:20m"\nwake_at = ["06:00"]')
    tower.live(600)
    assert planned_s(tower) == 0
    tower.live(400)
    assert planned_s(tower) == pytest.approx(MONDAY_S + 6 * HOUR_S)
    tower.unit.cards = {}
    tower.live(600)
    assert planned_s(tower) == 0


@pytest.mark.parametrize("device", ["host", "media"])
@pytest.mark.parametrize("demand", ["hold", "switch"])
def test_no_suspend_is_announced_during_a_demand_and_none_follows_unannounced(
    tower, device, demand
):
    tower.add_drive()
    tower.control(others=f'{DISK}mode = "control"')
    change = getattr(tower.rig.device(device).demands, demand)
    change(8 * HOUR_S if demand == "hold" else True)
    tower.live(1_300)
    scraped = []
    tower.live(HOUR_S, lambda: scraped.append(planned_s(tower)))
    assert not any(scraped)
    change(0 if demand == "hold" else False)
    while not tower.unit.sleeps:
        scraped.append(planned_s(tower))
        tower.rig.wait(60)
    assert scraped[-1] == pytest.approx(tower.unit.sleeps[0][1], abs=120)


@pytest.fixture
def hooks(tower, monkeypatch):
    """It has each hook that has run, with the suspends before it. `on_sleep` takes 20 s."""
    hooks = SimpleNamespace(ran=[], meanwhile=lambda: None)

    async def run_program(arguments, timeout_s, variables):
        hooks.ran.append((arguments[0], len(tower.unit.sleeps)))
        for _ in range(20 * (arguments[0] == "down")):
            hooks.meanwhile()
            await asyncio.sleep(1)

    monkeypatch.setattr("governor.daemon.device.hooks.run_program", run_program)
    tower.control('policy = "timeout:20m"\non_sleep = ["down"]\non_wake = ["up"]')
    hooks.ran.clear()
    return hooks


@pytest.mark.parametrize("is_gone", [False, True])
def test_on_sleep_runs_before_the_suspend_and_its_own_work_calls_nothing_off(tower, hooks, is_gone):
    upload = tower.connect(50_000, "curl.service", "203.0.113.5", is_inbound=False)
    hooks.meanwhile = lambda: (tower.work({"docker.service": 1}), tower.send(upload, 900_000))
    if is_gone:
        hooks.meanwhile = lambda: tower.carry("eth0", sent=900_000)
    for _ in range(2):
        tower.until_it_has_slept()
        tower.send(tower.connect(445, peer=LAPTOP), 5_000)
    assert hooks.ran == [("down", 0), ("up", 1), ("down", 1), ("up", 2)]


def test_a_client_that_comes_during_on_sleep_calls_the_suspend_off(tower, hooks):
    hooks.meanwhile = lambda: tower.send(tower.connect(445), 5_000)
    tower.live(1_500)
    assert (hooks.ran, tower.unit.sleeps) == ([("down", 0), ("up", 0)], [])


def test_a_trial_allows_for_on_sleep(tower, hooks):
    assert tower.try_out() is None
    assert tower.unit.sleeps[0][1] - tower.unit.sleeps[0][0] > 60


def test_on_wake_follows_a_suspend_that_has_failed(tower, hooks):
    tower.unit.failing_step = "freeze"
    tower.live(1_260)
    assert hooks.ran == [("down", 0), ("up", 0)]
