"""`why` on the running service, with nothing but the kernel's counters."""

from random import Random

import pytest

from governor import load_profile
from governor.cli.status import print_device
from governor.cli.why_text import print_why
from governor.core.units import DAY_S, HOUR_S
from governor.history.uses import MOST_CAUSES, MOST_USES, Cause, Use, Uses
from governor.store.reading import read_histories
from governor.why.advice import advice_for
from governor.why.replays import Governing
from governor.why.report import Question, answer
from tests.setup.test_init_and_check import run_hd_idle
from tests.support.devices import disk_table, table
from tests.support.drives import AtaDrive
from tests.why.kernel import Polls, every, in_order, shown

DISK = "poll_interval_s = 2\n" + disk_table(policy="auto:600", profile="hdd-3.5")


def read(rig, polls):
    polls.send(1)
    rig.io("sda", "sda1")


def found(rig):
    return [(s["access"], s["every_s"] and round(s["every_s"]), s["wakes"]) for s in in_order(rig)]


def test_a_disk_that_never_rests_is_told_of_its_timer_and_of_the_commands_apart(rig, polls, capsys):
    rig.start(DISK)
    every(rig, 6, (30, lambda: read(rig, polls)), (900, lambda: polls.send(8)))
    why = rig.why()
    assert found(rig) == [("read", 30, True), ("command", 900, None)]
    assert (why["never_rests"], why["possible_asleep_share"] > 0.95) == (True, True)
    assert why["avoidable_joules_per_day"] / DAY_S == pytest.approx(3.5, rel=0.1)
    assert [s["who"] for s in why["sources"]] == [None, None]

    print_why({"devices": [why], "price_per_kwh": 0.3, "currency": "€"})
    print_device(rig.page())
    printed = " ".join(capsys.readouterr().out.split())
    for text in (
        "d never rests: asleep 0% of the last 6 h, where it could be 100%",
        "To stop, in this order: every 30 s reads unknown, on sda1 (/srv/media) 3.5 W, 31 kWh (9.",
        "Seen, but not blamed: every 15 min commands unknown not seen to wake the drive",
        "sudo make names",
        "asleep 0% of the last 6 h; `governor why d` says who",
    ):
        assert text in printed
    assert rig.metrics()("asleep_ratio") == 0


@pytest.mark.parametrize("wakes", [True, False])
def test_the_drive_shows_whether_a_monitors_commands_wake_it(rig, polls, wakes):
    rig.start(DISK)
    every(rig, 8, (1_800, lambda: polls.send(8, wakes=wakes)))
    assert found(rig) == [("command", 1_800, wakes)]
    (source,) = rig.why()["sources"]
    assert (source["joules_per_day"] > DAY_S, "smartd" in str(source["advice"])) == (wakes, wakes)
    assert [wake["best_guess"] for wake in rig.status()["wakes"]][:1] == ["command"] * wakes


def test_reads_writes_and_the_daemons_own_queries_are_no_commands(rig, polls):
    def write():
        polls.send(3)  # with its flushes
        rig.io("sda", writes=1, written=8)

    rig.start(DISK)
    every(rig, 8, (2_000, lambda: read(rig, polls)), (3_100, write))
    assert rig.drives["sda"].moves
    assert {source["access"] for source in rig.why()["sources"]} <= {"read", "write"}


def test_a_wake_that_nothing_explains_is_a_source_with_no_name(rig, polls):
    rig.start(DISK)
    every(rig, 8, (3_000, lambda: polls.send(0, wakes=True)))
    (source,) = rig.why()["sources"]
    assert (source["access"], source["who"], source["joules_per_day"] > 0) == ("wake", None, True)


def test_a_timer_that_was_mended_is_no_longer_blamed(rig, polls):
    rig.start(DISK)
    every(rig, 3, (30, lambda: read(rig, polls)))
    every(rig, 1, (9_999, lambda: None))
    rig.wait(HOUR_S)
    assert found(rig) == []


def test_a_disk_with_no_pause_has_a_source_too(rig, polls):
    rig.start(DISK)
    every(rig, 1.1, (1, lambda: rig.io("sda", "sda1", writes=1, written=8)))
    why = rig.why()
    assert (found(rig), why["never_rests"]) == ([("write", None, True)], True)
    assert why["sources"][0]["joules_per_day"] > 2 * DAY_S


