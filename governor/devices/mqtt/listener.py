"""A listener hands on one device's messages, and says when it is out of hearing."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeAlias

from governor.devices.driver import Driver
from governor.devices.mqtt.payloads import says_offline

UNAVAILABLE = "the sensor is unavailable"

Hear: TypeAlias = Callable[[str, bytes, bool], None]
"""This takes a topic, a payload, and whether that is from the past."""


class Listener:
    def __init__(
        self, driver: Driver, hear: Hear, lose: Callable[[str], None], longest_silence_s: float
    ) -> None:
        assert driver.machine.link is not None
        self._driver, self._link, self._hear, self._lose = driver, driver.machine.link, hear, lose
        self._longest_silence_s, self._heard_s = longest_silence_s, math.inf
        self._offline: set[str] = set()
        self._heard: set[str] = set()
        self._while_offline: dict[str, bytes] = {}

    @contextmanager
    def listening(self, topics: Collection[str], availability: Collection[str]) -> Iterator[None]:
        link, own = self._link, self._driver.reports.contained
        with ExitStack() as stack:
            for topic in topics:
                take = own(partial(self._take, topic))
                stack.enter_context(link.subscribed(topic, take, own(self.drop)))
            for topic in availability:
                stack.enter_context(link.subscribed(topic, own(partial(self._available, topic))))
            stack.enter_context(link.on_change(own(self._link_changed)))
            stack.enter_context(self._driver.machine.polled.connected(own(self.notice_silence)))
            self._link_changed()
            yield

    def note_life(self) -> None:
        self._heard_s = self._driver.clock.now_s()

    def notice_silence(self) -> None:
        if self._driver.clock.now_s() - self._heard_s > self._longest_silence_s:
            self._heard_s = math.inf
            self._lose(f"the sensor has been silent for over {self._longest_silence_s:g} s")

    def drop(self, reason: str) -> None:
        self._driver.faults[reason] += 1
        if reason == "flood":  # the lost message may have said busy
            self._lose("messages were lost in a flood")
        else:
            self._driver.problem = f"the last message on the activity topic was dropped as {reason}"

    def _take(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if is_retained and topic in self._heard:
            return  # another device has subscribed, and this is nothing new
        self._heard.add(topic)
        if not self._offline:
            self._hear(topic, payload, is_retained)
        elif not is_retained:  # it may come just before the word that it is back
            self._while_offline[topic] = payload

    def _available(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if says_offline(payload):
            self._offline.add(topic)
            self._while_offline.clear()
            self._lose(UNAVAILABLE)
        elif topic in self._offline:
            self._offline.remove(topic)
            if not self._offline:
                self._lose("no message yet")
                for each in list(self._while_offline):
                    self._hear(each, self._while_offline.pop(each), True)

    def _link_changed(self) -> None:
        self._heard_s, self._heard, self._offline = math.inf, set(), set()
        problem = self._link.problem
        self._lose(f"no link to the broker: {problem}" if problem else "no message yet")
