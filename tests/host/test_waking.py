"""The host is awake when it is needed."""

import calendar
import time

import pytest

from governor.cli.status import print_device
from governor.core.units import DAY_S, HOUR_S
from governor.devices.host.driver import NOTICE_S
from governor.devices.host.jobs import Job
from tests.support.rig import MONDAY_S

STOCK_CRONTAB = """SHELL=/bin/sh
17 *\t* * *\troot\tcd / && run-parts --report /etc/cron.hourly
25 6\t* * *\troot\ttest -x /usr/sbin/anacron || { cd / && run-parts --report /etc/cron.daily; }
47 6\t* * 7\troot\ttest -x /usr/sbin/anacron || { cd / && run-parts --report /etc/cron.weekly; }
"""
BACKUP = "backup.sh (cron job of root)"


@pytest.fixture
def stock(tower):
    tower.write("etc/debian_version", 12)
    tower.write("etc/crontab", STOCK_CRONTAB)
    tower.write("etc/cron.d/e2scrub_all", "10 3 * * * root test -e /run || /sbin/e2scrub_all -A -r")
    for name in ("daily/apt-compat", "daily/logrotate", "weekly/man-db", "hourly/.placeholder"):
        script(tower, name)
    names = ("logrotate", "apt-daily", "man-db", "fstrim", "dpkg-db-backup")
    tower.unit.timers = [Job(f"{n}.timer", at_s=MONDAY_S + 5 * HOUR_S) for n in names]


@pytest.fixture
def zone(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    yield
    monkeypatch.undo()
    time.tzset()


def script(tower, name):
    tower.write(f"etc/cron.{name}")
    (tower.root / f"etc/cron.{name}").chmod(0o755)


def woken_for(tower):
    jobs = tower.status()["host"]["jobs"]
    return {job["name"]: job["at_s"] - MONDAY_S for job in jobs if not job["not_woken"]}


def first_wake_s(tower):
    tower.until_it_has_slept()
    return tower.unit.sleeps[-1][1] - MONDAY_S


def test_the_distributions_chores_wake_nothing(tower, stock):
    tower.control()
    assert woken_for(tower) == {}
    assert first_wake_s(tower) > 23 * HOUR_S


@pytest.mark.parametrize(
    ("path", "text", "name", "hour"),
    [
        ("var/spool/cron/crontabs/root", "0 4 * * * /root/backup.sh --key=secret", BACKUP, 4),
        ("var/spool/cron/root", "MAILTO=x\r\n0\t4 * * MON-FRI cd /x && ./backup.sh\r", BACKUP, 4),
        ("var/spool/cron/crontabs/root", "@daily nice /root/backup.sh", BACKUP, 24),
        (
            "etc/cron.d/mdadm",
            "0 2 * * 1 root checkarray",
            "checkarray (cron job in /etc/cron.d/mdadm)",
            2,
        ),
        ("var/spool/cron/atjobs/a0002a01c1845c", "", "at job 42", 3),
    ],
)
def test_it_wakes_well_before_any_other_job(tower, stock, path, text, name, hour):
    tower.write(path.replace("01c1845c", f"{int(MONDAY_S) // 60 + 180:08x}"), text)
    tower.control()
    assert woken_for(tower) == {name: hour * HOUR_S}
    tower.live(hour * HOUR_S - 60)
    assert hour * HOUR_S - 90 <= tower.unit.sleeps[-1][1] - MONDAY_S <= hour * HOUR_S - 75
    assert tower.status()["wakes"][0]["best_guess"] == f"job, by {name}"


def test_the_owners_script_in_a_folder_is_woken_for_unless_anacron_makes_it_up(tower, stock):
    for name in ("daily/backup", "daily/backup.dpkg-old", "daily/old.sh"):
        script(tower, name)
    tower.write("etc/cron.d/jobs.bak", "0 2 * * * root never")
    tower.control()
    assert woken_for(tower) == {"backup (cron job in /etc/cron.daily)": 6 * HOUR_S + 25 * 60}
    tower.write("usr/sbin/anacron")
    assert first_wake_s(tower) > 23 * HOUR_S


@pytest.mark.parametrize("is_installed", [True, False])
def test_a_link_that_cannot_be_followed_is_taken_for_a_script(tower, stock, is_installed):
    (tower.root / "etc/cron.daily/backup").symlink_to("/a/closed/home/backup.sh")
    tower.unit.is_installed = is_installed
    tower.observe()
    assert list(woken_for(tower)) == ["backup (cron job in /etc/cron.daily)"]


@pytest.mark.parametrize("folder", ["twice-daily", "5min.d", "own/night"])
def test_any_folder_of_crons_is_read(tower, folder):
    tower.write("etc/crontab", f"0 3 * * * root (run-parts /etc/cron.{folder}/)")
    script(tower, f"{folder}/backup")
    tower.observe()
    assert woken_for(tower) == {f"backup (cron job in /etc/cron.{folder})": 3 * HOUR_S}


@pytest.mark.parametrize(
    ("schedule", "hours"),
    [
        ("30~45 3 * * *", 3.5),
        ("~ 3 * * *", 3),
        ("30~ 2~4 ~ ~ ~2", 2.5),
        ("0 3 * * sat-sun", 5 * 24 + 3),
        ("0 3 * * 5-0", 4 * 24 + 3),
        ("0 3 * * sun-sun", 6 * 24 + 3),
    ],
)
def test_cronies_ranges_are_understood(tower, schedule, hours):
    tower.write("var/spool/cron/root", f"{schedule} backup.sh")
    tower.observe()
    assert woken_for(tower) == {BACKUP: hours * HOUR_S}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("flock -n /tmp/l backup.sh", "backup.sh"),
        ("flock -w 60 /run/b.lock -c /root/backup", "backup"),
        ("sudo -u www-data php -f cron.php", "cron.php"),
        ("flock --nonblock --wait 0.5 /tmp/l /root/backup", "backup"),
        ("sudo -u me secret", "a command"),
        ("nice tar czf /backup/etc.tgz /etc/php /etc/nginx", "a command"),
        ("timeout 60 /bin/notify --user node /secret", "notify"),
    ],
)
def test_a_job_goes_by_what_its_launcher_starts(tower, command, name):
    tower.write("var/spool/cron/root", f"0 3 * * * {command}")
    tower.observe()
    assert list(woken_for(tower)) == [f"{name} (cron job of root)"]


