"""What every kind of device that can be controlled must do."""

import numpy as np
import pytest

from governor import Profile, State
from tests.support.drives import AtaDrive


class Contract:
    """A subclass gives the device's `keys`, and says how to use it and what it was told."""

    STATES = ("idle", "standby")
    head = keys = ""

    def set_busy(self, is_busy):
        raise NotImplementedError

    def is_asleep(self):
        raise NotImplementedError

    def blind(self):
        """Make its activity impossible to read."""
        raise NotImplementedError

    def start(self, rig, mode="control", timeout_s=0.1, keys="", **limits):
        self.rig = rig
        rig.profile(Profile([State(self.STATES[0], 5, 0), State(self.STATES[1], 1, 1, **limits)]))
        rig.start(f"""poll_interval_s = 0.02\n{self.head}
            [devices.d]\nprofile = "disk.toml"\nmode = "{mode}"\npolicy = "timeout:{timeout_s}"
            {keys}\n{self.keys}""")
        self.become("busy")

    def become(self, activity):
        def is_there():
            self.set_busy(activity == "busy")
            return self.rig.status()["activity"] == activity

        self.rig.until(is_there)

    def test_it_sleeps_when_idle_and_wakes_when_used(self, live_rig):
        self.start(live_rig)
        for round_ in (1, 2):
            self.become("idle")
            live_rig.until(
                lambda: live_rig.status()["state"] == self.STATES[1] and self.is_asleep()
            )
            self.become("busy")
            live_rig.until(lambda: not self.is_asleep())
            assert live_rig.status()["state"] == self.STATES[0]
            assert live_rig.status()["spin_ups"] >= round_
        assert live_rig.metrics()("command_failures_total") == 0

    def test_it_is_left_alone_while_busy(self, live_rig):
        self.start(live_rig)
        live_rig.wait(0.4)
        assert (self.is_asleep(), live_rig.status()["activity"]) == (False, "busy")

    def test_observing_changes_nothing(self, live_rig):
        before = self.is_asleep()
        self.start(live_rig, "observe")
        self.become("idle")
        live_rig.until(lambda: live_rig.status()["state"] == self.STATES[1])
        live_rig.wait(0.1)
        assert self.is_asleep() == before

    def test_when_unsure_it_is_left_awake(self, live_rig):
        self.start(live_rig, timeout_s=1)
        self.become("idle")
        self.blind()
        live_rig.wait(1.3)
        assert (self.is_asleep(), live_rig.status()["state"]) == (False, self.STATES[0])
        assert live_rig.status()["problem"]

    @pytest.mark.parametrize(
        ("keys", "limits", "reason"),
        [('veto = ["false"]', {}, "veto"), ("", {"max_entries_per_day": 0}, "wear_budget")],
    )
    def test_guards_hold_it(self, live_rig, keys, limits, reason):
        self.start(live_rig, keys=keys, **limits)
        self.become("idle")
        live_rig.until(lambda: live_rig.service.snapshot("d").totals.delays[reason])
        assert not self.is_asleep()


class TestDisk(Contract):
    keys = 'kind = "disk"\npath = "/dev/sda"'

    @pytest.fixture(autouse=True)
    def _disk(self, live_rig):
        live_rig.machine.add_disk("sda")
        self.drive = live_rig.drives["sda"] = AtaDrive()

    def set_busy(self, is_busy):
        if change := is_busy - self.rig.machine.counters["sda"][8]:
            self.rig.io("sda", in_flight=change)

    def is_asleep(self):
        return self.drive.state == "standby"

    def blind(self):
        self.rig.machine.set("sda", "queue/iostats", 0)


class TestCpu(Contract):
    STATES = ("C1", "C6")
    keys = 'kind = "cpu"'

    @pytest.fixture(autouse=True)
    def _cpu(self, live_rig):
        self.machine, self.percent = live_rig.machine, 100
        self.machine.add_cpu(0)

        def tick():
            self.machine.load({0: self.percent})
            self.ticker = live_rig.loop.call_later(0.002, tick)

        tick()

    def set_busy(self, is_busy):
        self.percent = 100 * is_busy

    def is_asleep(self):
        return self.machine.disabled(0) == "0000"

    def blind(self):
        self.ticker.cancel()
        (self.machine.proc / "stat").unlink()


class TestCommand(Contract):
    @pytest.fixture(autouse=True)
    def _files(self, tmp_path):
        self.folder = tmp_path
        self.keys = f"""kind = "command"\npoll_interval_s = 0.02
            activity = ["cat", "{tmp_path}/activity"]
            enter.standby = ["touch", "{tmp_path}/asleep"]\nwake = ["rm", "{tmp_path}/asleep"]"""
        self.set_busy(True)

    def set_busy(self, is_busy):
        (self.folder / "draft").write_text("BUSY\n" if is_busy else "idle\n")
        (self.folder / "draft").replace(self.folder / "activity")

    def is_asleep(self):
        return (self.folder / "asleep").exists()

    def blind(self):
        (self.folder / "activity").unlink()


class Lamp:
    """A user's own class."""

    is_used, state = True, "on"

    def __init__(self, colour):
        assert colour == "red"

    async def is_idle(self):
        if Lamp.is_used is None:
            raise SystemExit
        return np.logical_not(Lamp.is_used)

    async def enter(self, state):
        Lamp.state = state

    async def wake(self):
        Lamp.state = "on"


class TestPlugin(Contract):
    keys = f"""kind = "plugin"\nclass = "{__name__}:Lamp"\npoll_interval_s = 0.02
        options.colour = "red" """

    def setup_method(self):
        Lamp.is_used, Lamp.state = True, "on"

    def set_busy(self, is_busy):
        Lamp.is_used = is_busy

    def is_asleep(self):
        return Lamp.state == "standby"

    def blind(self):
        Lamp.is_used = None


class TestMqtt(Contract):
    keys = 'kind = "mqtt"\nactivity_topic = "use"\ncommand_topic = "set"\nwake_payload = "on"'

    @pytest.fixture(autouse=True)
    def _broker(self, mosquitto):
        mosquitto.start()
        self.head, self.client = mosquitto.toml, mosquitto.client("set")

    def set_busy(self, is_busy):
        self.client.send("use", "On" if is_busy else "OFF")

    def is_asleep(self):
        return self.client.heard("set")[-1:] == ["standby"]

    def blind(self):
        self.client.send("use", "unavailable")
