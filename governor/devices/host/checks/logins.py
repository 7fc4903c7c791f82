"""People at terminals, and programs that have asked logind to keep the machine up."""

import os
import pwd
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from governor.devices.host.checks.sign import Sign, sign
from governor.devices.host.inhibitors import blocks_sleep, inhibitor_name
from governor.history.uses import JOB, TERMINAL
from governor.system.attributes import read_facts

CONSOLES = 6


class Terminals:
    """Typing moves a terminal's access time. Output does not, so a forgotten `top` is no use."""

    def __init__(self, dev: Path) -> None:
        self._dev = str(dev)
        self._typed_ns: dict[str, int] | None = None

    def signs(self, now_s: float) -> Iterator[Sign]:
        before, self._typed_ns = self._typed_ns, {}
        for name in self._names():
            with suppress(FileNotFoundError):
                status = os.stat(f"{self._dev}/{name}")  # noqa: PTH116 (a Path costs more)
                self._typed_ns[name] = status.st_atime_ns
                if before is not None and before.get(name) != status.st_atime_ns:
                    yield sign("request", f"{TERMINAL} {_user(status.st_uid)}")

    def _names(self) -> Iterator[str]:
        yield from (f"tty{number}" for number in range(1, CONSOLES + 1))
        with suppress(FileNotFoundError):
            names = os.listdir(f"{self._dev}/pts")  # noqa: PTH208
            yield from (f"pts/{name}" for name in names if name.isdecimal())


class Inhibitors:
    """logind's files are read, since the bus is closed to a dynamic user. Root asks it as well."""

    def __init__(self, root: Path) -> None:
        self._folder = root / "run/systemd/inhibit"
        self._shutdown = root / "run/systemd/shutdown/scheduled"

    def signs(self, now_s: float) -> Iterator[Sign]:
        with suppress(FileNotFoundError):
            for file in self._folder.iterdir():
                facts = read_facts(file) if file.name.isdecimal() else {}
                if blocks_sleep(facts.get("WHAT", ""), facts.get("MODE", "")):
                    yield sign(JOB, inhibitor_name(facts.get("WHO", "")))
        # logind would forget it in a suspend.
        if int((facts := read_facts(self._shutdown)).get("USEC", 0)):
            yield sign(JOB, f"a scheduled {facts.get('MODE', 'shutdown')}")


def _user(number: int) -> str:
    with suppress(KeyError):
        return pwd.getpwuid(number).pw_name
    return f"user {number}"
