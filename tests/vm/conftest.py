import pytest

from tests.vm.guest import CONFIG, booted_guest
from tests.vm.image import guest_tree


@pytest.fixture(scope="session")
def debian():
    return guest_tree()


@pytest.fixture(scope="session")
def booted(debian, tmp_path_factory):
    with booted_guest(debian, tmp_path_factory.mktemp("guest")) as guest:
        yield guest


@pytest.fixture
def guest(booted):
    """The guest, with the daemon running under the shipped unit and governing nothing."""
    booted.write(CONFIG, "")
    booted.sh("systemctl start governor")
    booted.configure("")
    yield booted
    print(booted.sh("journalctl -u governor -o cat -n 40"))