@pytest.mark.parametrize("is_store_on_it", [False, True])
def test_the_uses_outlast_a_kill_and_a_restart_once_each(rig, polls, is_store_on_it):
    if is_store_on_it:
        rig.machine.mount("sda1", rig.folder)
    rig.start(DISK)
    for end in (rig.kill, rig.stop, rig.stop):
        every(rig, 0.5, (60, lambda: read(rig, polls)))
        rig.wait(40)
        end()
        rig.start()
    config = rig.service.config
    stored = read_histories(config.state_folder, config.runtime_folder)["d"].uses
    assert sum(use.cause is not None for use in stored) == 90
    assert list(stored) == list(rig.device().records.history.uses)


def test_the_log_stays_bounded_and_keeps_names_before_files():
    uses = Uses()
    for number in range(MOST_USES + 3_000):
        uses.add(Use(number, 0, 1, 0, Cause("read", "sda", f"p{number % 100}", True, f"/{number}")))
    assert (len(uses), len(uses.causes) <= MOST_CAUSES + 1) == (MOST_USES, True)
    assert [use.cause.who for use in uses] == [f"p{int(use.at_s) % 100}" for use in uses]


@pytest.mark.long
@pytest.mark.parametrize(
    ("policy", "profile", "workload", "waker"),
    [
        ("auto:600", "hdd-3.5", "bursts", 'every_s = 100, access = "read"'),
        ("auto:600", "hdd-3.5", "daily", 'every_s = 900, access = "command"'),
        ("auto", "hdd-3.5-epc", "bursts", 'every_s = 300, access = "write"'),
        ("timeout:600", "hdd-3.5", "bursts", 'every_s = 1800, access = "read"'),
    ],
)
def test_removing_a_source_saves_what_was_predicted(rig, policy, profile, workload, waker):
    keys = f'seed = 1\nworkload = "{workload}"\nspeed = 1000\n'
    values = {"kind": "simulated", "policy": policy, "profile": profile}
    rig.start(
        table("d", f'{keys}wakers = [{{who = "w", {waker}}}]', **values)
        + table("e", keys, **values)
    )
    rig.wait(7 * DAY_S / 1000)
    (predicted,) = (s["joules_per_day"] for s in rig.why()["sources"] if s["who"] == "w")
    with_it, without = (rig.status(name)["estimated_joules"]["governed"] / 7 for name in "de")
    print(f"predicted {predicted:.0f} J a day, saved {with_it - without:.0f}")
    assert predicted == pytest.approx(with_it - without, rel=0.1)


def test_ticks_whose_name_was_missed_go_with_their_timer():
    rng, named = Random(0), Cause("read", "sda", "vgs (pvestatd.service)", True)
    uses = Uses(
        Use(10.0 * n, 0, 10, 0, named if n > 3_000 and rng.random() < 0.9 else Cause("read", "sda"))
        for n in range(8_000)
    )
    source, *_ = answer(Question("d", Governing(load_profile("hdd-3.5"), "auto:600"), uses))[
        "sources"
    ]
    assert (source["who"], source["joules_per_day"] > 3 * DAY_S) == (named.who, True)


