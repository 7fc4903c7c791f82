"""The real service lives through random I/O, requests, faults, restarts, suspends and wrong clocks.

Set GOVERNOR_SEEDS to run more seeds than the 12 of `make test` and the 4 of `make quick`.
"""

import asyncio
import json
import os
import sqlite3
from collections import Counter, defaultdict
from concurrent.futures import Future
from contextlib import closing, suppress
from random import Random

import pytest

from governor import Profile, State
from governor.core.units import DAY_S, HOUR_S
from governor.store.database import Database
from governor.system import threads
from tests.support.devices import disk_table, plugin_table
from tests.support.drives import DEPTHS, AtaDrive
from tests.support.profiles import disk
from tests.support.rig import at_once

LIMIT, FLOOR_S, POLL_S, PROBE_S, SLOW_S = 12, 30, 5, 20, 20
NOTICED_S = PROBE_S + 4 * SLOW_S
"""The longest that a wake without I/O may go unnoticed: a probe, behind slow commands."""
ANSWERING = ("sda", "sdc")
DISKS = ("sda", "sdb", "sdc")
HARDWARE = (*DISKS, "thing")
LIMITS = {"max_entries_per_day": LIMIT, "not_before_s": FLOOR_S}
EPC = Profile(
    [
        State("idle", 5, 0),
        State("idle_b", 4, 20, not_before_s=FLOOR_S),
        State("idle_c", 3, 80),
        State("standby", 1, 400, **LIMITS),
    ]
)
HOURS, HOURS_S = "00:20-00:35", (1_200, 2_100)


