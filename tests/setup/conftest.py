import pytest


@pytest.fixture
def three(rig):
    for name in "abc":
        rig.machine.add_disk(f"sd{name}", f"DISK_{name.upper()}", partitions=2)
    return rig.machine