@pytest.mark.parametrize(
    ("who", "access", "mend"),
    [
        ("smartd (smartmontools.service)", "command", "-n standby,q"),
        ("smartctl (scrutiny.service)", "command", "collector.yaml"),
        ("smartctl (container 0123456789ab)", "command", "smartctl -n standby"),
        ("udisksd (udisks2.service)", "command", "ID_ATA_SMART_ACCESS=none"),
        ("sensors", "command", "drivetemp"),
        ("hddtemp (hddtemp.service)", "command", "-w"),
        ("vgs (pvestatd.service)", "read", "global_filter"),
        ("ext4lazyinit", "write", "init_itable"),
        ("systemd-journal (systemd-journald.service)", "write", "Storage=volatile"),
        ("rsyslogd (rsyslog.service)", "write", "rsyslog.conf"),
        ("dockerd (docker.service)", "write", "data-root"),
        ("updatedb.plocat (plocate-updatedb.service)", "read", "PRUNEPATHS"),
        ("ZFS", "write", "cannot be seen"),
        ("ZFS", "read", "scrub"),
        ("md0_resync", "read", "mdcheck"),
        ("jellyfin (container 0123456789ab)", "read", "Scheduled Tasks"),
        ("Plex Media Scan (plexmediaserver.service)", "read", "periodic scan"),
        ("php (nextcloud-cron.service)", "write", "config.php"),
        ("mergerfs", "read", "cannot be seen"),
        ("cat (backup.service)", "write", "noatime"),
        ("backup.sh (backup.service)", "read", "systemctl edit backup.timer"),
        ("date (cron job in /etc/cron.d/{stamp})", "write", "is in /etc/cron.d/{stamp}."),
        ("rotate.sh (cron job of root)", "write", "crontab -u root -e"),
        ("smbd for 192.0.2.7 (smbd.service)", "read", "machine at 192.0.2.7"),
        ("python3 (container hass)", "write", "Look in hass"),
        ("kvm (Proxmox guest 100)", "write", "Guest 100"),
        ("fstrim (fstrim.service)", "write", "X-fstrim.notrim"),
        ("btrfs", "read", "worth keeping"),
        ("snapraid (cron job of root)", "read", "one after the other"),
        ("mount.ntfs", "read", "noatime"),
        ("Radarr (container radarr)", "read", "rescan"),
        ("qbittorrent-nox (container torrents)", "read", "active ones"),
        ("syncthing (syncthing@me.service)", "read", "rescan interval"),
        ("immich (container immich_server)", "read", "thumbnails"),
        ("scrub (cron job in /etc/cron.d/zfsutils-linux)", "read", "worth keeping"),
    ],
)
def test_known_sources_have_their_mend(who, access, mend):
    assert mend in advice_for(Cause(access, who=who, keeps_atime=True), 77, {"wakes"}).text


@pytest.mark.parametrize(
    ("who", "access", "harm"),
    [
        ("fancontrol (fancontrol.service)", "command", "modprobe"),
        ("zpool (zed.service)", "read", "scrub"),
        ("udisksd (udisks2.service)", "command", "mask"),
    ],
)
def test_no_advice_does_harm_or_comes_without_cause(who, access, harm):
    assert harm not in str(advice_for(Cause(access, who=who), 600))


def test_php_every_five_minutes_may_be_nextcloud():
    assert "Nextcloud" in advice_for(Cause("write", who="php (container cloud)"), 300).text


@pytest.mark.parametrize(("options", "is_advised"), [("rw", True), ("rw,relatime", False)])
def test_noatime_is_advised_only_where_each_read_is_stamped(rig, polls, options, is_advised):
    table = rig.machine.proc / "self/mountinfo"
    table.write_text(table.read_text().replace(" rw - ", f" {options} - "))
    rig.start(DISK)
    every(rig, 1, (120, lambda: rig.io("sda", "sda1", writes=1, written=8)))
    assert ["noatime" in str(s["advice"]) for s in in_order(rig)] == [is_advised]


def test_a_hint_from_the_interval_is_not_given_against_a_name():
    assert "may be pvestatd" in advice_for(Cause("read"), 10).text
    assert advice_for(Cause("read", who="duplex"), 10) is None


def sources_of(*timers, days=3):
    """Each timer is the times of its uses, a name for each, and how long each lasts."""
    events = sorted(
        (at_s, who(at_s), busy_s) for times_s, who, busy_s in timers for at_s in times_s
    )
    uses, free_s, left_s = Uses(), 0.0, 0.0
    for at_s, who, busy_s in events:
        cause = Cause("read", "sda", who, who is not None)
        if at_s > free_s:
            uses.add(Use(at_s, left_s, at_s - free_s, False, cause))
            for glimpse_s in range(300, busy_s, 300):
                uses.add(Use(at_s + glimpse_s, 300, 0, False, cause))
            free_s, left_s = at_s + busy_s, busy_s % 300
    running = Use(days * DAY_S, left_s, days * DAY_S - free_s, False, None)
    why = answer(Question("d", Governing(load_profile("hdd-3.5"), "timeout:600"), uses, running))
    return [
        (s["who"], s["every_s"] and round(s["every_s"]), s["joules_per_day"])
        for s in why["sources"]
    ]


def ticks(every_s, days=3):
    return range(17, int(days * DAY_S) - 1_000, every_s)


def test_a_timers_long_job_is_one_source_at_its_whole_price():
    ((_, every_s, joules),) = sources_of((ticks(3_600), lambda _: None, 700))
    assert (every_s, joules) == (3_600, pytest.approx(24 * (1_300 * 3.5 + 400), rel=0.05))


