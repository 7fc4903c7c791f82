"""Command devices, vetoes and hooks, with real programs."""

import asyncio
import re
import sys

import psutil
import pytest

from governor.devices.errors import DeviceError
from governor.devices.programs import run_program
from tests.support.project import wait_for


def run(*arguments, timeout_s=20):
    return asyncio.run(run_program(arguments, timeout_s, {"GOVERNOR_DEVICE": "a;b"}))


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_arguments_reach_no_shell():
    assert run("echo", "$(id)", "*;") == "$(id) *;"
    assert run("printenv", "GOVERNOR_DEVICE") == "a;b"


def test_a_flood_of_output_is_cut_short():
    assert len(run(sys.executable, "-c", "print('x' * 30_000_000)")) == 4_096


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["no-such-program"], "cannot be run"), (["sh", "-c", "echo scrub >&2; exit 3"], "3: scrub")],
)
def test_a_failure_says_why(arguments, message):
    with pytest.raises(DeviceError, match=message):
        run(*arguments)


def test_no_child_outlives_a_program_that_ends_or_times_out(tmp_path):
    ended = run("sh", "-c", "sleep 600 & echo $!")
    with pytest.raises(DeviceError, match="did not finish within 1 s"):
        run("sh", "-c", f"sleep 600 & echo $! > {tmp_path}/pid; wait", timeout_s=1)
    for pid in (ended, (tmp_path / "pid").read_text()):
        assert wait_for(lambda pid=pid: is_gone(int(pid)))


def command_device(folder, keys="", says="idle"):
    (folder / "activity").write_text(says)
    note = f'"sh", "-c", "echo $0 $GOVERNOR_DEVICE $GOVERNOR_STATE >> {folder}/notes"'
    return f"""[devices.d]\nkind = "command"\nprofile = "disk.toml"\nmode = "control"
        policy = "timeout:0"\npoll_interval_s = 0.05\nactivity = ["cat", "{folder}/activity"]
        enter.standby = [{note}, "enter"]\nwake = [{note}, "wake"]\n{keys.replace("NOTE", note)}"""


def notes(folder):
    return (folder / "notes").read_text().splitlines() if (folder / "notes").exists() else []


def test_the_veto_comes_first_and_hooks_follow(live_rig, tmp_path):
    keys = 'veto = [NOTE, "veto"]\non_sleep = [NOTE, "slept"]\non_wake = [NOTE, "woke"]'
    live_rig.start(command_device(tmp_path, keys))
    live_rig.until(lambda: len(notes(tmp_path)) == 3)
    (tmp_path / "activity").write_text("busy")
    live_rig.until(lambda: len(notes(tmp_path)) == 5)
    assert notes(tmp_path) == [
        "veto d standby",
        "enter d standby",
        "slept d standby",
        "wake d",
        "woke d standby",
    ]


@pytest.mark.parametrize("veto", ['["no-such"]', '["sleep", "60"]', '["sh", "-c", "kill -9 $$"]'])
def test_a_veto_that_fails_keeps_the_device_awake(live_rig, tmp_path, veto):
    live_rig.start(command_device(tmp_path, f"veto = {veto}\ncommand_timeout_s = 0.5"))
    live_rig.until(lambda: "Kept awake: " in live_rig.status()["reason"])
    assert notes(tmp_path) == []


def test_a_hook_that_hangs_does_not_delay_the_wake(live_rig, tmp_path):
    live_rig.start(command_device(tmp_path, 'on_sleep = ["sleep", "600"]\ncommand_timeout_s = 600'))
    live_rig.until(lambda: live_rig.status()["state"] == "standby")
    (tmp_path / "activity").write_text("busy")
    live_rig.until(lambda: len(notes(tmp_path)) == 2)
    assert notes(tmp_path)[-1] == "wake d"


@pytest.mark.parametrize("says", ["", "maybe"])
def test_an_answer_that_is_not_understood_counts_as_busy(live_rig, tmp_path, says):
    live_rig.start(command_device(tmp_path, says=says))
    live_rig.until(lambda: live_rig.status()["activity"] == "busy")
    assert "not busy or idle" in live_rig.status()["problem"]


@pytest.mark.parametrize("ending", ["exit", "kill"])
def test_a_device_is_not_left_asleep_for_good(live_rig, tmp_path, ending):
    live_rig.start(command_device(tmp_path))
    live_rig.until(lambda: live_rig.status()["state"] == "standby")
    if ending == "exit":
        live_rig.stop()
    else:
        live_rig.kill()
        (tmp_path / "activity").write_text("busy")
        live_rig.start()
        live_rig.until(lambda: len(notes(tmp_path)) == 2)
    assert notes(tmp_path) == ["enter d standby", "wake d"]


def test_a_wake_that_fails_is_tried_until_it_works(live_rig, tmp_path):
    text = re.sub("wake = .*", f'wake = ["rm", "{tmp_path}/later"]', command_device(tmp_path))
    live_rig.start(text)
    live_rig.until(lambda: live_rig.status()["state"] == "standby")
    (tmp_path / "activity").write_text("busy")
    live_rig.until(lambda: live_rig.metrics()("command_failures_total") >= 2)
    (tmp_path / "later").touch()
    live_rig.until(lambda: not (tmp_path / "later").exists() and not live_rig.status()["problem"])
    assert len(live_rig.logged("a command failed")) == 1


def test_a_program_that_is_cancelled_as_it_starts_leaves_nothing_behind():
    async def cancel_after(turns):
        task = asyncio.create_task(run_program(["sh", "-c", "sleep 613 & sleep 613"], 60, {}))
        for _ in range(turns):
            await asyncio.sleep(0)
        started = psutil.Process().children(recursive=True)
        task.cancel()
        await asyncio.wait([task], timeout=20)
        return task.cancelled(), started

    before = set(psutil.Process().children(recursive=True))
    for turns in range(1, 6):
        is_cancelled, started = asyncio.run(cancel_after(turns))
        assert is_cancelled
        for process in set(started) - before:
            wait_for(lambda pid=process.pid: is_gone(pid))


def test_no_hook_runs_when_observing(live_rig, tmp_path):
    keys = 'veto = [NOTE, "veto"]\non_sleep = [NOTE, "slept"]\non_wake = [NOTE, "woke"]'
    live_rig.start(command_device(tmp_path, keys).replace('"control"', '"observe"'))
    live_rig.until(lambda: live_rig.status()["state"] == "standby")
    (tmp_path / "activity").write_text("busy")
    live_rig.until(lambda: live_rig.status()["wakes"])
    live_rig.wait(0.3)
    live_rig.stop()
    assert notes(tmp_path) == ["veto d standby"]
