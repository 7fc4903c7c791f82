"""`governor try`, on fakes whose reads take as long as a drive's would."""

import io
import os
import signal
import types

import pytest

from governor import GovernorError
from governor.cli.trial import run_trial
from governor.setup import trial
from tests.support.bridges import AlwaysActiveDock, Choker, MyBook, NeedsStart, Seagate, usb
from tests.support.drives import AtaDrive, ScsiDrive


@pytest.fixture
def attempt(rig, monkeypatch, capsys):
    clock = types.SimpleNamespace(now_s=0.0, on_sleep=lambda: None)

    def sleep(seconds):
        clock.now_s += seconds
        clock.on_sleep()

    def read(*_):
        drive = rig.drives["sda"]
        if getattr(drive, "was_stopped_for_good", False):
            raise OSError("not ready")
        clock.now_s += 7 if drive.state == "standby" else 0.01
        drive.state = "active"

    monkeypatch.setattr(
        trial, "time", types.SimpleNamespace(sleep=sleep, monotonic=lambda: clock.now_s)
    )
    monkeypatch.setattr(os, "preadv", read)
    monkeypatch.setattr(os, "O_DIRECT", 0)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(drive, bus="usb", answer="y\n"):
        usb(rig) if bus == "usb" else rig.machine.add_disk("sda", "A", bus=bus)
        rig.machine.set("sda", "device/wwid", "SECRET-SERIAL")
        rig.drives["sda"] = drive
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        return run_trial("/dev/sda", rig.config("").path, False), capsys.readouterr().out

    run.clock = clock
    return run


@pytest.mark.parametrize(
    ("make", "bus", "keys", "finding"),
    [
        (AtaDrive, "ata", '"ata"\n\n', "the query says standby; the first read took 7.00 s"),
        (lambda: AtaDrive(opcodes=(0xA1,)), "usb", '"ata12"\n\n', "ata: the drive refused"),
        (ScsiDrive, "scsi", '"scsi"\n\n', "stops"),
        (Seagate, "usb", '"scsi-stop"\n\n', "stops; the query says active"),
        (AlwaysActiveDock, "usb", '"ata"\n\n', "stops; the query says active"),
        (MyBook, "usb", '"ata"\n  probe = false', "the query wakes it"),
        (lambda: AtaDrive(query_wakes=True), "ata", '"ata"\n  probe = false', "the query wakes it"),
    ],
)
def test_it_finds_what_works_and_leaves_the_drive_awake(attempt, make, bus, keys, finding):
    status, shown = attempt(drive := make(), bus)
    assert (status, drive.moves, drive.state, drive.timers_on) == (0, ["standby"], "active", True)
    assert (f"commands = {keys}" in shown, finding in shown, "SECRET" in shown) == (
        True,
        True,
        False,
    )
    assert drive.open_modes == {os.O_RDONLY}


def test_a_drive_that_ignores_every_stop_is_not_said_to_work(attempt):
    status, shown = attempt(Seagate(ignores_stops=True))
    assert (status, "No safe command" in shown, "commands =" in shown) == (1, True, False)


def test_a_drive_that_needs_a_start_is_started_and_warned_of(attempt):
    status, shown = attempt(drive := NeedsStart(), "scsi")
    assert (status, drive.was_stopped_for_good, len(drive.moves)) == (1, False, 1)
    assert "fails reads until" in shown


@pytest.mark.parametrize("answer", ["", "\n", "no\n"])
def test_nothing_is_sent_without_a_yes(attempt, answer):
    with pytest.raises(GovernorError, match="nothing was sent"):
        attempt(drive := AtaDrive(), answer=answer)
    assert drive.cdbs == []


def test_a_disk_in_use_or_in_a_self_test_is_refused(rig, attempt):
    attempt.clock.on_sleep = lambda: rig.io("sda")
    with pytest.raises(GovernorError, match="in use"):
        attempt(drive := AtaDrive())
    assert drive.cdbs == []
    attempt.clock.on_sleep = lambda: None
    rig.machine.remove_disk("sda")
    with pytest.raises(GovernorError, match="self-test"):
        attempt(drive := AtaDrive(self_testing=True))
    assert drive.moves == []


def test_an_interruption_leaves_the_drive_awake_and_readable(attempt):
    def interrupt():
        if drive.moves:
            raise KeyboardInterrupt

    drive, attempt.clock.on_sleep = NeedsStart(), interrupt
    with pytest.raises(KeyboardInterrupt):
        attempt(drive, "scsi")
    assert (drive.state, drive.was_stopped_for_good) == ("active", False)


def test_a_bridge_that_chokes_gets_one_ata_command(attempt):
    status, _ = attempt(drive := Choker())
    assert (status, sum(cdb[0] in (0x85, 0xA1) for cdb in drive.cdbs)) == (0, 1)


def test_no_further_stop_is_sent_once_the_disk_is_in_use(rig, attempt):
    drive = Seagate(ignores_stops=True)
    attempt.clock.on_sleep = lambda: drive.moves and rig.io("sda", writes=1, written=8)
    with pytest.raises(GovernorError, match="in use"):
        attempt(drive)
    assert len(drive.moves) == 1
