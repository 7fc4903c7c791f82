"""Signals order the daemon to reload or to stop, and none of them ever kills it.

They are caught before the imports, so this module loads next to nothing. They are caught and not
blocked or ignored, because the daemon's programs would inherit either. asyncio's handlers will not
do: they come with the loop and go with it. A thread takes the signals, so that a stop is heard even
while the main thread hangs in the start.
"""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache

STOPS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
"""Of those that come together, the first in this list counts, since it says the most."""
SIGNALS = (*STOPS, signal.SIGHUP)
HUNG_START_S = 5.0
"""A start that has not given way to a stop within this time is left as it is."""


class Orders:
    """It keeps what is wanted and not how often, so reloads that pile up count as one."""

    def __init__(self) -> None:
        self.wants_reload = False
        self.stop_signal: int | None = None
        self._notify: Callable[[], object] | None = None
        self._start_has_ended = threading.Event()
        # The thread inherits this mask, and a signal that comes meanwhile waits.
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        self._numbers, writing_end = os.pipe()
        os.set_blocking(writing_end, False)
        signal.set_wakeup_fd(writing_end, warn_on_full_buffer=False)
        for number in SIGNALS:
            signal.signal(number, lambda *_: None)
            signal.siginterrupt(number, False)
        threading.Thread(target=self._listen, daemon=True).start()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)

    def begin_start(self, notify: Callable[[], object]) -> None:
        """Have another thread call `notify` at each order. Until now a stop had nothing to undo."""
        self._notify = notify

    def end_start(self) -> None:
        """From now on a stop may take its time, since it may have to wake a disk."""
        self._start_has_ended.set()

    def close(self) -> None:
        """Ignore the signals, since Python gives up its handlers before it has exited."""
        # Blocked first, or Python would complain of one that comes just as its handler goes.
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        for number in SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _listen(self) -> None:
        while self.stop_signal is None:
            numbers = os.read(self._numbers, 4_096)
            self.stop_signal = next((number for number in STOPS if number in numbers), None)
            if signal.SIGHUP in numbers:
                self.wants_reload = True
            if self._notify:
                with suppress(RuntimeError):  # The loop has closed.
                    self._notify()
        if not (self._notify and self._start_has_ended.wait(HUNG_START_S)):
            os._exit(0)


@cache
def catch_orders() -> Orders:
    """Return the process's one `Orders`. The first call begins to catch the signals."""
    return Orders()
