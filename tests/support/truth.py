"""A fake drive counts what it really does, beside a model of a timeout that knows no governor."""

import math
from random import Random

from governor.core.units import DAY_S, HOUR_S
from tests.support.drives import AtaDrive

PLAIN = {"active": (4.4, 0), "standby": (0.9, 400)}
EPC = {"active": (4.42, 0), "idle_b": (3.03, 20), "idle_c": (2.19, 80), "standby": (0.94, 400)}
"""These are the watts and wake-up joules of `hdd-3.5` and of `hdd-3.5-epc`."""


class Spindle:
    def __init__(self):
        self.spin_ups = self.asked_spin_ups = 0
        self.asleep_s = 0.0

    @property
    def unasked_spin_ups(self):
        return self.spin_ups - self.asked_spin_ups


class Timeout(Spindle):
    """It stops the disk so long after its last I/O, like hd-idle or the drive's own timer."""

    def __init__(self, now_s, timeout_s, after_wake):
        super().__init__()
        self._timeout_s, self._after_wake = timeout_s, after_wake
        self._used_s, self._stop_s = now_s, now_s + timeout_s

    def use(self, now_s, is_asked=False):
        self.asked_spin_ups += self._spin_up(now_s) and is_asked
        self._used_s, self._stop_s = now_s, now_s + self._timeout_s

    def wake_without_io(self, now_s):
        if self._spin_up(now_s):
            rounds = math.floor((now_s - self._used_s) / self._timeout_s) + 1
            self._stop_s = {
                "stay-awake": math.inf,
                "restart": now_s + self._timeout_s,
                "repeat": self._used_s + rounds * self._timeout_s,
            }[self._after_wake]

    def restart(self, now_s):
        """It is started anew, and so stops a disk that it had given up on."""
        if self._stop_s == math.inf:
            self._stop_s = now_s + self._timeout_s

    def resume(self, now_s):
        self._stop_s = min(self._stop_s, now_s)
        self.use(now_s)

    def _spin_up(self, now_s):
        if was_asleep := now_s >= self._stop_s:
            self.spin_ups += 1
            self.asleep_s += now_s - self._stop_s
        return was_asleep


class CountingDrive(AtaDrive):
    """One of its timeouts is also woken on request, and the other is at most started anew."""

    def __init__(self, clock, timeout_s=600, after_wake="stay-awake", states=PLAIN):
        self._states, self._parking_saved_joules = states, 0.0
        self.spin_watts = states["active"][0] - states["standby"][0]
        self._clock, self._state, self._since_s = clock, "active", clock.now_s()
        self.ours, self.stops_s, self.spin_ups_s = Spindle(), [], []
        self.theirs, self.never_asked = (
            Timeout(self._since_s, timeout_s, after_wake) for _ in "12"
        )
        super().__init__(epc=states is EPC)

    @property
    def state(self):
        return self._state

    @state.setter
    def state(self, state):
        now_s = self._clock.now_s()
        if self._state == "standby":
            self.ours.asleep_s += now_s - self._since_s
        else:
            watts, wake_joules = self._states[self._state]
            saved_joules = (self._states["active"][0] - watts) * (now_s - self._since_s)
            self._parking_saved_joules += saved_joules - wake_joules * (state == "active")
        if (self._state == "standby") != (state == "standby"):
            (self.stops_s if state == "standby" else self.spin_ups_s).append(self._clock.true_s())
        self.ours.spin_ups = len(self.spin_ups_s)
        self._state, self._since_s = state, now_s

    @property
    def more_spin_ups(self):
        return self.ours.unasked_spin_ups - self.theirs.unasked_spin_ups

    @property
    def more_joules(self):
        """This is right when both sides are awake, as they are just after a use."""
        less_sleep_s = self.theirs.asleep_s - self.ours.asleep_s
        joules = less_sleep_s * self.spin_watts + self.more_spin_ups * self._states["standby"][1]
        return joules - self._parking_saved_joules

    def use(self):
        for timeout in (self.theirs, self.never_asked):
            timeout.use(self._clock.now_s())

    def ask(self):
        """Call this just before governor is asked to wake it."""
        self.ours.asked_spin_ups += self.state == "standby"
        self.theirs.use(self._clock.now_s(), is_asked=True)
        self.never_asked.restart(self._clock.now_s())

    def wake_without_io(self):
        self.state = "active"
        for timeout in (self.theirs, self.never_asked):
            timeout.wake_without_io(self._clock.now_s())

    def resume(self):
        """A suspend has cut its power, which is no stop of governor's."""
        self.spin_ups_s += [self._clock.true_s()] * (self.state != "standby")
        self.state = "active"
        for timeout in (self.theirs, self.never_asked):
            timeout.resume(self._clock.now_s())


def add_drive(rig, name="sda", serial="A", **timeout):
    rig.machine.add_disk(name, serial)
    rig.drives[name] = CountingDrive(rig.clock, **timeout)
    return rig.drives[name]


def use(rig, *names):
    for name in names:
        rig.drives[name].use()
    rig.io(*names)


def household(seed, days):
    """Return times of I/O: a few visits a day, most in the evening, each of a few requests."""
    rng, at_s, times_s = Random(seed), 0.0, []
    while at_s < days * DAY_S:
        at_s += rng.expovariate(1 / 2_400)
        hour = at_s % DAY_S / HOUR_S
        if rng.random() < (1 if 18 <= hour < 23 else 0.01 if hour < 7 else 0.25):
            for _ in range(rng.randint(1, 4)):
                times_s.append(at_s)
                at_s += 25 + rng.lognormvariate(math.log(70), 1)
    return [at_s for at_s in times_s if at_s < days * DAY_S]


def most_in_a_day(times_s):
    return max((sum(0 <= s - first_s < DAY_S for s in times_s) for first_s in times_s), default=0)