class World:
    """It knows the truth about a plug-in and three disks: one is not asked, and one has EPC."""

    def __init__(self, rig, thing, monkeypatch, seed):
        self.rig, self.thing, self.rng = rig, thing, Random(seed)
        self.names = {each: each for each in HARDWARE}
        self.modes = dict.fromkeys(HARDWARE, "control")
        self.grouped, self.group_used_s, self.with_hours = set(), 0.0, set()
        self.waiting = set()
        self.held_until_s = {}
        """By a device's name and the holder."""
        self.may_send, self.violations = set(HARDWARE), []
        self.stops_s = defaultdict(list)
        self.used_s = dict.fromkeys(DISKS, 0.0)
        self.unnoticed_until_s = dict.fromkeys(HARDWARE, 0.0)
        self.asleep_s, self.excused_s, self.claimed_s = Counter(), Counter(), Counter()
        self.shown, self.stored, self.counted, self.was_in_control = {}, {}, {}, {}
        self.life, self.tallied_s = 0, 0.0
        self.delays_s = {"command": 0, "store": 0}
        self.write_error = self.locker = None
        self.answer = None
        """What the latest request was answered with."""

        rig.profile(disk(**LIMITS))
        rig.profile(EPC, "epc.toml")
        for name in DISKS:
            rig.machine.add_disk(name, name)
            rig.drives[name] = AtaDrive(on_command=lambda cdb, name=name: self.sent(name, cdb))
        rig.drives["sdc"].epc = True
        rig.drives["sdc"].own_timers_s = {64: 50} if seed % 2 else {}
        if seed % 3 == 0:
            rig.machine.mount("sda", rig.folder)
        monkeypatch.setattr(threads, "start", self.start_thread)
        monkeypatch.setattr(Database, "write", self.spoilt(Database.write))
        for method in ("enter", "wake"):
            monkeypatch.setattr(thing, method, self.watched(method, getattr(thing, method)))
        rig.start(self.configuration())
        self.note_settings()

    def __str__(self):
        """Believed and true states, for the story of a failure."""
        believed = (self.rig.service.snapshot(self.names[each]) for each in HARDWARE)
        states = (
            f"{s.name} {s.activity} {s.state}:{self.is_asleep(each):d}"
            for each, s in zip(HARDWARE, believed, strict=True)
        )
        return f"{list(states)} {list(self.modes.values())} {self.delays_s} {self.answer}"

    # The fakes

    def start_thread(self, call):
        """A command acts at once and answers late. A write may also act late."""
        future, life, loop = Future(), self.life, self.rig.loop
        future.set_running_or_notify_cancel()
        is_command = "DiskControl" in getattr(call, "__qualname__", "")
        delay_s = self.delays_s["command" if is_command else "store"]
        done = at_once(call) if is_command or self.rng.random() < 0.5 else None

        def finish():
            if life == self.life:
                result = done or at_once(call)
                if error := result.exception():
                    future.set_exception(error)
                else:
                    future.set_result(result.result())

        loop.call_later(delay_s, finish) if delay_s else finish()
        return future

    def spoilt(self, write):
        def maybe_write(db, *arguments, **options):
            (_, _, file) = db._db.execute("PRAGMA database_list").fetchone()
            if self.write_error and (self.write_error[1] or "backlog" not in file):
                raise self.write_error[0]
            write(db, *arguments, **options)

        return maybe_write

    def sent(self, name, cdb):
        self.tally()
        self.require(name in self.may_send, f"{name} was sent {cdb.hex()} while observing")
        drive = self.rig.drives[name]
        if cdb[14] in (0xE0, 0xEF):
            idle_s = self.now_s - self.used_s[name]
            self.require(idle_s > FLOOR_S - 1e-6, f"{name} was stopped in use")
            is_group_idle = self.now_s - self.group_used_s > FLOOR_S - 1e-6
            self.require(name not in self.waiting or is_group_idle, f"{name} left its group in use")
            self.require(not drive.self_testing, f"{name} was stopped in a self-test")
            self.require_that_nobody_wants(name)
        if cdb[14] == 0xE0 and not drive.refuses_stops and drive.state != "standby":
            self.stops_s[name].append(self.rig.clock.true_s())

    def watched(self, method, call):
        async def watch(*arguments):
            self.require("thing" in self.may_send, f"{method} was sent while observing")
            if method == "enter":
                answers = [each for each in self.thing.calls if each in ("idle", "busy")]
                self.require(answers[-1] == "idle", "the thing was stopped in use")
                self.require_that_nobody_wants("thing")
            before = self.thing.state
            try:
                await call(*arguments)
            finally:
                self.tally(thing_was=before)
            if (before, self.thing.state) == ("idle", "standby"):
                self.stops_s["thing"].append(self.rig.clock.true_s())

        return watch

    # The truth

    @property
    def now_s(self):
        return self.rig.loop.time()

    def is_asleep(self, each):
        return (self.thing if each == "thing" else self.rig.drives[each]).state == "standby"

    def tally(self, thing_was=None):
        """Before anything changes a state."""
        for each in HARDWARE:
            was_asleep = thing_was == "standby" if thing_was and each == "thing" else None
            if self.is_asleep(each) if was_asleep is None else was_asleep:
                self.asleep_s[each] += self.now_s - self.tallied_s
        self.tallied_s = self.now_s

    def woken(self, each, noticed_s):
        self.tally()
        if self.is_asleep(each):
            self.excused_s[each] += noticed_s
            self.unnoticed_until_s[each] = self.now_s + NOTICED_S

    def require(self, condition, message):
        if not condition:  # an assertion here would be taken for the device's failure
            self.violations.append(f"at {self.now_s}: {message}")

    def require_that_nobody_wants(self, each):
        holds = self.held_until_s.items()
        until_s = max((s for (name, _), s in holds if name == self.names[each]), default=0)
        self.require(self.rig.clock.true_s() >= until_s - 1e-6, f"{each} was stopped under a hold")
        is_in_hours = HOURS_S[0] <= self.rig.clock.wall_s() % DAY_S < HOURS_S[1]
        self.require(not (is_in_hours and each in self.with_hours), f"{each} stopped in its hours")

    def note_settings(self):
        """While a reload is under way, the old settings or the new ones may be in force."""
        settings = {each: self.rig.device(self.names[each]).settings for each in HARDWARE}
        self.may_send = {each for each in HARDWARE if self.modes[each] == "control"}
        self.grouped, self.group_used_s = {each for each in DISKS if settings[each].group}, 0.0
        # A promise may cut a member's wait for its group short.
        self.waiting = {each for each in self.grouped if settings[each].policy != "auto:70"}
        self.with_hours = {each for each in HARDWARE if settings[each].keep_awake}

    def configuration(self):
        rng, tables = self.rng, ""
        grouped = rng.choice([(), DISKS, DISKS[1:]])
        for each in HARDWARE:
            values = {"name": self.names[each], "mode": self.modes[each]}
            values["policy"] = rng.choice(["timeout:0", "timeout:40", "auto:70", "auto"])
            keys = f"seed = {rng.randrange(2)}\n"
            if rng.random() < 0.3:
                keys += f'keep_awake = ["{HOURS}"]\n'
                keys += f"wake_for_keep_awake = {rng.choice(['true', 'false'])}\n"
            if each in grouped:
                keys += f'group = "md"\nstagger_s = {rng.choice([0, 2])}\n'
            if each == "sdc":
                values["profile"] = "epc.toml"
                values["policy"] = values["policy"].replace("timeout:40", "timeout:35,45,60")
            if each == "thing":
                keys += f"wake_on_exit = {rng.choice(['true', 'false'])}"
                tables += plugin_table(keys, **values)
            else:
                keys += f"probe_interval_s = {PROBE_S}" if each in ANSWERING else "probe = false"
                tables += disk_table(keys, path=f"/dev/disk/by-id/ata-{each}", **values)
        return f"poll_interval_s = {POLL_S}\n{tables}"

    # What may happen

    def do_wait(self):
        self.rig.wait(self.rng.choice([0.01, 1, 7, 29, 31, 40, 45, 100, 1_000]) * self.rng.random())

    def do_io(self, name=None):
        name = name or self.rng.choice(DISKS)
        self.woken(name, POLL_S)
        self.used_s[name] = self.now_s
        if name in self.grouped:
            self.group_used_s = self.now_s
        self.rig.io(name)

    def do_use_thing(self):
        self.thing.is_used = not self.thing.is_used and self.rng.random() < 0.6

    def do_wake_in_secret(self):
        name = self.rng.choice(ANSWERING)
        self.woken(name, NOTICED_S)
        self.rig.drives[name].state = "active"

    def do_run_own_timer(self):
        drive = self.rig.drives["sdc"]
        if drive.state != "standby" and self.now_s - self.used_s["sdc"] > FLOOR_S:
            drive.state = DEPTHS[min(DEPTHS.index(drive.state) + 1, 2)]

    def do_hold(self):
        name, holder = self.names[self.rng.choice(HARDWARE)], self.rng.choice(["", "backup"])
        seconds = self.rng.choice([0, 20, 90, 600])
        self.rig.device(name).demands.hold(seconds, holder)
        self.held_until_s[name, holder] = self.rig.clock.true_s() + seconds

    def do_throw_switch(self):
        name, is_on = self.names[self.rng.choice(HARDWARE)], self.rng.random() < 0.4
        self.rig.service.keep_awake(name, is_on)

    def do_ask(self):
        each = self.rng.choice(HARDWARE)
        runner = self.rig.service.runners[self.names[each]]
        if (request := self.rng.choice([runner.wake, runner.sleep])) == runner.sleep:
            self.waiting.discard(each)  # A request outranks the group.
        self.answer = self.rig.call(request())

    def do_step_clock(self):
        self.rig.clock.wall_offset_s += self.rng.choice([-1, 1]) * self.rng.choice(
            [0.3, 20, 100, 1_000, 3 * HOUR_S, 400 * DAY_S]
        )

    def do_self_test(self):
        drive = self.rig.drives["sda"]
        if (
            drive.self_testing
            or drive.gives_no_state
            or self.delays_s != {"command": 0, "store": 0}
        ):
            drive.self_testing = False
        else:
            self.do_io("sda")
            drive.self_testing = True

    def do_spoil_commands(self):
        rng, drives = self.rng, self.rig.drives
        drives["sda"].self_testing = False
        for name in ANSWERING:
            for trait in ("refuses_stops", "ignores_stops", "gives_no_state"):
                setattr(drives[name], trait, rng.random() < 0.15)
        drives["sdb"].refuses_stops = rng.random() < 0.15
        self.delays_s["command"] = rng.choice([0, 0, 1, SLOW_S])
        errors = [OSError("no"), asyncio.CancelledError(), SystemExit()]
        for method in ("is_idle", "enter", "wake"):
            self.thing.takes_s[method] = rng.choice([0, 0, 2, SLOW_S, 99])
            self.thing.raises[method] = rng.choice(errors) if rng.random() < 0.3 else None

    def do_spoil_store(self):
        rng = self.rng
        self.mend_store()
        match rng.randrange(6):
            case 0:
                self.locker = sqlite3.connect(self.file, timeout=0, isolation_level=None)
                self.locker.execute("BEGIN EXCLUSIVE")
            case 1:
                error = rng.choice([sqlite3.OperationalError("disk is full"), ValueError("odd")])
                self.write_error = (error, rng.random() < 0.3)
            case 2:
                self.delays_s["store"] = rng.choice([0.5, 2, SLOW_S])

    def do_reload(self):
        each = self.rng.choice(HARDWARE)
        if self.rng.random() < 0.3:
            self.names[each] = f"{each}-{self.rng.randrange(2)}"
        self.modes[each] = self.rng.choice(["control", "control", "observe"])
        self.may_send |= {each for each in HARDWARE if self.modes[each] == "control"}
        self.grouped, self.waiting, self.with_hours = set(), set(), set()
        self.rig.reload(self.configuration())
        self.note_settings()

    def do_restart(self):
        if self.delays_s["store"] or self.write_error:
            self.shown = {}
        self.rig.stop()
        self.end_life()
        self.come_back()

    def do_kill(self):
        self.end_life()
        self.shown = {}
        self.come_back()

    def do_cut_power(self):
        self.end_life()
        self.rig.reboot()
        self.tally()
        self.shown, self.thing.state = {}, "idle"
        for drive in self.rig.drives.values():
            drive.state, drive.self_testing = "active", False
        self.come_back()

    def do_suspend(self):
        self.rig.clock.suspend(self.rng.choice([10, HOUR_S]))
        for name in DISKS:
            self.woken(name, 0)
            self.rig.drives[name].state, self.rig.drives[name].self_testing = "active", False

    def do_stall(self):
        self.rig.stall(self.rng.uniform(10, 300))
        name = self.rng.choice(DISKS)
        self.do_io(name)
        self.rig.stall(self.rng.uniform(10, 300))
        self.unnoticed_until_s = dict.fromkeys(HARDWARE, self.now_s + NOTICED_S)
        for each in ANSWERING:
            self.excused_s[each] += 600 * (name != each and not self.is_asleep(each))

    def end_life(self):
        self.life += 1
        self.rig.kill()
        self.counted, self.held_until_s = {}, {}

    def come_back(self):
        self.rig.stall(self.rng.choice([0, 5, 1_000]))
        self.rig.start()

    def mend_store(self):
        if self.locker:
            self.locker.close()
        self.write_error = self.locker = None
        self.delays_s["store"] = 0

    # The invariants

    @property
    def file(self):
        return self.rig.folder / "state/governor.db"

    def check(self):
        self.tally()
        assert self.violations == []
        for each in HARDWARE:
            snapshot = self.rig.service.snapshot(self.names[each])
            self.check_totals(snapshot)
            self.check_budget(each)
            asleep_s = snapshot.totals.state_s.get("standby", 0)
            more_s, self.counted[snapshot.name] = (
                asleep_s - self.counted.get(snapshot.name, 0),
                asleep_s,
            )
            if snapshot.mode == "control" and self.was_in_control.get(each) == snapshot.name:
                self.claimed_s[each] += more_s
                assert self.claimed_s[each] <= self.asleep_s[each] + self.excused_s[each] + 1e-6
                if snapshot.state == "standby" and self.now_s > self.unnoticed_until_s[each]:
                    assert self.is_asleep(each), f"{each} is wrongly believed to be asleep"
            self.was_in_control[each] = snapshot.mode == "control" and snapshot.name
        self.check_stored_totals()

    def check_totals(self, snapshot):
        if not snapshot.is_lifetime_partial:
            for key, total in snapshot.lifetime.items():
                place = (snapshot.name, snapshot.mode, key)
                assert total >= max(self.shown.get(place, 0), self.stored.get(place, 0)) - 1e-6
                self.shown[place] = total

    def check_stored_totals(self):
        with (
            suppress(sqlite3.OperationalError),
            closing(sqlite3.connect(self.file, timeout=0)) as db,
        ):
            for name, saved in db.execute("SELECT device, saved FROM devices"):
                lifetime = json.loads(saved)["lifetime"]
                for mode, totals in lifetime.items():
                    for key, total in totals.items():
                        assert total >= self.stored.get((name, mode, key), 0) - 1e-6
                        self.stored[name, mode, key] = total
                query = "SELECT count(*) FROM periods WHERE device = ?"
                (periods,) = db.execute(query, (name,)).fetchone()
                assert periods == sum(totals["periods"] for totals in lifetime.values())

    def check_budget(self, each):
        stops_s = self.stops_s[each]
        for count, first_s in enumerate(reversed(stops_s), 1):
            assert count <= LIMIT or stops_s[-1] - first_s >= DAY_S, each

    def check_once_settled(self):
        rig, thing = self.rig, self.thing
        self.mend_store()
        self.delays_s["command"], thing.takes_s, thing.raises = 0, {}, {}
        for drive in rig.drives.values():
            drive.refuses_stops = drive.ignores_stops = False
            drive.gives_no_state = drive.self_testing = False
        for name in self.names.values():
            rig.service.keep_awake(name, False)
        rig.clock.wall_offset_s += HOUR_S - rig.clock.wall_s() % DAY_S  # just after the hours
        for each in rig.drives:  # a stop that was not confirmed is sent only once in a period
            if "does not confirm" in rig.status(self.names[each])["reason"]:
                self.do_io(each)
        for is_used in (True, False):
            thing.is_used = is_used
            rig.wait(400 if is_used else HOUR_S)
            for _ in range(0 if is_used else 25):  # A spent budget can take a day.
                if not all(
                    rig.status(self.names[each])["state"] == "standby" for each in self.may_send
                ):
                    rig.wait(HOUR_S)
            self.check()
            for each in self.may_send if not is_used else self.may_send & {"thing"}:
                believed = rig.status(self.names[each])["state"]
                assert (believed == "standby", self.is_asleep(each)) == (not is_used,) * 2, each
        self.do_io("sda")
        rig.wait(60)
        assert rig.problems() == []


ODDS = {
    World.do_wait: 40,
    World.do_io: 10,
    World.do_use_thing: 8,
    World.do_wake_in_secret: 2,
    World.do_run_own_timer: 1,
    World.do_hold: 2,
    World.do_throw_switch: 1,
    World.do_ask: 3,
    World.do_step_clock: 1.5,
    World.do_self_test: 1,
    World.do_spoil_commands: 4,
    World.do_spoil_store: 4,
    World.do_reload: 4,
    World.do_restart: 2,
    World.do_kill: 2,
    World.do_cut_power: 0.3,
    World.do_suspend: 1,
    World.do_stall: 1,
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("GOVERNOR_SEEDS", 12))))
def test_whatever_happens_the_invariants_hold(rig, thing, monkeypatch, seed):
    world = World(rig, thing, monkeypatch, seed)
    for happen in world.rng.choices(list(ODDS), list(ODDS.values()), k=300):
        happen(world)
        print(f"{world.now_s:.2f} {happen.__name__}", world)
        world.check()
    world.check_once_settled()
    assert sum(map(len, world.stops_s.values())) > 0
