"""A NAS with three fake drives, a fake hd-idle and the real service, for moving in and back."""

import json
import os
import signal
import tomllib
import types
from pathlib import Path

import pytest

from governor.cli import moving
from governor.daemon.configuration import load_config
from governor.export.status import render_status
from governor.setup import trial
from tests.support.devices import disk_table
from tests.support.drives import AtaDrive
from tests.support.project import governor_in_process
from tests.support.rivals import DEBIAN_UNIT, enable, fake_programs, put

DISKS = {name: f"/dev/disk/by-id/ata-DISK_{name.upper()}" for name in "abc"}


class Nas:
    def __init__(self, rig):
        self.rig, self.root, self.file = rig, rig.machine.root, rig.folder / "governor.toml"

    def start(self, keys=None, text=""):
        for name, path in DISKS.items():
            table = disk_table((keys or {}).get(name, ""), name, path, mode="observe")
            text += f"# About {name}.\n" + table.replace('"observe"', '"observe"  # for now')
        self.rig.start(text)

    def hd_idle(self, options, kind="forking"):
        machine = self.rig.machine
        put(machine, "lib/systemd/system/hd-idle.service", DEBIAN_UNIT.replace("forking", kind))
        put(machine, "etc/default/hd-idle", f'HD_IDLE_OPTS="{options}"')
        enable(machine, "hd-idle.service")
        assert os.system(f"{self.root}/bin/systemctl restart hd-idle.service") == 0
        (self.root / "calls").unlink()

    def run(self, *words):
        return governor_in_process(*words, "--config", self.file)

    def files(self):
        found = (self.file, *self.root.glob("etc/**/*"), *self.root.glob("proc/7?/cmdline"))
        return {file: file.read_bytes() for file in found if file.is_file()}

    def calls(self):
        return (self.root / "calls").read_text().splitlines()

    def in_control(self):
        devices = tomllib.loads(self.file.read_text()).get("devices", {})
        return {name for name, keys in devices.items() if keys.get("mode") == "control"}

    def with_hd_idle(self, kind="forking"):
        """This is a model of each hd-idle, for a disk that is named at most once."""
        if not (file := self.root / "proc/77/cmdline").exists():
            return set()
        words, timeouts, name = file.read_text().split("\0")[1:], {None: "600"}, None
        for flag, value in zip(words[::2], words[1::2], strict=True):
            if flag == "-a":
                name = value[-1].lower()
                assert name not in timeouts
                timeouts[name] = "600" if kind == "forking" else timeouts[None]
            elif flag == "-i":
                timeouts[name] = value
        return {name for name in DISKS if timeouts.get(name, timeouts[None]) != "0"}

    def has_one_tool_each(self):
        return sorted([*self.in_control(), *self.with_hd_idle()]) == list(DISKS)


@pytest.fixture
def three(rig):
    for name in DISKS:
        rig.machine.add_disk(f"sd{name}", f"DISK_{name.upper()}", partitions=2)
    return rig.machine


@pytest.fixture
def nas(rig, three, monkeypatch):
    def call(config, method, route):
        if route == "/api/reload":
            return rig.call(rig.service.apply(load_config(config)))
        rig.settle()
        return json.loads(rig.call(render_status(rig.service)))

    def read(descriptor, *_):
        rig.drives[Path(f"/proc/self/fd/{descriptor}").readlink().name].state = "active"

    rig.drives.update({f"sd{name}": AtaDrive() for name in DISKS})
    monkeypatch.setenv("PATH", str(fake_programs(three)))  # No real one can stand in for a fake.
    monkeypatch.setattr(moving, "call", call)
    monkeypatch.setattr(trial, "time", types.SimpleNamespace(sleep=float, monotonic=float))
    monkeypatch.setattr(os, "preadv", read)
    monkeypatch.setattr(os, "O_DIRECT", 0)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield Nas(rig)
    for number, handler in handlers.items():
        signal.signal(number, handler)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))
