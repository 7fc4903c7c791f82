"""What the daemon tells systemd. Without systemd, all of it does nothing."""

import asyncio
import os
import socket
import time
from contextlib import suppress


class Systemd:
    def __init__(self) -> None:
        # Taken out of the environment, so that users' programs do not speak in the daemon's name.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.pop("WATCHDOG_USEC", "")
        is_ours = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._watchdog_s = int(watchdog_us) / 1e6 if is_ours and watchdog_us.isdecimal() else 0

    def ready(self, status: str) -> None:
        self._send("READY=1\nSTATUS=" + " ".join(status.split()))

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
            self._send("WATCHDOG=1")
            await asyncio.sleep(self._watchdog_s / 2)

    def _send(self, message: str) -> None:
        if self._address:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
                sock.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
