"""What those who ask `why` can cost, and what they are told when the daemon is busy."""

import itertools
import socket
import sys
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from governor.daemon import why_answers
from governor.export.http import MAX_WAITING
from tests.support.daemon import fetch
from tests.support.project import governor, wait_for

SLOW_WHY = """
import sys, time
from pathlib import Path
from governor.cli import main
from governor.daemon import why_answers

def slow(question, answer=why_answers.answer):
    with Path("answers").open("a") as log:
        print(question.name, file=log)
    while Path("stuck").exists():
        time.sleep(0.02)
    return answer(question)

why_answers.answer = slow
main()
"""


def simulated(count):
    return "".join(f'[devices.d{number}]\nkind = "simulated"\n' for number in range(count))


@pytest.fixture
def answers(rig, monkeypatch):
    """Each answer counts as a second of CPU time. The list has their devices."""
    names, answer = [], why_answers.answer
    monkeypatch.setattr(why_answers, "answer", lambda q: names.append(q.name) or answer(q))
    monkeypatch.setattr(why_answers.time, "thread_time", lambda: len(names))
    rig.start(f"poll_interval_s = 600\n{simulated(24)}")
    return names


def test_all_viewers_together_take_under_a_tenth_of_a_core(rig, answers):
    async def view(first):
        for number in itertools.count(first):
            await rig.service.why(f"d{number % 24}")

    for first in range(10):
        rig.loop.create_task(view(3 * first))
    rig.wait(300)
    assert 15 < len(answers) <= 30


def test_the_owner_is_answered_at_once_but_not_for_ever(rig, answers):
    for number in range(24):
        rig.why(f"d{number}")
    assert (len(answers), rig.loop.time()) == (24, pytest.approx(0, abs=1))
    while rig.loop.time() < 1_000:
        rig.why(f"d{len(answers) % 24}")
    assert len(answers) < 180 + 0.1 * 1_000


@pytest.fixture
def stuck(daemon):
    """The daemon's first answer takes until the file is removed."""
    (daemon.folder / "slow.py").write_text(SLOW_WHY)
    (file := daemon.folder / "stuck").touch()
    daemon.start(simulated(6), command=[sys.executable, "slow.py", "run", "-c", daemon.config])
    return file


def viewer(daemon):
    return socket.create_connection(("127.0.0.1", urlsplit(daemon.url).port), timeout=30)


@pytest.mark.parametrize("is_owner", [False, True])
def test_the_work_ends_when_whoever_has_asked_hangs_up(daemon, stuck, is_owner):
    with daemon.connect() if is_owner else viewer(daemon) as client:
        client.sendall(b"GET /api/why HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert client.recv(99).startswith(b"HTTP/1.1 200")
    fetch(f"{daemon.url}/healthz")
    stuck.unlink()
    fetch(f"{daemon.url}/api/why?name=d5")
    assert (daemon.folder / "answers").read_text().split() == ["d0", "d5"]


def test_a_busy_daemon_is_not_said_to_be_absent(daemon, stuck):
    with ExitStack() as stack:
        for _ in range(MAX_WAITING):
            client = stack.enter_context(viewer(daemon))
            client.sendall(b"GET /api/why HTTP/1.1\r\nHost: localhost\r\n\r\n")
        client.recv(99)
        done = governor("why", "--url", daemon.url)
        assert (done.returncode, "running, but busy" in done.stderr) == (1, True)
    stuck.unlink()
    assert wait_for(lambda: governor("why", "--url", daemon.url).stdout.count("d5"))