def test_a_program_in_a_new_container_each_time_is_one_source():
    found = sources_of((ticks(600, 1), lambda at_s: f"curl (container {at_s})", 0), days=1)
    assert [each[:2] for each in found] == [("curl", 600)]


def test_many_chatty_names_do_not_hide_a_timer():
    chatty = ((range(5_000 + n * 3, 9_000, 41), lambda _, n=n: f"tool{n}", 0) for n in range(13))
    assert sources_of((ticks(3_600), lambda _: "waker", 0), *chatty)[0][:2] == ("waker", 3_600)


def test_a_mended_timer_is_gone_though_its_program_is_still_used():
    watching = ([2 * DAY_S + 900 * n**2 for n in range(10)], lambda _: "jellyfin", 0)
    found = sources_of((ticks(300, 2), lambda _: "jellyfin", 0), watching)
    assert [each[:2] for each in found] == [("jellyfin", None)]


def test_a_monitor_that_was_mended_is_seen_to_be_harmless(rig, polls):
    rig.start("poll_interval_s = 2\n" + disk_table(policy="timeout:600", profile="hdd-3.5"))
    every(rig, 5, (1_800, lambda: polls.send(8, wakes=True)))
    rig.wait(1_778)
    every(rig, 3, (1_800, lambda: polls.send(1)))
    assert [(s["wakes"], s["joules_per_day"]) for s in rig.why()["sources"]] == [(False, 0)]


def test_the_last_day_holds_only_its_own_sleep_and_outlasts_a_kill(rig, polls):
    rig.start("poll_interval_s = 10\n" + disk_table(policy="timeout:600", profile="hdd-3.5"))
    rig.wait(10 * HOUR_S)
    rig.kill()
    rig.start()
    assert rig.status()["last_day"]["asleep_share"] == pytest.approx(0.98, abs=0.01)
    assert rig.why()["watched_s"] == pytest.approx(10 * HOUR_S, abs=901)
    rig.wait(60)
    rig.service.keep_awake("d", True)
    polls.send(8, wakes=True)
    rig.wait(25 * HOUR_S)
    assert (rig.status()["last_day"]["asleep_share"], rig.status()["never_rests"]) == (0, True)


def test_when_observing_the_figures_are_said_to_be_what_would_have_been(rig, polls, capsys):
    rig.start(DISK.replace("control", "observe"))
    every(rig, 3, (300, lambda: polls.send(8)))
    assert "would have been asleep 9" in shown(rig, capsys)


@pytest.mark.parametrize("timeout_s", [600, 1_800])
def test_hd_idles_stops_are_no_source_though_nothing_names_them(rig, timeout_s):
    """The second timeout is not the one that governor has been told of."""
    rig.machine.add_disk("sda", "A")
    run_hd_idle(rig.machine, f"-i {timeout_s}")
    polls, rng = Polls(rig), Random(1)
    rig.start("poll_interval_s = 5\n" + disk_table(mode="observe", profile="hdd-3.5"))
    rig.wait(20)
    for _ in range(14):
        polls.send(1)
        rig.io("sda")
        rig.wait(timeout_s * rng.uniform(1, 1.1))
        polls.send(1)
        rig.wait(rng.uniform(600, 11_000))
    assert [source["access"] for source in in_order(rig)] == ["read"]


def test_a_files_name_does_not_choose_the_advice():
    assert advice_for(Cause("read", who="cat", file="/srv/Under Scrutiny.mkv"), None) is None


def test_timeouts_for_states_that_the_drive_lacks_do_not_stop_the_answer(rig):
    rig.machine.add_disk("sda", "A")
    rig.drives["sda"] = AtaDrive()
    rig.start(disk_table(profile="hdd-3.5-epc", policy="timeout:120,300,600"))
    for _ in range(9):
        rig.io("sda")
        rig.wait(3_600)
    assert rig.why()["replayed_asleep_share"] == pytest.approx(5 / 6, abs=0.01)


def test_a_reader_of_many_files_is_not_taken_for_a_writer():
    uses = Uses(
        Use(60.0 * n, 0, 60, False, Cause("read", "sda", "scan", True, f"/{n}")) for n in range(40)
    )
    why = answer(Question("d", Governing(load_profile("hdd-3.5"), "timeout:600"), uses))
    assert [source["access"] for source in why["sources"]] == ["read"]
