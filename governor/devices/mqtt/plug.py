"""A smart plug is asked for its watts before its power is cut, and must confirm the cut."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from governor.core.belief import Belief, Evidence
from governor.core.period import Objection
from governor.core.profile import Profile, State, inherit_limits
from governor.core.reasons import Reason
from governor.devices.driver import Context, Driver
from governor.devices.errors import DeviceError, RefusedError
from governor.devices.machine import Gap, Machine
from governor.devices.mqtt.conversation import Conversation, cannot_be_asked
from governor.devices.mqtt.firmwares.firmware import Proof
from governor.devices.mqtt.listener import UNAVAILABLE, Listener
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


def unanswered_key(settings: MqttSettings) -> str:
    """Return where the memory tells `check`, which asks nothing, why this plug was left on."""
    return f"unanswered {settings.topic}"


class PlugDriver(Driver):
    keeps_state = True

    def __init__(self, machine: Machine, context: Context[MqttSettings]) -> None:
        super().__init__(machine, context)
        assert machine.link is not None
        self._settings = settings = context.settings
        self._link, self._firmware = machine.link, settings.new_firmware()
        self._conversation = Conversation(self._link, self._firmware, self.reports)
        self._memory = context.memory
        self._listener = Listener(self, self._hear, self._lose, settings.longest_silence_s)
        self.hardware, self._is_in_control = settings.topic, settings.is_in_control
        self._is_on: bool | None = None
        """The relay last said this."""
        self._told: bool | None = None
        """The relay was told this, and has not confirmed it yet."""
        self._undo_until_s: float | None = None
        """A plug that was cut off in use counts as busy until it is on, or until this time."""
        self._last_metered: tuple[str, bytes] | None = None
        """This topic and payload came last from the meter, and may have to be read anew."""
        self._asked_s = -math.inf
        self._is_in_doubt = asyncio.Event()

    @contextmanager
    def watching(self) -> Iterator[None]:
        firmware, states = self._firmware, self.profile.states
        self.reports.put(
            Fitted(self.clock.now_s(), Profile(inherit_limits(states, (states[0], states[-1]))))
        )
        topics = {*firmware.meter, *firmware.relay}
        with ExitStack() as stack:
            stack.enter_context(super().watching())
            stack.enter_context(self._listener.listening(topics, firmware.availability))
            for topic in firmware.catalogues:
                take = self.reports.contained(partial(self._take_catalogue, topic))
                stack.enter_context(self._link.subscribed_to_catalogue(topic, take))
            yield

    async def keep_asking(self) -> None:
        """One that reports only changes may have nothing to say for hours."""
        pause_s = ANSWER_S
        while True:
            is_doubted = self._is_in_doubt.is_set()
            self._is_in_doubt.clear()
            is_known = (self.reports.is_busy or self.reports.is_idle) and not is_doubted
            if self._is_in_control and not (self._link.problem or is_known):
                try:
                    await self._ask_for_everything()
                except DeviceError as error:
                    self.reports.unknown(f"the plug cannot be asked: {error}")
                if self._is_on is False:  # its old watts may come back with each answer
                    await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, ASK_AGAIN_S) if self._is_in_doubt.is_set() else ANSWER_S
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_in_doubt.wait(), ASK_AGAIN_S)

    async def objection(self, state: State, belief: Belief) -> Objection | None:
        if self._is_in_control and (why := await self._ask_for_watts()):
            return Objection(Reason.NO_READING, why, ASK_AGAIN_S)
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

    async def _ask_for_everything(self) -> None:
        await self._link.round_trip()  # a retained catalogue comes first, and says how to ask
        questions = [*self._firmware.ask_relay(), *self._firmware.ask_meter()]
        await self._conversation.send(list(dict.fromkeys(questions)))

    async def _ask_for_watts(self) -> str | None:
        self.problem = why = await self._conversation.ask_for_watts(ANSWER_S, OVERTAKEN_S)
        if why:
            self._memory[unanswered_key(self._settings)] = why
        else:
            self._memory.pop(unanswered_key(self._settings), None)
            self._asked_s = self.clock.now_s()
        return why

    async def _switch(self, *, is_on: bool) -> None:
        earlier, self._told = self._told, is_on
        try:
            await self._conversation.send(self._firmware.switch(is_on))
        except RefusedError:
            self._told = earlier
            raise
        if not await self._conversation.hears(lambda: self._told is None, ECHO_S):
            with suppress(DeviceError):
                await self._conversation.send(self._firmware.ask_relay())
        if not await self._conversation.hears(lambda: self._told is None, ANSWER_S):
            if is_on:  # its last OFF must not outrank the watts any longer
                self._is_on = None
            raise DeviceError(f"the plug has not confirmed that it is {'on' if is_on else 'off'}")

    def _take_catalogue(self, topic: str, payload: bytes, is_old: bool) -> None:
        self._learn(topic, payload)
        self._tell_lacks()

    def _learn(self, topic: str, payload: bytes) -> None:
        if not self._firmware.learn(topic, payload):
            return
        self._is_in_doubt.set()
        last = self._last_metered
        if last and self._is_in_control:
            self._lose("the plug is asked again, now that more is known of it")
        elif last:
            self._hear(*last, is_old=True)

    def _tell_lacks(self) -> None:
        if why := self._firmware.why_no_meter:
            self.reports.unknown(why)
        elif (why := self._firmware.why_no_question) and self._is_in_control:
            self.problem = why = cannot_be_asked(why)
        if why and self._is_in_control:
            self._memory[unanswered_key(self._settings)] = why

    def _hear(self, topic: str, payload: bytes, is_old: bool) -> None:
        if is_old and self._is_in_control:
            return  # it is asked, and then says what is true now
        self._listener.note_life()
        self._conversation.note_message()
        self._learn(topic, payload)
        answers = (says_on(payload, field) for field in self._firmware.relay.get(topic, ()))
        if (is_on := next((each for each in answers if each is not None), None)) is not None:
            self._hear_relay(is_on)
        if topic in self._firmware.meter:
            self._hear_meter(topic, payload, tells_of_relay=is_on is not None)
        self._tell_lacks()

    def _hear_meter(self, topic: str, payload: bytes, *, tells_of_relay: bool) -> None:
        firmware, busy_above = self._firmware, self._settings.busy_above
        self._last_metered = (topic, payload)
        reading = read_activity(payload, firmware.meter[topic], busy_above, firmware.watts_of)
        if reading in ("busy", "idle"):
            self._conversation.note_reading()
            # Remembered watts do not show that a plug which gave no answer would give one now.
            may_be_old = firmware.proof is not Proof.READING and reading == "idle"
            unanswered = self._memory.get(unanswered_key(self._settings))
            if not (may_be_old and self.problem == unanswered):
                self.problem = None
        if reading == "malformed":
            self._listener.drop(reading)
        elif self._undo_until_s is not None:
            self.reports.busy()
        elif reading == "idle" or self._is_on is False:  # it may go on repeating its last watts
            self.reports.idle()
            if reading == "busy" and not tells_of_relay:  # or the relay's ON was missed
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
        self._is_on = self._last_metered = None
        self._is_in_doubt.set()
