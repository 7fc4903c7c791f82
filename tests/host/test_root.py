"""Root's unit, with made-up answers from systemd's programs. No alarm is set on this machine."""

import json
from contextlib import contextmanager

import pytest

from governor.core.errors import GovernorError
from governor.devices.host.jobs import Job
from governor.devices.host.root import __main__ as unit
from governor.devices.host.root import logind, tools

TIMERS = """Id=backup.timer
SubState=waiting
NextElapseUSecRealtime=Mon 2026-01-05 04:00:00 UTC
TimersCalendar={ OnCalendar=*-*-* 04:00:00 ; next_elapse=Mon 2026-01-05 04:00:00 UTC }
WakeSystem=no

Id=tick.timer
SubState=waiting
NextElapseUSecRealtime=
WakeSystem=no

Id=off.timer
SubState=dead

Id=once.timer
SubState=elapsed
TimersCalendar={ OnCalendar=2026-01-01 04:00:00 ; next_elapse=(null) }
"""
POOLS = """  pool: tank
  scan: scrub in progress since Sun Jan  4 00:24:01 2026
  pool: old
  scan: scrub paused since Sun Jan  4 00:24:01 2026
  pool: wide
  scan: resilver (draid1:4d:11c:1s-0) in progress since Sun Jan  4 00:24:01 2026
"""


@pytest.fixture
def system(monkeypatch):
    """It has the answers to give, and notes all that happens."""
    said = {"ListInhibitors": [[]], "ListSessions": [[]], "PreparingForSleep": False, "log": []}

    def run(*words):
        member = words[-3] if "Suspend" in words else words[-1]
        said["log"].append(member)
        answer = said.get(member, "")
        return json.dumps({"data": answer}) if words[0] == "busctl" else answer

    @contextmanager
    def alarm(seconds):
        said["log"].append(f"alarm {seconds}")
        yield
        said["log"].append("no alarm")

    for module in (logind, tools):
        monkeypatch.setattr(module, "run", run)
    monkeypatch.setattr(unit, "alarm", alarm)
    monkeypatch.setattr(unit, "ASK_EVERY_S", 0)
    return said


def answers(request):
    return list(unit.answers(request, lambda: None))


def test_the_alarm_stands_from_before_the_suspend_until_its_end(system):
    assert answers("suspend 600") == [{"has_begun": True}, {"has_ended": True}]
    steps = ["alarm 600", "ListInhibitors", "Suspend", "PreparingForSleep", "no alarm"]
    assert system["log"] == steps


def test_an_alarm_for_others_outlasts_its_caller_until_their_suspend_is_over(system):
    assert answers("alarm 600") == [{"is_set": True}]
    assert system["log"] == ["alarm 600", "PreparingForSleep", "no alarm"]


def test_root_does_not_override_an_inhibitor(system):
    system["ListInhibitors"] = [[["shutdown", "APT", "upgrading", "block", 0, 99]]]
    assert answers("suspend 600") == [{"blocked_by": "an inhibitor of APT"}]
    assert "Suspend" not in system["log"]


@pytest.mark.parametrize(
    "text",
    ["", "suspend", "suspend 1", "alarm 90000", "suspend -5", "look; reboot", "hibernate 60"],
)
def test_any_other_request_is_refused(system, text):
    with pytest.raises(GovernorError):
        answers(text)
    assert system["log"] == []


def test_timers_have_their_next_run_and_a_monotonic_one_has_none(system):
    system["*.timer"] = TIMERS
    assert list(tools.timers()) == [
        Job("backup.timer", at_s=1_767_585_600),
        Job("tick.timer", counts_time_awake=True),
    ]


def test_a_zfs_scrub_is_seen_though_it_has_no_process(system, monkeypatch):
    system["status"] = POOLS
    monkeypatch.setattr(tools, "has_zfs", lambda: True)
    assert list(tools.zfs_work()) == ["scrub of the pool tank", "resilver of the pool wide"]


@pytest.mark.parametrize(("is_idle", "expected"), [("no", ["the desktop of me"]), ("yes", [])])
def test_a_desktop_is_in_use_until_it_says_that_it_is_idle(system, is_idle, expected):
    system["ListSessions"] = [[["1", 0, "root", "", "/1"], ["2", 1_000, "me", "seat0", "/2"]]]
    system["2"] = f"Name=me\nType=wayland\nClass=user\nActive=yes\nIdleHint={is_idle}\n"
    assert logind.desktops_in_use() == expected
