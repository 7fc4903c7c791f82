"""A lease is a hold that is renewed while a command runs, and ends by itself if this is killed.

The command matters more than the hold. So all that can hang or fail, from reading the configuration
to the daemon's answer, happens in other threads, and the command's thread waits only briefly.
"""

import os
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPConnection
from pathlib import Path

from governor.cli.client import UnknownNameError, connected, read_answer, refusals_in, send
from governor.cli.output import tell
from governor.core.errors import InputError
from governor.daemon.configuration import Config, load_places
from governor.system import threads

LEASE_S, RENEW_S, TRY_AGAIN_S = 90.0, 20.0, 2.0
BEGIN_WAIT_S, END_WAIT_S = 2.0, 1.0
"""The command waits so long for the hold, and its exit status for the release."""
WAKE_WAIT_S = 10.0
"""Once the daemon has answered, the command waits so long for the wake, which a plug needs."""


class Lease:
    def __init__(self, config: Path | None, target: str) -> None:
        self._config, self._target, self._holder = config, target, os.urandom(8).hex()
        self._places: Config | None = None
        self._is_placed = False
        self._first_failure: Future[Exception | None] = Future()
        self._refused: set[str] = set()
        self._is_over = threading.Event()
        self._sending = threading.Lock()
        """It keeps a renewal from being sent after the release."""

    def __enter__(self) -> None:
        """Raise only if the daemon says in time that it does not know the name."""
        self._renewing = threads.start(self._keep_renewing)
        answer = self._first_failure
        if wait([answer], BEGIN_WAIT_S).not_done and self._is_placed:
            wait([answer], WAKE_WAIT_S)
        silence = f"governor has not answered within {BEGIN_WAIT_S:g} s"
        failure = answer.result() if answer.done() else silence
        if isinstance(failure, UnknownNameError):
            self._is_over.set()
            raise failure
        if failure and not self._is_placed:
            _warn(f"{self._target} is not held yet, but the command runs: {failure}")

    def __exit__(self, *_: object) -> None:
        with self._sending:
            self._is_over.set()
        # A thread that is still inside a library can crash Python's exit, so both get their time.
        wait([threads.start(self._release), self._renewing], END_WAIT_S)

    def _keep_renewing(self) -> None:
        while not self._is_over.is_set():
            failure = None
            try:
                self._renew()
            except Exception as error:  # The daemon may be restarting, or its file being mended.
                failure = error
            if not self._first_failure.done():
                self._first_failure.set_result(failure)
            self._is_over.wait(RENEW_S if self._is_placed else TRY_AGAIN_S)

    def _renew(self) -> None:
        places = self._find_daemon()
        self._is_placed = False
        with connected(places, RENEW_S) as connection:
            with self._sending:
                if self._is_over.is_set():
                    return
                self._send_hold(connection, LEASE_S)
            response = connection.getresponse()
            self._is_placed = response.status == HTTPStatus.OK
            refusals = refusals_in(read_answer(response))  # This waits for the wake.
        for name, refusal in refusals.items():
            if refusal and name not in self._refused:
                self._refused.add(name)
                _warn(f"{name} is held, but could not be woken: {refusal}")

    def _find_daemon(self) -> Config:
        """A running daemon does not move when its file is edited or broken."""
        if not (self._places and self._is_placed):
            try:
                self._places = load_places(self._config)
            except InputError:
                if not self._places:
                    raise
        return self._places

    def _release(self) -> None:
        """A stalled daemon finds this behind the renewals, and serves it when it goes on."""
        if self._places:
            with connected(self._places, RENEW_S) as connection:
                self._send_hold(connection, 0)
                read_answer(connection.getresponse())

    def _send_hold(self, connection: HTTPConnection, seconds: float) -> None:
        query = {"name": self._target, "seconds": str(seconds), "holder": self._holder}
        send(connection, "POST", "/api/hold", **query)


def _warn(message: str) -> None:
    with suppress(OSError):  # A log on a full disk is no reason to skip a backup either.
        tell(f"warning: {message}")
