import pytest

from governor.devices.disk import sgio
from tests.support.drives import AtaDrive
from tests.why.kernel import Kernel, Polls


def counted(rig, monkeypatch):
    """Give sda a drive, and have the kernel count the daemon's own commands too."""
    rig.drives["sda"] = AtaDrive()
    polls, send = Polls(rig), sgio.send
    monkeypatch.setattr(sgio, "send", lambda *command: polls.send(1) or send(*command))
    return polls


@pytest.fixture
def polls(rig, monkeypatch):
    """This disk is not traced."""
    rig.machine.add_disk("sda", "A", partitions=1)
    rig.machine.mount("sda1", "/srv/media")
    return counted(rig, monkeypatch)


@pytest.fixture
def nas(rig, monkeypatch):
    """This one is traced."""
    kernel = Kernel(rig)
    kernel.polls = counted(rig, monkeypatch)
    return kernel
