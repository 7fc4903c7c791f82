"""What the daemon tells systemd. Without systemd, all of it does nothing."""

import asyncio
import errno
import os
import socket
import time
from collections import deque
from contextlib import suppress

PASSING_ERRORS = (errno.EAGAIN, errno.ENOBUFS, errno.ENOMEM, errno.EMFILE, errno.ENFILE)
"""The first means that systemd's queue is full, as it can be while many units start."""
SEND_AGAIN_S = 0.2
LAST_WAIT_S = 1.0
MAX_STATUS_CHARACTERS = 900
"""systemd drops a message of over 4,096 bytes, and with it the word that the daemon is ready."""
ALIVE = "WATCHDOG=1"


class Systemd:
    def __init__(self) -> None:
        # Taken out of the environment, so that users' programs do not speak in the daemon's name.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.pop("WATCHDOG_USEC", "")
        is_ours = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._watchdog_s = int(watchdog_us) / 1e6 if is_ours and watchdog_us.isdecimal() else 0
        self._unsent: deque[str] = deque()
        self._all_sent = asyncio.Event()
        self._all_sent.set()

    def ready(self, status: str) -> None:
        self._send("READY=1\nSTATUS=" + " ".join(status.split())[:MAX_STATUS_CHARACTERS])

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    @property
    def has_watchdog(self) -> bool:
        return self._watchdog_s > 0

    @property
    def is_there(self) -> bool:
        return bool(self._address)

    async def keep_alive(self) -> None:
        while True:
            if ALIVE not in self._unsent:
                self._send(ALIVE)
            await asyncio.sleep(self._watchdog_s / 2)

    async def close(self) -> None:
        """Give what is still unsent a last chance."""
        with suppress(TimeoutError):
            async with asyncio.timeout(LAST_WAIT_S):
                await self._all_sent.wait()

    def _send(self, message: str) -> None:
        """A message never overtakes another, since systemd goes by the last one that it gets."""
        if self._address:
            self._unsent.append(message)
            if self._all_sent.is_set():
                self._all_sent.clear()
                self._send_unsent()

    def _send_unsent(self) -> None:
        while self._unsent:
            data = self._unsent[0].encode(errors="replace")
            try:
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                    sock.sendto(data, socket.MSG_DONTWAIT, self._address)
            except OSError as error:
                if error.errno in PASSING_ERRORS:
                    asyncio.get_running_loop().call_later(SEND_AGAIN_S, self._send_unsent)
                    return
            self._unsent.popleft()
        self._all_sent.set()
