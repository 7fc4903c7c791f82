"""A conversation sends one plug its messages, and waits for proof that it has answered."""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from governor.devices.errors import DeviceError, RefusedError
from governor.devices.mqtt.firmwares.firmware import Firmware, Message, Proof
from governor.devices.mqtt.link import Link
from governor.devices.queue import ReportQueue

NO_ANSWER = "the plug does not answer when it is asked for its watts"
NO_MARK = (
    f"{NO_ANSWER}: it has no `get` for them, and no reply to a `read` has brought them; "
    "in Zigbee2MQTT its `optimistic` must be on, and its `debounce` and `throttle` short or off"
)
NO_SILENCE = "the plug talks so often that remembered watts could pass for an answer"
NO_CATALOGUE = "let governor read Zigbee2MQTT's bridge/devices, which says how to ask it"


class Conversation:
    def __init__(self, link: Link, firmware: Firmware, reports: ReportQueue) -> None:
        self._link, self._firmware, self._reports = link, firmware, reports
        self._readings, self._read_s = 0, -math.inf
        self._news = asyncio.Event()

    def note_message(self) -> None:
        self._news.set()

    def note_reading(self) -> None:
        self._readings, self._read_s = self._readings + 1, self._reports.clock.now_s()

    async def send(self, alternatives: Sequence[Message]) -> None:
        refusals = []
        for message in alternatives:
            try:
                await self._link.command(*message)
            except RefusedError as error:
                refusals.append(error)
        if refusals and len(refusals) == len(alternatives):
            raise refusals[0]

    async def hears(self, is_heard: Callable[[], bool], within_s: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while not is_heard():
                    self._news.clear()
                    await self._news.wait()
        return is_heard()

    async def ask_for_watts(self, answer_s: float, overtaken_s: float) -> str | None:
        """Ask for a fresh reading, and return why there is none, if there is none."""
        proof = self._firmware.proof
        if why := self._firmware.why_no_meter or self._firmware.why_no_question:
            return cannot_be_asked(why)
        # No steady chatter leaves so long a gap, and then also fills the gap between two answers.
        needs_silence = proof is Proof.SILENCE_AND_TWO_READINGS
        if needs_silence and not await self._falls_silent(answer_s + overtaken_s):
            return None if self._reports.is_busy else f"{NO_SILENCE}; {NO_CATALOGUE}"
        for _ in range(1 if proof in (Proof.READING, Proof.MARK) else 2):
            if why := await self._ask_once(answer_s):
                return f"{why}; {NO_CATALOGUE}" if needs_silence and why == NO_ANSWER else why
            if proof is not Proof.READING and await self._hears_of_use(overtaken_s):
                break
        return None

    async def _ask_once(self, answer_s: float) -> str | None:
        firmware, before = self._firmware, self._readings
        try:
            await self.send(firmware.ask_meter())
        except DeviceError as error:
            return cannot_be_asked(str(error))
        if await self.hears(lambda: self._readings > before and not firmware.lacks_mark, answer_s):
            return None
        return NO_MARK if firmware.lacks_mark else NO_ANSWER

    async def _hears_of_use(self, within_s: float) -> bool:
        return await self.hears(lambda: self._reports.is_busy, within_s)

    async def _falls_silent(self, silence_s: float) -> bool:
        """Wait until no reading has come for so long, if that silence begins soon enough."""
        now_s = self._reports.clock.now_s
        begun_by_s = now_s() + silence_s
        while (left_s := self._read_s + silence_s - now_s()) > 0:
            if self._read_s > begun_by_s or await self._hears_of_use(left_s):
                return False
        return True


def cannot_be_asked(why: str) -> str:
    return f"the plug cannot be asked for its watts: {why}"
