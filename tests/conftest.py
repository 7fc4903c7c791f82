import fcntl
import gc
import os
import tempfile
import time
from random import Random

import psutil
import pytest

from governor.core import controller
from governor.devices import simulated
from governor.devices.disk.sgio import SG_IO
from tests.support.project import NO_RECORDINGS

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["TZ"] = "UTC"  # the tests count days and hours from its midnight
time.tzset()
LANES = {
    **dict.fromkeys(("test_versions.py", "test_culprits.py", "test_unit.py"), "second"),
    **dict.fromkeys(("test_home_assistant.py", "test_host.py"), "third"),
}
"""The slow tests run in lanes of about equal length, each in order and with its own guest."""
pytest_plugins = [
    f"tests.support.{name}"
    for name in ("rig", "daemon", "servers", "devices", "tower", "nas", "browser")
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"daemons", "mosquitto", "prometheus", "page"} & set(item.fixturenames):
            item.add_marker(pytest.mark.external)
        if item.get_closest_marker("vm"):
            item.add_marker(pytest.mark.xdist_group(LANES.get(item.path.name, "first")))


def pytest_collection_finish():
    """Otherwise each full collection of garbage would walk every module and every test."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI a skip is a failure, unless only the recordings are missing."""
    report = yield
    is_strict = os.environ.get("CI") == "true"
    if is_strict and report.skipped and NO_RECORDINGS not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _isolated(monkeypatch):
    """No test may command a disk of the machine that runs it, or find that machine's daemon."""

    def refuse(descriptor, request, *arguments, ioctl=fcntl.ioctl):
        assert request != SG_IO, "SG_IO outside a fake drive"
        return ioctl(descriptor, request, *arguments)

    monkeypatch.setattr(fcntl, "ioctl", refuse)
    monkeypatch.setattr(psutil, "PROCFS_PATH", "/proc")  # drivers point it at fixture trees
    for name in ("STATE_DIRECTORY", "GOVERNOR_LISTEN", "GOVERNOR_CONFIG", "NOTIFY_SOCKET"):
        monkeypatch.delenv(name, raising=False)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as runtime_folder:
        monkeypatch.setenv("RUNTIME_DIRECTORY", runtime_folder)
        yield


@pytest.fixture(autouse=True)
def _repeatable(monkeypatch):
    """A device with no `seed` draws the same in every run, yet not the same as its neighbour."""
    seeds = Random(os.environ.get("GOVERNOR_DRAWS", "0"))
    for module in (controller, simulated):
        monkeypatch.setattr(
            module, "Random", lambda seed: Random(seeds.random() if seed is None else seed)
        )
