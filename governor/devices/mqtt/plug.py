"""A smart plug is asked for its watts before its power is cut, and must confirm the cut."""

import asyncio
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from governor.core.belief import Belief, Evidence
from governor.core.period import Objection
from governor.core.profile import Profile, State, inherit_limits
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError, RefusedError
from governor.devices.machine import Gap, Machine
from governor.devices.mqtt.firmwares import Message
from governor.devices.mqtt.listener import NO_READING, UNAVAILABLE, Listener
from governor.devices.mqtt.payloads import read_activity, says_on
from governor.devices.mqtt.settings import MqttSettings
from governor.devices.reports import Fitted, Found, SwitchedOff

ANSWER_S = 5.0
ASK_AGAIN_S = 60.0
ECHO_S = 1.0
"""A relay that tells of its own changes has done so by then."""
OVERTAKEN_S = 1.5
"""By so much a message with remembered watts may come before the one with the true answer."""
FRESH_S = 1.0
UNDO_S = 300.0
"""After so long the use is over, and power that came back would be a surprise."""


class PlugDriver(Driver):
    keeps_state = True

    def __init__(self, machine: Machine, context: Context[MqttSettings]) -> None:
        super().__init__(machine, context)
        assert machine.link is not None
        self._settings = settings = context.settings
        self._link, self._firmware = machine.link, settings.firmware
        self._listener = Listener(self, self._hear, self._lose, settings.longest_silence_s)
        self.hardware, self._is_in_control = settings.topic, settings.is_in_control
        self._is_on: bool | None = None
        """The relay last said this."""
        self._told: bool | None = None
        """The relay was told this, and has not confirmed it yet."""
        self._undo_until_s: float | None = None
        """A plug that was cut off in use counts as busy until it is on, or until this time."""
        self._readings, self._asked_s = 0, -math.inf
        self._news, self._is_in_doubt = asyncio.Event(), asyncio.Event()

    @contextmanager
    def watching(self) -> Iterator[None]:
        firmware, states = self._firmware, self.profile.states
        self.reports.put(
            Fitted(self.clock.now_s(), Profile(inherit_limits(states, (states[0], states[-1]))))
        )
        topics = {*firmware.meter, *firmware.relay}
        with super().watching(), self._listener.listening(topics, firmware.availability):
            yield

    async def keep_asking(self) -> None:
        """One that reports only changes may have nothing to say for hours."""
        questions = list(dict.fromkeys([*self._firmware.ask_relay, *self._firmware.ask_meter]))
        pause_s = ANSWER_S
        while True:
            is_doubted = self._is_in_doubt.is_set()
            self._is_in_doubt.clear()
            is_known = (self.reports.is_busy or self.reports.is_idle) and not is_doubted
            if self._is_in_control and not (self._link.problem or is_known):
                try:
                    await self._send(questions)
                except DeviceError as error:
                    self.reports.unknown(f"the plug cannot be asked: {error}")
                if self._is_on is False:  # its old watts may come back with each answer
                    await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, ASK_AGAIN_S) if self._is_in_doubt.is_set() else ANSWER_S
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_in_doubt.wait(), ASK_AGAIN_S)

    async def objection(self, state: State, belief: Belief) -> Objection | None:
        if self._is_in_control and (why := await self._ask_for_watts()):
            self.problem = why
            return Objection(NO_READING, why, ASK_AGAIN_S)
        return None

    async def look(self) -> None:
        self._listener.notice_silence()
        is_old = self._is_in_control and self.clock.now_s() - self._asked_s > FRESH_S
        if is_old and (why := await self._ask_for_watts()):
            raise RefusedError(why)

    async def enter(self, state: State) -> Evidence:
        began_s = self.clock.now_s()
        await self._switch(is_on=False)
        if self.reports.busy_s >= began_s:
            self._undo_until_s, outcome = self.clock.now_s() + UNDO_S, "is on again"
            try:
                await self.wake()
            except DeviceError as error:  # no refusal, since the cut has been made
                outcome = f"is still off: {error}"
            raise DeviceError(f"it came into use just as it was switched off, and {outcome}")
        return Evidence.ANSWER

    async def wake(self) -> None:
        """What draws watts is on already. But a cut that was not confirmed may yet arrive."""
        if self._undo_until_s is None:
            if self._told is not False:
                return
            self._undo_until_s = self.clock.now_s() + UNDO_S
        if self.clock.now_s() < self._undo_until_s:
            await self._switch(is_on=True)
        else:
            self._undo_until_s = self._told = None
            self._lose("the plug has never confirmed that it is on again")

    async def wake_ahead(self) -> None:
        if not self._is_on:
            await self._switch(is_on=True)
            self._begin_anew()

    def missed(self, gap: Gap) -> None:
        if gap.was_suspended:
            self._lose(f"{gap.reason}, and the plug has not spoken since")
        elif self._is_on is not False:  # what is off cannot have been used
            super().missed(gap)

    def details(self) -> Mapping[str, str]:
        return {"topic": str(self._settings.topic), "plug": str(self._settings.plug)}

    async def _ask_for_watts(self) -> str | None:
        """Ask for a fresh reading, and return why there is none, if there is none."""
        is_doubtful = self._firmware.repeats_old_watts
        for _ in range(2 if is_doubtful else 1):  # another message may pass for an answer once
            before = self._readings
            try:
                await self._send(self._firmware.ask_meter)
            except DeviceError as error:
                return f"the plug cannot be asked for its watts: {error}"
            if not await self._hears(lambda n=before: self._readings > n, ANSWER_S):
                return "the plug does not answer when it is asked for its watts"
            if await self._hears(lambda: self.reports.is_busy, OVERTAKEN_S * is_doubtful):
                break
        self._asked_s = self.clock.now_s()
        return None

    async def _switch(self, *, is_on: bool) -> None:
        earlier, self._told = self._told, is_on
        try:
            await self._send(self._firmware.switch(is_on))
        except RefusedError:
            self._told = earlier
            raise
        if not await self._hears(lambda: self._told is None, ECHO_S):
            with suppress(DeviceError):
                await self._send(self._firmware.ask_relay)
        if not await self._hears(lambda: self._told is None, ANSWER_S):
            if is_on:  # its last OFF must not outrank the watts any longer
                self._is_on = None
            raise DeviceError(f"the plug has not confirmed that it is {'on' if is_on else 'off'}")

    async def _send(self, alternatives: Sequence[Message]) -> None:
        refusals = []
        for message in alternatives:
            try:
                await self._link.command(*message)
            except RefusedError as error:
                refusals.append(error)
        if len(refusals) == len(alternatives):
            raise refusals[0]

    async def _hears(self, is_heard: Callable[..., bool], within_s: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while not is_heard():
                    self._news.clear()
                    await self._news.wait()
        return is_heard()

    def _hear(self, topic: str, payload: bytes, is_old: bool) -> None:
        if is_old and self._is_in_control:
            return  # it is asked, and then says what is true now
        meter, relay = self._firmware.meter, self._firmware.relay
        self._listener.note_life()
        self._news.set()
        answers = (says_on(payload, field) for field in relay.get(topic, ()))
        if (is_on := next((each for each in answers if each is not None), None)) is not None:
            self._hear_relay(is_on)
        if topic not in meter:
            return
        reading = read_activity(payload, meter[topic], self._settings.busy_above)
        if reading in ("busy", "idle"):
            self._readings, self.problem = self._readings + 1, None
        if reading == "malformed":
            self._listener.drop(reading)
        elif self._undo_until_s is not None:
            self.reports.busy()
        elif reading == "idle" or self._is_on is False:  # it may go on repeating its last watts
            self.reports.idle()
            if reading == "busy" and is_on is None:  # or the relay's ON was missed
                self._is_in_doubt.set()
        elif reading == "busy":
            self.reports.busy()
        elif reading == "unknown":
            self.reports.unknown(UNAVAILABLE)

    def _hear_relay(self, is_on: bool) -> None:
        was_on, self._is_on = self._is_on, is_on
        if is_on:
            self._undo_until_s = None
        if self._undo_until_s is not None:
            self.reports.busy()
            return
        if was_told := is_on == self._told:
            self._told = None
            if self.turn.locked() or (is_on and self.reports.is_busy):
                return  # The caller or the meter tells.
        elif is_on == was_on:
            return
        if not is_on:
            self.reports.idle()
            is_by_hand = bool(was_on or self._told) and not was_told
            self.reports.put(SwitchedOff(self.clock.now_s(), is_by_hand))
        elif was_on is False or was_told:
            self._begin_anew()
        elif self._is_in_control:
            self.reports.put(Found(self.clock.now_s(), self.profile.names[0]))

    def _begin_anew(self) -> None:
        """Whoever switched it on wants it, also before it draws anything."""
        self.reports.busy()
        self.reports.idle()

    def _lose(self, reason: str) -> None:
        self.reports.unknown(reason)
        self._is_on = None
        self._is_in_doubt.set()