@pytest.mark.parametrize("pattern", ["BACKUP*", "Backup.sh (cron job of root)", "* of root"])
def test_a_job_can_be_left_out_by_its_name_or_its_place(tower, pattern):
    tower.write("var/spool/cron/root", "0 1 * * * backup.sh")
    tower.write("var/spool/cron/me", "0 2 * * * other.sh")
    tower.observe(f'sleep_through = ["{pattern}"]')
    assert list(woken_for(tower)) == ["other.sh (cron job of me)"]


def test_sleeping_through_every_job_leaves_the_owners_own_times(tower):
    tower.write("var/spool/cron/root", "0 1 * * * backup.sh")
    tower.control('sleep_through = ["*"]\nwake_at = ["03:00"]\nkeep_awake = ["18:00-23:00"]')
    assert list(woken_for(tower).values()) == [3 * HOUR_S, 18 * HOUR_S]


def test_a_timer_has_its_next_time_again_soon_after_its_service_has_ended(tower):
    tower.unit.timers = [Job("backup.timer")]
    tower.control()
    tower.unit.timers = [Job("backup.timer", at_s=MONDAY_S + 3 * HOUR_S)]
    tower.live(400, tower.type)
    assert woken_for(tower) == {"backup.timer": 3 * HOUR_S}
    tower.unit.requests.clear()
    tower.live(HOUR_S, tower.type)
    assert tower.unit.requests == []


def test_the_owner_can_add_and_leave_out(tower, stock):
    tower.write(
        "var/spool/cron/crontabs/root", "*/5 * * * * ~/duck.sh\n@reboot x\n0 9 * * * backup.sh"
    )
    tower.control(
        'wake_for = ["fstrim", "e2scrub_all"]\nsleep_through = ["duck*"]\nwake_at = ["7:30"]'
    )
    assert woken_for(tower) == {
        "e2scrub_all (cron job in /etc/cron.d/e2scrub_all)": 3 * HOUR_S + 600,
        "fstrim.timer": 5 * HOUR_S,
        "30 7 * * * (wake_at)": 7.5 * HOUR_S,
        BACKUP: 9 * HOUR_S,
    }


def test_status_lists_what_it_wakes_for_and_what_not(tower, stock, capsys, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: MONDAY_S)
    tower.unit.timers += [
        Job("a.timer", at_s=MONDAY_S + 2 * DAY_S),
        Job("b.timer", counts_time_awake=True),
    ]
    tower.write("var/spool/cron/crontabs/root", "0 4 * * * backup.sh\n0 99 * * * odd.sh")
    tower.control()
    print_device(tower.rig.page("host"))
    text = " ".join(capsys.readouterr().out.split())
    assert f"It wakes for 04:00 {BACKUP} 00:00 on 7 January a.timer It sleeps through" in text
    assert "give them OnCalendar=) b.timer" in text
    assert "add its times to wake_at) odd.sh" in text


def test_a_new_job_is_listed_within_a_minute_and_one_that_hid_is_found_before_the_suspend(tower):
    tower.control()
    tower.write("etc/cron.d/mine", "0 9 * * * root backup.sh")
    tower.live(60)
    assert list(woken_for(tower).values()) == [9 * HOUR_S]
    tower.unit.timers = [Job("late.timer", at_s=MONDAY_S + 3 * HOUR_S)]
    assert first_wake_s(tower) == pytest.approx(3 * HOUR_S - 82, abs=3)


def test_a_job_bounds_the_prediction_and_no_suspend_is_made_for_a_gap_that_cannot_pay(tower):
    tower.write("etc/cron.d/mine", "24 0 * * * root backup.sh")
    tower.control('policy = "timeout:20m"\npredictor = "last"')
    tower.live(1_220)
    assert "mine) comes too soon for a suspend" in tower.status()["reason"]
    tower.live(600)
    assert tower.unit.sleeps == []
    tower.until_it_has_slept()
    tower.write("etc/cron.d/mine", f"{time.gmtime(tower.rig.clock.wall_s()).tm_min} * * * * root b")
    tower.live(300, tower.type)
    tower.live(30)
    assert tower.status()["predicted_s"] < HOUR_S


