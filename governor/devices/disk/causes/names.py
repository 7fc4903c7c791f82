"""A process is given the name that its owner knows, like `backup.sh (cron job of root)`."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from governor.core.text import as_text
from governor.devices.disk.causes.clients import Clients
from governor.devices.disk.causes.command_lines import commands
from governor.devices.disk.causes.jobs import Line, cron_job, unit_job
from governor.devices.disk.causes.listing import CONTAINERS, FOLDER, JOBS
from governor.devices.disk.causes.tasks import Process
from governor.devices.disk.causes.units import podman_name, unit_of
from governor.devices.settings import Paths

REMEMBERED_CONTAINERS = 256


class Names:
    def __init__(self, paths: Paths) -> None:
        self.clients = Clients()
        self._folder = paths.root / FOLDER
        self._lists: dict[str, tuple[int, Any]] = {}
        self._podman_name = lru_cache(REMEMBERED_CONTAINERS)(partial(podman_name, paths.proc))

    def of(self, process: Process, at_s: float, folders: Sequence[Path] = ()) -> str:
        """Name a process that has, at this time, used a disk which holds these folders."""
        program, job = self._with_client(process, at_s), process.job
        unit = unit_of(process.cgroups, self.container_name)
        is_contained = bool(unit and unit.startswith("container "))
        if job and job.programs and not is_contained and program == process.program:
            listed = self._list(JOBS, _lines) or ()
            if job.is_cron:
                script, unit = cron_job(job, listed, list(map(str, folders)))
            else:
                script = unit_job(job, unit or "", listed, at_s)
            program = script or program
        return as_text(f"{program} ({unit})" if unit else program)

    def _with_client(self, process: Process, at_s: float) -> str:
        program, client = process.program, None
        if program == "nfsd":
            client = self.clients.of_thread(process.leaders[0], at_s)
        elif program.startswith("smbd"):  # Later versions add as much of the address as fits.
            program = program.partition("[")[0]
            client = next(filter(None, map(self.clients.of_process, process.leaders)), None)
        return f"{program} for {client}" if client else program

    def container_name(self, container: str) -> str | None:
        return (self._list(CONTAINERS, dict) or {}).get(container) or self._podman_name(container)

    def _list(self, name: str, parse: Callable[[Any], object]) -> Any:
        with suppress(OSError, ValueError):
            changed_ns = (file := self._folder / name).stat().st_mtime_ns
            if self._lists.get(name, (0, None))[0] != changed_ns:
                self._lists[name] = changed_ns, parse(json.loads(file.read_text()))
        return self._lists.get(name, (0, None))[1]


def _lines(jobs: list[tuple[str, str]]) -> list[Line]:
    return [Line(place, commands(text)) for place, text in jobs]
