"""QEMU's disk takes a stop but never slows down. Served from here, it has to spin up again."""

import os
import socket
import struct
import threading
import time
from contextlib import suppress

STOP = b"cmd 0xe0"
READ, WRITE = 0, 1


class Spindle:
    """This is a small server of the old NBD protocol, for one image and one client."""

    def __init__(self, work):
        self.spin_up_s = 0.0
        """The first read after a stop takes this long."""
        self._image, self._trace, self._stops = work / "sata.img", work / "trace.log", 0
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(work / "sata.sock"))
        self._listener.listen()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with self._listener, self._listener.accept()[0] as line, self._image.open("r+b") as image:
            size, requests = self._image.stat().st_size, line.makefile("rb")
            line.sendall(struct.pack(">8sQQI124x", b"NBDMAGIC", 0x420281861253, size, 1))
            with suppress(OSError, struct.error):  # QEMU has ended.
                while True:
                    kind, handle, offset, length = struct.unpack(">6xH8sQI", requests.read(28))
                    data = b""
                    if kind == READ:
                        self._spin_up()
                        data = os.pread(image.fileno(), length, offset)
                    elif kind == WRITE:
                        os.pwrite(image.fileno(), requests.read(length), offset)
                    line.sendall(struct.pack(">II8s", 0x67446698, 0, handle) + data)

    def _spin_up(self):
        if self.spin_up_s and (stops := self._trace.read_bytes().count(STOP)) > self._stops:
            self._stops = stops
            time.sleep(self.spin_up_s)