def test_it_wakes_for_its_keep_awake_hours_and_stays_up_through_them(tower):
    tower.control('policy = "timeout:20m"\nkeep_awake = ["06:00-08:00"]')
    tower.live(9 * HOUR_S)
    (_, woke_s), (slept_s, _) = tower.unit.sleeps
    assert (woke_s - MONDAY_S, slept_s - MONDAY_S) == pytest.approx(
        (6 * HOUR_S - 82, 8 * HOUR_S + NOTICE_S), abs=5
    )


@pytest.mark.parametrize(("date", "hour_utc"), [((2026, 3, 28), 4), ((2026, 10, 24), 5)])
def test_it_is_on_time_on_the_night_when_the_clocks_change(tower, zone, date, hour_utc):
    tower.rig.clock.wall_offset_s = evening_s = calendar.timegm((*date, 20, 0, 0))
    tower.control('policy = "timeout:20m"\nkeep_awake = ["06:00-08:00"]')
    tower.until_it_has_slept()
    assert tower.unit.sleeps[0][1] - evening_s == pytest.approx((4 + hour_utc) * HOUR_S - 82, abs=3)


def test_cronie_has_a_zone_for_each_crontab(tower):
    tower.write("var/spool/cron/root", "CRON_TZ=Asia/Tokyo\n0 12 * * * backup.sh")
    tower.control()
    assert woken_for(tower) == {BACKUP: 3 * HOUR_S}


def test_a_job_that_is_days_away_is_reached_in_stages(tower):
    tower.unit.timers = [Job("weekly.timer", at_s=MONDAY_S + 3 * DAY_S)]
    tower.control()
    tower.live(3 * DAY_S - 60)
    assert max(woke_s - slept_s for slept_s, woke_s in tower.unit.sleeps) < DAY_S
    assert tower.unit.sleeps[-1][1] == pytest.approx(MONDAY_S + 3 * DAY_S - 82, abs=3)
    assert tower.status()["problem"] is None


def test_a_nightly_job_takes_one_wake_a_day(tower):
    tower.write("etc/cron.d/mine", "0 3 * * * root backup.sh")
    tower.control("")
    tower.live(6 * DAY_S)
    assert len(tower.unit.sleeps) == 7


def test_a_clock_that_is_set_moves_the_jobs_with_it(tower):
    tower.rig.clock.wall_offset_s += 10 * DAY_S
    tower.write("etc/cron.d/mine", "0 9 * * * root backup.sh")
    tower.control()
    tower.rig.clock.wall_offset_s -= 10 * DAY_S
    tower.live(20)
    assert list(woken_for(tower).values()) == [9 * HOUR_S]


def test_somebody_elses_suspend_gets_the_alarm_and_is_never_refused(tower):
    tower.write("etc/cron.d/mine", "0 4 * * * root backup.sh")
    tower.control()
    tower.rig.device("host").demands.hold(DAY_S)
    tower.type()
    tower.live(15)
    assert tower.suspend_by_hand()
    tower.live(15)
    assert tower.unit.sleeps[0][1] == pytest.approx(MONDAY_S + 4 * HOUR_S - 82, abs=3)
    assert tower.unit.alarms_s == []


def test_somebody_elses_suspend_gets_an_alarm_though_no_job_is_known(tower):
    tower.control()
    assert tower.suspend_by_hand()
    assert tower.unit.sleeps[0][1] - tower.unit.sleeps[0][0] == pytest.approx(DAY_S - 300, abs=15)


@pytest.mark.parametrize(("late_s", "awake_s"), [(2_000, 2_000), (DAY_S, 1.1 * HOUR_S)])
def test_a_timer_that_systemd_puts_off_is_waited_for_within_reason(tower, late_s, awake_s):
    tower.unit.timers = [Job("backup.timer", at_s=MONDAY_S + 3 * HOUR_S)]
    tower.unit.timers_late_s = late_s
    tower.control()
    tower.until_it_has_slept()
    assert awake_s < tower.until_it_has_slept() < awake_s + 400 + NOTICE_S


def test_somebody_elses_suspend_goes_on_though_no_alarm_can_be_set(tower):
    tower.control('wake_at = ["04:00"]')
    tower.unit.error, tower.unit.woken_after_s = {"alarm": "no clock"}, lambda: 600
    assert tower.suspend_by_hand()
    assert tower.rig.logged("somebody else's suspend has no alarm")[0]["error"] == "no clock"


def test_observed_with_no_privilege_it_counts_the_jobs_that_it_can_read(tower):
    tower.unit.is_installed = False
    tower.write("etc/cron.d/mine", "0 */2 * * * root backup.sh")
    tower.observe('policy = "timeout:20m"')
    tower.live(9 * HOUR_S)
    assert tower.status()["spin_ups"] == 5
    assert "sudo make host" in tower.status()["host"]["jobs_note"]
