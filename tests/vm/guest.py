"""A running QEMU guest, under software emulation. Its disks are files, and it has no network."""

import json
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.project import need, wait_for
from tests.vm.image import build_image
from tests.vm.spindle import Spindle

SATA = "/dev/disk/by-id/ata-QEMU_HARDDISK_SATA1"
SCSI = "/dev/disk/by-id/scsi-0QEMU_QEMU_HARDDISK_SCSI1"
CONFIG = "/etc/governor/governor.toml"
STANDBY_IMMEDIATE = "e0"

SPINDLE = "nbd:unix:sata.sock"
QEMU = f"""
qemu-system-x86_64 -accel tcg -machine q35 -smp 1 -m 1024 -nodefaults -display none -nic none
-cpu qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt -no-reboot -acpitable file=cstates.aml
-global ICH9-LPC.disable_s3=0 -kernel vmlinuz -initrd initrd.img
-drive file=root.img,format=raw,if=virtio,cache=unsafe
-drive file={SPINDLE},format=raw,if=none,id=sata
-device ide-hd,drive=sata,bus=ide.0,serial=SATA1,rotation_rate=7200
-device virtio-scsi-pci,id=vs -drive file=scsi.img,format=raw,if=none,id=scsi
-device scsi-hd,drive=scsi,bus=vs.0,serial=SCSI1,rotation_rate=7200 -device qemu-xhci,id=xhci
-device virtio-serial-pci -chardev socket,id=agent,path=agent.sock,server=on,wait=off
-device virtserialport,chardev=agent,name=rig -serial file:console.log
-qmp unix:qmp.sock,server=on,wait=off -trace ide_exec_cmd -D trace.log
"""
SUSPENDING_QEMU = (
    QEMU.replace("q35", "pc").replace("ICH9-LPC", "PIIX4_PM").replace(SPINDLE, "sata.img")
    + "-netdev user,id=lan,restrict=on,ipv6=off -device rtl8139,netdev=lan,romfile="
)
"""On q35 only the first suspend is real. This is the one card that accepts Wake-on-LAN."""


@contextmanager
def booted_guest(debian: Path, work: Path, qemu=QEMU, size="2G"):
    for program in ("qemu-system-x86_64", "iasl", "mke2fs"):
        need(program)
    build_image(debian, work, size)
    guest = Guest(work, qemu)
    try:
        guest.connect()
        yield guest
    finally:
        guest.close()
        shutil.rmtree(work)


class Guest:
    def __init__(self, work: Path, qemu):
        self.work, self.events = work, []
        for name in ("sata", "scsi", "usb", "uas"):
            with (work / f"{name}.img").open("wb") as image:
                image.truncate(64 << 20)
        self.spindle = Spindle(work)
        command = [*qemu.split(), "-append", "root=/dev/vda rw console=ttyS0 quiet"]
        self.process = subprocess.Popen(command, cwd=work)

    def connect(self):
        self._agent, self._qmp = self._connect("agent.sock"), self._connect("qmp.sock")
        self._qmp.readline()
        self.qmp("qmp_capabilities")
        self.sh(f"udevadm wait -t 120 {SATA} {SCSI}; systemctl is-system-running --wait || true")

    def close(self):
        self.process.kill()
        self.process.wait()

    def sh(self, script):
        guarded = f'[ "$(cat /etc/hostname)" = rigguest ] || exit 99\n{script}'
        status, output = self._ask(self._agent, guarded)
        assert status == 0, f"{script}\n{output}"
        return output.strip()

    def qmp(self, command, **arguments):
        answer = self._ask(self._qmp, {"execute": command, "arguments": arguments})
        while "event" in answer:
            self.events.append((answer["event"], answer["timestamp"]["seconds"]))
            answer = json.loads(self._qmp.readline())
        return answer["return"]

    def write(self, path, text):
        self.sh(f"mkdir -p {Path(path).parent}; cat > {path} <<'END'\n{text}\nEND")

    def configure(self, text):
        """Reload with this configuration, and wait until the daemon has taken it."""
        self.write(CONFIG, text)
        reloads = "journalctl -u governor -o cat | grep -c '\"reloaded\"' || true"
        before = self.sh(reloads)
        self.sh("systemctl kill --kill-whom=main --signal=HUP governor")
        wait_for(lambda: self.sh(reloads) != before, 60)

    @contextmanager
    def drop_in(self, *names):
        folder = "/etc/systemd/system/governor.service.d"
        files = " ".join(f"/src/systemd/drop-ins/{name}.conf" for name in names)
        self.sh(f"install -Dt {folder} -m 644 {files}; systemctl daemon-reload")
        self.sh("systemctl restart governor")
        try:
            yield
        finally:
            self.sh(f"systemctl stop governor; rm -r {folder}; systemctl daemon-reload")

    def status(self):
        return json.loads(self.sh("curl -sSf http://127.0.0.1:19750/api/status"))

    def devices(self):
        return {device["name"]: device for device in self.status()["devices"]}

    def wait_until(self, name, **wanted):
        seen = {}

        def matches():
            seen.update(self.devices().get(name, {}))
            return wanted.items() <= seen.items()

        wait_for(matches, 90, interval_s=0.5, explain=lambda: seen)
        return seen

    def unit(self, key):
        return self.sh(f"systemctl show --value -p {key} governor")

    def ata_commands(self):
        """Every opcode that the emulated SATA disk has been sent, seen from outside the guest."""
        return re.findall(r"cmd 0x(\w\w)", (self.work / "trace.log").read_text())

    def _connect(self, name):
        wait_for((self.work / name).exists)
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(400)
        wait_for(lambda: connection.connect_ex(str(self.work / name)) == 0)
        return connection.makefile("rw")

    def _ask(self, channel, message):
        print(json.dumps(message), file=channel, flush=True)
        return json.loads(channel.readline())
