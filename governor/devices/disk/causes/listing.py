"""A small service lists what only root can look up, so that the daemon need not:

    python -m governor.devices.disk.causes.listing

It follows Docker for its containers' names, and the files of cron and of the owner's systemd timers
for their command lines. The lists lie in memory. It takes no requests, and uses only the standard
library, to stay small.
"""

import json
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from governor.system.crontabs import crontabs, files

FOLDER = "run/governor-names"
CONTAINERS, JOBS = "containers.json", "jobs.json"
LOOK_EVERY_S = 10.0
MOST_CONTAINERS = 1_000
"""Those that are gone are kept too, since the kernel may flush their writes later."""

_TIMERS = ("etc/systemd/system/*.timer", "run/systemd/transient/*.timer")
_EVENTS = "/events?filters=" + quote('{"type":["container"],"event":["create","rename"]}')


class JobFiles:
    """A file is read only when it has changed, which is when it lies in memory anyway."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._texts: dict[Path, tuple[int, str]] = {}

    def jobs(self) -> list[tuple[str, str]]:
        """Return where each job is defined, and its command line."""
        found = [
            (crontab.place, line.command)
            for crontab in crontabs(self._root)
            for line in crontab.lines(self._text(crontab.file))
        ]
        for timer in files(self._root, _TIMERS):
            named = re.findall(r"(?m)^\s*Unit\s*=\s*([^\s/]+)", self._text(timer))
            service = timer.with_name([f"{timer.stem}.service", *named][-1])
            text = self._text(service).replace("\\\n", " ")
            lines = re.findall(r"(?m)^\s*ExecStart *=[ \t]*[-@+!:]*(\S.*)", text)
            found += [(service.name, line) for line in lines]
        return found

    def _text(self, file: Path) -> str:
        with suppress(OSError):
            changed_ns = file.stat().st_ctime_ns
            if file.is_file() and self._texts.get(file, (0, ""))[0] != changed_ns:
                self._texts[file] = changed_ns, file.read_bytes().decode("utf-8-sig", "replace")
            return self._texts.get(file, (0, ""))[1]
        return ""


def container_names(root: Path) -> Iterator[tuple[str, str]]:
    """Yield the id and the name of each container that Docker has, and then of each new one."""
    # The events are asked for first, so that no container falls between the two.
    with _asked(root, _EVENTS) as events:
        with _asked(root, "/containers/json?all=1") as listed:
            yield from ((each["Id"], min(each["Names"], key=len)[1:]) for each in json.load(listed))
        for actor in (json.loads(line)["Actor"] for line in events):
            yield actor["ID"], actor["Attributes"]["name"]


@contextmanager
def _asked(root: Path, route: str) -> Iterator[BinaryIO]:
    """In HTTP 1.0 an answer is plain bytes up to the end. A library for it would take 8 MB."""
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as answer:
        connection.connect(str(root / "run/docker.sock"))
        connection.sendall(f"GET {route} HTTP/1.0\r\nHost: docker\r\n\r\n".encode())
        while answer.readline().strip():
            pass
        yield answer


def _docker_runs(root: Path) -> bool:
    """A knock on its socket would start a Docker that its owner has stopped."""
    for name in root.glob("proc/[0-9]*/comm") if (root / "run/docker.sock").exists() else ():
        with suppress(OSError):
            if name.read_bytes() == b"dockerd\n":
                return True
    return False


def _publish(root: Path, name: str, value: object) -> None:
    draft = root / FOLDER / f".{name}"
    draft.write_text(json.dumps(value))
    draft.replace(draft.with_name(name))


def list_containers(root: Path) -> None:
    names: dict[str, str] = {}
    while True:
        with suppress(OSError, ValueError, LookupError, TypeError):
            for container, name in container_names(root) if _docker_runs(root) else ():
                names.pop(container, None)
                names = dict([*names.items(), (container, name)][-MOST_CONTAINERS:])
                _publish(root, CONTAINERS, names)
        time.sleep(LOOK_EVERY_S)


def list_jobs(root: Path) -> None:
    files, published = JobFiles(root), None
    while True:
        if (jobs := files.jobs()) != published:
            _publish(root, JOBS, published := jobs)
        time.sleep(LOOK_EVERY_S)


if __name__ == "__main__":
    threading.Thread(target=list_containers, args=[Path("/")], daemon=True).start()
    list_jobs(Path("/"))
