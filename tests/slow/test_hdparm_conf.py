"""Random hdparm.conf files mean the same to governor as to Debian's own script."""

import subprocess
from random import Random

import pytest

from governor.devices.disk.sysfs import Block
from governor.devices.settings import Paths
from governor.rivals.hdparm_conf import read_hdparm
from tests.support.machine import Machine
from tests.support.rivals import note_in_udev
from tests.vm.image import guest_tree

pytestmark = pytest.mark.vm

SOUND = ("spindown_time = {n}", "force_spindown_time = {n} # why", "apm = 254", "quiet", "# {{", "")
FLAWED = ("spindown_time={n}", "/dev/sda{{", "{{", "}}", "}} # end", "spin = 1", "/dev/sdb {{ x }}")
HEADS = ("/dev/sda {{", "/dev/sdb {{", "/dev/sda1 {{", "command_line {{")


def random_file(draw):
    def keys():
        return [draw.choice(FLAWED if draw.random() < 0.08 else SOUND) for _ in range(2)]

    lines = ["# hdparm", *keys()]
    for _ in range(draw.randint(0, 3)):
        lines += [draw.choice(HEADS), *keys(), "}}", *keys()[: draw.randint(0, 1)]]
    return "".join(f"{line.format(n=draw.randint(1, 240))}\n" for line in lines)


def test_a_drive_with_apm_gets_the_timer_that_the_script_gives_it(tmp_path):
    machine, file = Machine(tmp_path / "machine"), tmp_path / "hdparm.conf"
    machine.add_disk("sda", "A", partitions=1)
    note_in_udev(machine, "sda", ID_ATA_FEATURE_SET_APM=1)
    disk = Block(Paths(proc=machine.proc, sys=machine.sys, dev=machine.dev), "sda")
    # These functions only print options. What sends them to a drive is not run.
    script = (guest_tree() / "usr/lib/hdparm/hdparm-functions").read_text()
    script = script.replace("/etc/hdparm.conf", str(file)) + "\nhdparm_options /dev/sda"
    facts = {"PATH": "/usr/bin:/bin", "ID_PATH": "pci-ata", "ID_ATA_FEATURE_SET_APM": "1"}
    seen = set()
    for seed in range(600):
        file.write_text(random_file(Random(seed)))
        said = subprocess.run(["sh", "-c", script], env=facts, capture_output=True, text=True)
        words = said.stdout.replace("force_spindown_time", "-S").split()
        expected_s = [0, *(5 * int(word[2:]) for word in words if word.startswith("-S"))][-1]
        scope = read_hdparm(file).scope_of(disk)
        assert (scope.timeout_s if scope and scope.stops else 0) == expected_s, file.read_text()
        seen.add(bool(expected_s))
    assert seen == {True, False}
