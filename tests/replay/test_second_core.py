import os
import signal
from itertools import count
from unittest.mock import Mock

import numpy as np
import pytest

from governor import Trace, compare, load_profile
from governor.replay.evaluate import replay_of
from governor.replay.second_core import meanwhile

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 1})


def process_ids():
    while True:
        yield os.getpid()


def test_a_copy_does_the_work_and_is_gone_afterwards():
    with meanwhile(process_ids(), may_fork=True) as found:
        copy = next(found)
    assert copy != os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(copy, 0)


def test_on_one_core_the_process_does_it(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0})
    with meanwhile(process_ids(), may_fork=True) as found:
        assert next(found) == os.getpid()


def test_so_it_does_if_it_cannot_fork(monkeypatch):
    monkeypatch.setattr(os, "fork", Mock(side_effect=BlockingIOError))
    with meanwhile(process_ids(), may_fork=True) as found:
        assert next(found) == os.getpid()


def test_it_takes_over_from_a_copy_that_is_killed_while_sending():
    items = zip(process_ids(), (np.full(100_000, number) for number in count()), strict=True)
    with meanwhile(items, may_fork=True) as found:
        copy, _ = next(found)
        assert copy != os.getpid()
        os.kill(copy, signal.SIGKILL)
        assert [next(found)[1][-1] for _ in range(3)] == [1, 2, 3]


def test_an_error_in_the_work_reaches_the_caller():
    with meanwhile((1 / n for n in (1, 0)), may_fork=True) as found:
        assert next(found) == 1
        with pytest.raises(ZeroDivisionError):
            next(found)


def test_a_replay_gives_the_same_figures_with_a_copy_and_compare_makes_none(monkeypatch):
    trace = Trace(np.random.default_rng(0).lognormal(5, 2, 300))
    profile, names = load_profile("hdd-3.5-epc"), ["auto:600", "auto", "paper", "never"]
    forked = replay_of(trace, profile, names, "share", 0, int, None, may_fork=True)
    monkeypatch.delattr(os, "fork")
    assert compare(trace, profile, names) == forked
