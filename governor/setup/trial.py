"""Lets a drive prove what works for it: stop, query, and one timed read. It never writes."""

import mmap
import os
import random
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from governor.core.errors import GovernorError
from governor.devices.disk import jmicron
from governor.devices.disk.access import with_mend
from governor.devices.disk.commands import DiskCommands
from governor.devices.disk.conditions import Condition
from governor.devices.disk.diskstats import diskstats_reader, parse_lines
from governor.devices.disk.self_test import NOTHING_LEFT
from governor.devices.disk.settings import DiskSettings
from governor.devices.disk.sgio import NotPermittedError
from governor.devices.disk.survey import is_system_disk
from governor.devices.disk.sysfs import Block
from governor.devices.disk.usage import Usage
from governor.devices.disk.waits import SPUN_UP_S
from governor.devices.errors import DeviceError

QUIET_S = 6.0
"""Longer than a file system waits before it commits."""
SPIN_DOWN_S = 4.0
BLOCK_BYTES = 4_096


@dataclass(frozen=True)
class Outcome:
    commands: str
    error: str | None = None
    answer: Condition | None = None
    query_wakes: bool = False
    read_s: float = 0.0
    is_unsafe: bool = False
    """It had to be told to start."""
    is_vouched_for: bool = False
    """With `probe = false`, its owner has said to believe each stop that it accepts."""

    @property
    def is_confirmed(self) -> bool:
        return self.answer is Condition.STANDBY

    @property
    def works(self) -> bool:
        has_stopped = self.is_confirmed or self.query_wakes or self.read_s >= SPUN_UP_S
        return has_stopped and not (self.error or self.is_unsafe)

    @property
    def passes(self) -> bool:
        return self.works or (self.is_vouched_for and not (self.error or self.is_unsafe))

    @property
    def keys(self) -> dict[str, str | bool]:
        """The device needs these."""
        return {"commands": self.commands} | ({"probe": False} if self.query_wakes else {})


class Trial:
    def __init__(self, disk: Block, settings: DiskSettings, memory: dict[str, str]) -> None:
        """`memory` is the daemon's, so that no query is sent that is known to do harm."""
        self._disk, self._settings, self._memory = disk, settings, memory
        self._chokes_on_ata = False

    def _check_unused(self) -> None:
        disk = self._disk
        if is_system_disk(disk):
            raise GovernorError(f"{disk.name} is in use: it holds the system")
        usage = Usage(disk, self._lines(), 0)
        time.sleep(QUIET_S)
        if usage.sample(self._lines(), 0) != "idle":
            raise GovernorError(f"{disk.name} is in use; try again when it is idle")

    def outcomes(self) -> Iterator[Outcome]:
        """Up to the first command set that works, or shows a danger."""
        for name in self._safe_sets():
            if self._chokes_on_ata and name.startswith("ata"):
                continue
            outcome = self._attempt(name, probe=True)
            if not (outcome.works or outcome.error or outcome.is_unsafe):
                # It may have been woken by the query, and been ready again before the read.
                unasked = self._attempt(name, probe=False)
                outcome = replace(unasked, query_wakes=True) if unasked.works else outcome
            yield replace(outcome, is_vouched_for=not self._settings.probe)
            if outcome.works or outcome.is_unsafe:
                return

    def _safe_sets(self) -> list[str]:
        disk, configured = self._disk, self._settings.commands
        if jmicron.is_jmicron(disk):
            names = ["jmicron", "scsi-stop"]
        elif disk.is_usb:
            names = ["ata", "ata12", "scsi-stop"]
        else:  # nothing would restart a SAS drive after a plain stop
            names = (
                ["ata"] if disk.is_ata else ["scsi", *["scsi-stop"] * disk.is_restarted_by_kernel]
            )
        # On SATA every set ends in the same stop, and only ATA's can see a self-test.
        return (
            names if configured == "auto" or disk.is_ata else [*dict.fromkeys([configured, *names])]
        )

    def _attempt(self, name: str, *, probe: bool) -> Outcome:
        settings = self._settings.model_copy(update={"commands": name, "probe": probe})
        drive, outcome = DiskCommands(self._disk, settings, self._memory), Outcome(name)
        drive.known_set = drive.command_set  # It refuses a disk that no set is safe for.
        if drive.danger:
            return replace(outcome, is_unsafe=True)
        self._check_unused()
        if self._timed_read(drive) is None:
            raise GovernorError(f"{drive.node} cannot be read, even before a stop")
        is_ready = False
        try:
            if (status := drive.self_test_status()) is None and name.startswith("ata"):
                is_ready = self._chokes_on_ata = True
                return replace(outcome, error="the bridge fails on ATA commands")
            if status not in (None, 0, NOTHING_LEFT):
                is_ready = True
                raise GovernorError("a self-test is running; try again when it has ended")
            drive.send_step(Condition.STANDBY)
            time.sleep(SPIN_DOWN_S)
            outcome = self._ask(drive, outcome)
            read_s = self._timed_read(drive)
            is_ready = read_s is not None
            return replace(
                outcome, read_s=read_s or 0, is_unsafe=bool(drive.danger) or not is_ready
            )
        except DeviceError as error:
            return replace(outcome, error=str(error).replace(str(drive.node), "the disk"))
        finally:
            self._leave_ready(drive, is_ready)

    def _ask(self, drive: DiskCommands, outcome: Outcome) -> Outcome:
        began_s, answer, again = time.monotonic(), None, None
        with suppress(DeviceError):
            answer = drive.answer()
            again = drive.answer() if answer is Condition.STANDBY else answer
        was_slow = time.monotonic() - began_s >= SPUN_UP_S and answer is not None
        wakes = drive.was_woken_by_query or was_slow or again != answer
        return replace(outcome, answer=answer, query_wakes=wakes and not drive.danger)

    def _leave_ready(self, drive: DiskCommands, is_ready: bool) -> None:
        """Whatever has interrupted the trial, and however often."""
        while True:
            with suppress(KeyboardInterrupt):
                if not is_ready:
                    with suppress(DeviceError):
                        drive.start()
                if self._settings.commands == "scsi" or not (
                    self._disk.is_usb or self._disk.is_ata
                ):
                    with suppress(DeviceError):
                        drive.command_set.hand_back()
                if not is_ready and self._timed_read(drive) is None:
                    raise GovernorError(
                        f"{drive.node} does not start; try sg_start --start, or replug it"
                    )
                return

    def _timed_read(self, drive: DiskCommands) -> float | None:
        """From anywhere, so that no cache can answer. Nothing if it fails."""
        blocks = int(self._disk.read("size") or 0) * 512 // BLOCK_BYTES
        try:
            descriptor = os.open(drive.node, os.O_RDONLY | os.O_DIRECT)
        except PermissionError:
            error = NotPermittedError(f"only root may read {drive.node}", was_opened=False)
            raise with_mend(error, self._disk) from None
        began_s = time.monotonic()
        try:
            offset = random.randrange(max(blocks, 1)) * BLOCK_BYTES
            os.preadv(descriptor, [mmap.mmap(-1, BLOCK_BYTES)], offset)
        except OSError:
            return None
        finally:
            os.close(descriptor)
        return time.monotonic() - began_s

    def _lines(self) -> dict[str, bytes]:
        return parse_lines(diskstats_reader(self._disk.paths)())
