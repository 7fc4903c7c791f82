"""The promise and the daily limit hold against an independent model, whatever happens.

Set GOVERNOR_SEEDS to run more seeds than the 12 of `make test` and the 4 of `make quick`.
"""

import os
from random import Random

import pytest

from governor.core.units import DAY_S, HOUR_S
from tests.support.devices import disk_table
from tests.support.truth import EPC, PLAIN, add_drive, most_in_a_day, use

NAMES, LIMIT = ("sda", "sdb", "sdc"), 27
POLL_S, TIMEOUT_S, PROBE_S = 60, 630, 1_800
"""No gap between two polls is as long as the timeout, so no count hangs on a rounding error."""
EARLY_S = 0.001


class Server:
    """Two of its disks are an array, and one is alone. Things happen just before a poll."""

    def __init__(self, rig, seed):
        self.rig, self.rng = rig, Random(seed)
        after_wake = ("stay-awake", "restart", "repeat")[seed % 3]
        profile, states = (("hdd-3.5", PLAIN), ("hdd-3.5-epc", EPC))[seed % 2]
        traits = {"timeout_s": TIMEOUT_S, "after_wake": after_wake, "states": states}
        self.drives = {name: add_drive(rig, name, name, **traits) for name in NAMES}
        self.both_share = self.rng.choice([0.05, 0.5, 0.95])
        self.gaps_s = self.rng.choice([(180, 300, 600, 4_200), (120, 420, 720, 1_500)])
        self.blind_s = dict.fromkeys(NAMES, 0.0)
        """A disk may have spun for so long in which governor could not see it."""
        self.resumes_s = []
        keys = f'probe_interval_s = {PROBE_S}\ntimeout_after_wake = "{after_wake}"\n'
        values = {"policy": f"auto:{TIMEOUT_S}", "profile": profile}
        tables = (
            disk_table(
                keys + 'group = "md"' * (n != "sdc"), n, f"/dev/disk/by-id/ata-{n}", **values
            )
            for n in NAMES
        )
        rig.start(f"poll_interval_s = {POLL_S}\n{''.join(tables)}")
        self.wait(POLL_S)

    def wait(self, seconds):
        polls = round((self.rig.loop.time() + seconds) / POLL_S)
        self.rig.wait(polls * POLL_S - EARLY_S - self.rig.loop.time())

    def let_silent_wakes_be_seen(self):
        """A request or a resume would hide them for good, and be taken for their cause."""
        for name, drive in self.drives.items():
            if drive.state != "standby" == self.rig.status(name)["state"]:
                self.wait(PROBE_S)

    def do_use_array(self):
        use(self.rig, *NAMES[: 1 + (self.rng.random() < self.both_share)])

    def do_use_lone_disk(self):
        use(self.rig, "sdc")

    def do_stream(self):
        for _ in range(self.rng.choice([5, 60])):
            use(self.rig, "sda")
            self.wait(POLL_S)

    def do_poll_smart(self):
        name = self.rng.choice(NAMES)
        self.drives[name].wake_without_io()
        self.blind_s[name] += PROBE_S

    def do_ask_to_wake(self):
        self.let_silent_wakes_be_seen()
        for name in self.rng.choice([NAMES[:2], NAMES[1:2], NAMES[2:]]):
            self.drives[name].ask()
            assert self.rig.call(self.rig.service.runners[name].wake()) is None

    def do_ask_to_sleep(self):
        self.rig.call(self.rig.service.runners[self.rng.choice(NAMES)].sleep())

    def do_hold(self):
        self.rig.device(self.rng.choice(NAMES)).demands.hold(HOUR_S)

    def do_suspend(self):
        self.let_silent_wakes_be_seen()
        self.rig.clock.suspend(self.rng.choice([120, 8 * HOUR_S]))
        self.resumes_s.append(self.rig.clock.true_s())
        for drive in self.drives.values():
            drive.resume()

    def do_step_clock(self):
        self.rig.clock.wall_offset_s += self.rng.choice([-1, 1]) * self.rng.choice(
            [HOUR_S, 2 * DAY_S, 400 * DAY_S]
        )

    def do_restart(self):
        """The model's timeout runs on if it is running, where the promise's begins again."""
        self.wait(2 * POLL_S)
        self.rig.wait(EARLY_S)
        self.rng.choice([self.rig.stop, self.rig.kill])()
        self.rig.start()
        for name in NAMES:
            self.blind_s[name] += TIMEOUT_S
            for timeout in (self.drives[name].theirs, self.drives[name].never_asked):
                timeout.restart(self.rig.loop.time())

    def check_spin_ups(self):
        for name, drive in self.drives.items():
            allowed = 5 + sum(self.rig.status(name)["promise"]["excess_spin_ups"].values())
            assert drive.more_spin_ups <= allowed, name
            assert drive.ours.unasked_spin_ups - drive.never_asked.spin_ups <= allowed, name

    def check_energy(self):
        use(self.rig, *NAMES)
        self.wait(POLL_S)
        for name, drive in self.drives.items():
            owned_up = sum(self.rig.status(name)["promise"]["excess_joules"].values())
            allowed = drive.spin_watts * (5 * TIMEOUT_S + self.blind_s[name]) + owned_up
            assert drive.more_joules <= allowed + 10, name

    def check_limit(self):
        """Nobody can refuse a resume, so each stop is judged by the day before it."""
        for drive in self.drives.values():
            assert most_in_a_day(drive.stops_s) <= LIMIT
            for stop_s in drive.stops_s:
                assert sum(0 <= stop_s - at_s < DAY_S for at_s in drive.spin_ups_s) < LIMIT
            assert most_in_a_day(drive.spin_ups_s) <= LIMIT + most_in_a_day(self.resumes_s)


ODDS = {
    Server.do_use_array: 30,
    Server.do_use_lone_disk: 20,
    Server.do_stream: 1,
    Server.do_poll_smart: 6,
    Server.do_ask_to_wake: 4,
    Server.do_ask_to_sleep: 1,
    Server.do_hold: 0.3,
    Server.do_suspend: 1,
    Server.do_step_clock: 1,
    Server.do_restart: 1,
    Server.check_energy: 2,
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("GOVERNOR_SEEDS", 12))))
def test_whatever_happens_the_promise_and_the_limit_hold(rig, seed):
    server = Server(rig, seed)
    for happen in server.rng.choices(list(ODDS), list(ODDS.values()), k=150):
        happen(server)
        server.wait(server.rng.choice(server.gaps_s))
        print(f"{rig.loop.time():.2f} {happen.__name__}")
        server.check_spin_ups()
    server.check_energy()
    server.check_limit()
    assert min(drive.ours.spin_ups for drive in server.drives.values()) > 10
