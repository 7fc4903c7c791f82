"""A user's plug-in that tests can steer, and the tables that configure devices."""

import asyncio
import sys
import types

import pytest


class Thing:
    """Keeps its state apart from the daemon, like real hardware."""

    def __init__(self):
        self.is_used, self.state = False, "idle"
        self.calls = []
        """What it was told, and what it answered."""
        self.takes_s = {}
        self.raises = {}
        """By method: an error for the next call."""

    async def is_idle(self):
        await self._work("is_idle")
        self.calls.append("busy" if self.is_used else "idle")
        return not self.is_used

    async def enter(self, state):
        self.calls.append("enter")
        await self._work("enter")
        self.state = state

    async def wake(self):
        self.calls.append("wake")
        await self._work("wake")
        self.state = "idle"

    async def _work(self, method):
        if seconds := self.takes_s.get(method):
            await asyncio.sleep(seconds)
        if error := self.raises.pop(method, None):
            raise error


@pytest.fixture
def thing(monkeypatch):
    thing = Thing()
    monkeypatch.setitem(sys.modules, "mine", types.SimpleNamespace(Thing=lambda **options: thing))
    return thing


def table(name="d", keys="", **values):
    values = {"profile": "disk.toml", "mode": "control", "policy": "timeout:100"} | values
    lines = "".join(f'{key} = "{value}"\n' for key, value in values.items())
    return f"[devices.{name}]\n{lines}{keys}\n"


def plugin_table(keys="", name="d", **values):
    return table(name, keys, kind="plugin", **{"class": "mine:Thing"}, **values)


def disk_table(keys="", name="d", path="/dev/disk/by-id/ata-A", **values):
    return table(name, keys, kind="disk", path=path, **values)
