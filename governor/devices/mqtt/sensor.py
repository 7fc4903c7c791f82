"""This device's activity arrives on one topic, and its commands leave on another.

Its sensor cannot be asked, so a step waits for the next reading.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from governor.core.belief import Belief, Evidence
from governor.core.period import Objection
from governor.core.profile import State
from governor.core.reasons import Reason
from governor.devices.driver import Context, Driver
from governor.devices.machine import Gap, Machine
from governor.devices.mqtt.listener import UNAVAILABLE, Listener
from governor.devices.mqtt.payloads import read_activity, says_relay_is_off
from governor.devices.mqtt.settings import MqttSettings
from governor.devices.reports import Found, Ready

SETTLE_S = 30.0
"""A reading this soon after a command may be from before its effect."""


class SensorDriver(Driver):
    keeps_state = True

    def __init__(self, machine: Machine, context: Context[MqttSettings]) -> None:
        super().__init__(machine, context)
        assert machine.link is not None
        self._link, self._topic = machine.link, str(context.settings.activity_topic)
        self._settings = settings = context.settings
        self._listener = Listener(self, self._hear, self._lose, settings.longest_silence_s)
        self.hardware = f"{settings.command_topic} {settings.activity_topic}"
        self._read_s = self._sent_s = -math.inf
        self._is_awaited = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        availability = list(filter(None, [self._settings.availability_topic]))
        with super().watching(), self._listener.listening([self._topic], availability):
            yield

    async def objection(self, state: State, belief: Belief) -> Objection | None:
        self._is_awaited = self.clock.now_s() - self._read_s > self._settings.oldest_reading_s
        if self._is_awaited:
            return Objection(Reason.NO_READING, "it waits for the sensor's next reading", math.inf)
        return None

    async def look(self) -> None:
        self._listener.notice_silence()
        if self._settings.is_in_control:
            # A stalled broker is to be left with no command, and may hold news of a use.
            await self._link.round_trip()

    async def enter(self, state: State) -> Evidence:
        await self._send(self._settings.payloads.get(state.name, state.name), may_wait=False)
        return Evidence.COMMAND

    async def wake(self) -> None:
        if self._settings.wake_payload is not None:
            await self._send(self._settings.wake_payload, may_wait=True)

    def missed(self, gap: Gap) -> None:
        self._read_s = -math.inf  # its messages have waited, but bear no time
        if gap.was_suspended:
            self._lose(f"{gap.reason}, and the sensor has not spoken since")
        else:
            super().missed(gap)

    def details(self) -> Mapping[str, str]:
        return {"topic": self._topic}

    async def _send(self, payload: str, *, may_wait: bool) -> None:
        self._sent_s = self.clock.now_s()
        if topic := self._settings.command_topic:
            await self._link.command(topic, payload, may_wait=may_wait)

    def _hear(self, topic: str, payload: bytes, is_old: bool) -> None:
        field = self._settings.activity_field
        is_off = says_relay_is_off(payload, field)
        reading = "idle" if is_off else read_activity(payload, field, self._settings.busy_above)
        if reading == "malformed":
            self._listener.drop(reading)
            return
        self._listener.note_life()
        if reading == "unknown":
            self._lose(UNAVAILABLE)
        elif reading != "absent":
            self._take(reading == "busy", is_old)
            if reading == "idle" and not is_off:
                self._notice_awake(payload)
        elif not (self.reports.is_busy or self.reports.is_idle):
            self._lose(f"its messages lack the field {field}")

    def _take(self, is_busy: bool, is_old: bool) -> None:
        self.problem = None
        if is_busy:
            self.reports.busy()
        else:
            self.reports.idle()
        if not is_old:
            self._read_s = self.clock.now_s()
            if self._is_awaited:
                self._is_awaited = False
                self.reports.put(Ready(self._read_s, Reason.NO_READING))

    def _notice_awake(self, payload: bytes) -> None:
        field, awake_above = self._settings.activity_field, self._settings.awake_above
        if (
            awake_above is not None
            and self._settings.is_in_control
            and self.clock.now_s() - self._sent_s > SETTLE_S
            and read_activity(payload, field, awake_above) == "busy"
        ):
            self.reports.put(Found(self.clock.now_s(), self.profile.names[0]))

    def _lose(self, reason: str) -> None:
        self._read_s = -math.inf
        self.reports.unknown(reason)
