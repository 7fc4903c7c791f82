"""A device whose activity arrives on one topic and whose commands leave on another."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

from governor.core.belief import Evidence
from governor.core.profile import State
from governor.devices.driver import Context, Driver
from governor.devices.host import Gap, Host
from governor.devices.kind import Finding, Kind
from governor.devices.mqtt.payloads import read_activity, says_offline
from governor.devices.mqtt.settings import MqttSettings
from governor.devices.reports import Found
from governor.devices.settings import Paths

METER_SILENT_AFTER_S = 900.0
"""Three of Tasmota's default telemetry periods."""
SETTLE_S = 30.0
"""A reading this soon after a command may be from before its effect."""


class MqttDriver(Driver):
    keeps_state = True

    def __init__(self, host: Host, context: Context[MqttSettings]) -> None:
        super().__init__(host, context)
        assert host.link is not None
        settings, profile = context.settings, context.profile
        self._settings, self._link = settings, host.link
        self.hardware = f"{settings.command_topic} {settings.activity_topic}"
        silent_s = settings.silent_after_s
        if silent_s is None and settings.busy_above is not None:
            silent_s = METER_SILENT_AFTER_S
        self._silent_after_s = silent_s or math.inf
        self._heard_s = math.inf
        self._is_offline = False
        self._awake_state, self._sent_s = profile.names[0], -math.inf

    @contextmanager
    def watching(self) -> Iterator[None]:
        link, settings, own = self._link, self._settings, self.contained
        with super().watching(), ExitStack() as stack:
            stack.enter_context(
                link.subscribed(settings.activity_topic, own(self._read), own(self._drop))
            )
            if topic := settings.availability_topic:
                stack.enter_context(link.subscribed(topic, own(self._available)))
            stack.enter_context(link.on_change(own(self._link_changed)))
            stack.enter_context(self.host.polled.connected(own(self._notice_silence)))
            self._link_changed()
            yield

    async def look(self) -> None:
        self._notice_silence()

    async def enter(self, state: State) -> Evidence:
        await self._send(self._settings.payloads.get(state.name, state.name))
        return Evidence.COMMAND

    async def wake(self) -> None:
        if self._settings.wake_payload is not None:
            await self._send(self._settings.wake_payload)

    def missed(self, gap: Gap) -> None:
        if gap.was_suspended:
            self.unknown(f"{gap.reason}, and the sensor has not spoken since")
        else:  # its messages have waited, but bear no time
            super().missed(gap)

    def details(self) -> Mapping[str, str]:
        return {"topic": self._settings.activity_topic}

    async def _send(self, payload: str) -> None:
        self._sent_s = self.now_s()
        if self._settings.command_topic:
            await self._link.publish(self._settings.command_topic, payload)

    def _read(self, payload: bytes, retained: bool) -> None:
        settings = self._settings
        if retained and self._heard_s < math.inf:
            return  # nothing new
        reading = read_activity(payload, settings.activity_field, settings.busy_above)
        if reading == "malformed":
            self._drop(reading)
            return
        self._heard_s, self.problem = self.now_s(), None
        if reading == "busy":
            self.busy()
        elif reading == "unknown" or self._is_offline:
            self.unknown("the sensor is unavailable")
        else:
            self.idle()
            self._notice_awake(payload)

    def _notice_awake(self, payload: bytes) -> None:
        field, awake_above = self._settings.activity_field, self._settings.awake_above
        if (
            awake_above is not None
            and self._settings.mode == "control"
            and self.now_s() - self._sent_s > SETTLE_S
            and read_activity(payload, field, awake_above) == "busy"
        ):
            self.report(Found(self.now_s(), self._awake_state))

    def _drop(self, reason: str) -> None:
        self.faults[reason] += 1
        if reason == "flood":  # the lost message may have said busy
            self.unknown("messages were lost in a flood")
        else:
            self.problem = f"the last message on the activity topic was dropped as {reason}"

    def _available(self, payload: bytes, retained: bool) -> None:
        self._is_offline = says_offline(payload)
        if self._is_offline:
            self.unknown("the sensor is unavailable")

    def _link_changed(self) -> None:
        self._heard_s, self._is_offline, problem = math.inf, False, self._link.problem
        self.unknown(f"no link to the broker: {problem}" if problem else "no message yet")

    def _notice_silence(self) -> None:
        if self.now_s() - self._heard_s > self._silent_after_s:
            self.unknown(f"the sensor has been silent for over {self._silent_after_s:g} s")


def _check(paths: Paths, context: Context[MqttSettings]) -> Iterator[Finding]:
    topic = context.settings.activity_topic
    yield Finding(True, f"listens to {topic}; the broker was not contacted")


MQTT = Kind(MqttSettings, MqttDriver, _check, needs_broker=True)
