"""A fixture tree that stands in for /proc, /sys and /dev."""

import itertools
import shutil
from pathlib import Path

_COLUMNS = {
    "reads": 0,
    "read": 2,
    "read_ms": 3,
    "writes": 4,
    "written": 6,
    "in_flight": 8,
    "discarded": 13,
    "flushes": 15,
}
C_STATES = (("POLL", 0), ("C1", 2), ("C3", 70), ("C6", 200))


class Machine:
    def __init__(self, root: Path):
        self.root = root
        self.proc, self.sys, self.dev = root / "proc", root / "sys", root / "dev"
        self.counters: dict[str, list[int]] = {}
        self.ticks: dict[int, list[int]] = {}
        self._numbers = itertools.count(1)
        self._folders: dict[str, Path] = {}
        for folder in (self.sys / "block", self.sys / "dev/block", self.dev / "disk/by-id"):
            folder.mkdir(parents=True)
        self.write(self.proc / "self/mountinfo", "")
        self._publish()

    @property
    def paths_toml(self) -> str:
        return f'[paths]\nproc = "{self.proc}"\nsys = "{self.sys}"\ndev = "{self.dev}"\n'

    def write(self, path: Path, content):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}")
        draft.write_bytes(content if isinstance(content, bytes) else f"{content}\n".encode())
        draft.replace(path)

    def set(self, name: str, attribute: str, content):
        self.write(self._folders[name] / attribute, content)

    def add_disk(self, name, serial="", *, bus="ata", partitions=0, rotational=1, port=None):
        folder = self.sys / "devices" / ("usb1" if bus == "usb" else "pci0") / "block" / name
        self._add(name, folder)
        (self.sys / "block" / name).symlink_to(folder)
        self.set(name, "diskseq", next(self._numbers))
        self.set(name, "size", 7_814_037_168)
        self.set(name, "queue/rotational", rotational)
        self.set(name, "queue/iostats", 1)
        self.set(name, "device/vendor", "ATA     " if bus == "ata" else "ACME")
        self.set(name, "device/model", "Spinner 4000")
        self.set(name, "device/power/runtime_status", "active")
        if serial:
            self.set(name, "device/wwid", f"t10.ACME    {serial}")
            self.link("by-id", f"{bus}-{serial}", name)
        if port:
            self.link("by-path", port, name)
        for number in range(1, partitions + 1):
            self._add(f"{name}{number}", folder / f"{name}{number}")
            self.link("by-id", f"{bus}-{serial}-part{number}", f"{name}{number}")

    def add_stack(self, name, on, label=None):
        self._add(name, self.sys / "block" / name)
        for below in on:
            self.write(self._folders[below] / "holders" / name, "")
            self.set(name, f"slaves/{below}", "")
        if label:
            self.set(name, "dm/name", label)

    def remove_disk(self, name):
        for link in [*self.dev.glob("disk/*/*"), *self.sys.glob("dev/block/*")]:
            if link.readlink().name.rstrip("0123456789") == name:
                link.unlink()
        (self.sys / "block" / name).unlink()
        shutil.rmtree(self._folders[name])
        for each in [n for n in self.counters if n.rstrip("0123456789") == name]:
            del self.counters[each]
            (self.dev / each).unlink()
        self._publish()

    def link(self, kind, label, name):
        link = self.dev / "disk" / kind / label
        link.parent.mkdir(exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(f"../../{name}")

    def mount(self, name, point, filesystem="ext4", source=None):
        number = (self._folders[name] / "dev").read_text().strip() if name else "0:99"
        point = str(point).replace(" ", "\\040")
        with (self.proc / "self/mountinfo").open("a") as table:
            table.write(
                f"30 1 {number} / {point} rw - {filesystem} {source or f'/dev/{name}'} rw\n"
            )

    def io(self, *names, **more):
        """Add to these devices' counters; by default, one small read."""
        for name in names:
            for column, amount in (more or {"reads": 1, "read": 8}).items():
                self.counters[name][_COLUMNS[column]] += amount
        self._publish()

    def add_process(self, pid, name: bytes, read_bytes, file=None):
        folder = self.proc / str(pid)
        self.write(folder / "stat", b"%d (%s) S" % (pid, name) + b" 1" * 50)
        counters = "".join(f"{c}: 0\n" for c in ("rchar", "wchar", "syscr", "syscw", "write_bytes"))
        self.write(folder / "io", f"{counters}read_bytes: {read_bytes}")
        self.write(folder / "cmdline", b"")
        (folder / "fd").mkdir()
        if file:
            (folder / "fd/3").symlink_to(file)

    def add_cpu(self, cpu, states=C_STATES):
        folder = self.cpu(cpu)
        self.write(folder / "power/pm_qos_resume_latency_us", 0)
        for index, (name, latency_us) in enumerate(states):
            values = {"name": name, "latency": latency_us, "residency": 3 * latency_us}
            values |= dict.fromkeys(("disable", "usage", "time", "above", "below"), 0)
            for key, value in values.items():
                self.write(folder / f"cpuidle/state{index}" / key, value)
        self.set_online(cpu, True)

    def cpu(self, cpu) -> Path:
        return self.sys / f"devices/system/cpu/cpu{cpu}"

    def set_online(self, cpu, is_online):
        if is_online:
            self.ticks[cpu] = [0, 0]
        else:
            del self.ticks[cpu]
        self.write(self.sys / "devices/system/cpu/online", ",".join(map(str, sorted(self.ticks))))
        self.load({})

    def load(self, percent_by_cpu):
        """Let a second pass on each CPU."""
        for cpu, ticks in self.ticks.items():
            ticks[0] += percent_by_cpu.get(cpu, 0)
            ticks[1] += 100 - percent_by_cpu.get(cpu, 0)
        rows = [
            f"cpu{c} {busy} 0 0 {idle} 0 0 0 0 0 0"
            for c, (busy, idle) in sorted(self.ticks.items())
        ]
        self.write(self.proc / "stat", "\n".join(["cpu  0 0 0 0 0 0 0 0 0 0", *rows, "btime 1"]))

    def disabled(self, cpu) -> str:
        """Like `0011`: for each state, whether it is disabled."""
        files = sorted(self.cpu(cpu).glob("cpuidle/state*/disable"))
        return "".join(file.read_text().strip() for file in files)

    def _add(self, name, folder):
        self._folders[name], number = folder, f"8:{next(self._numbers)}"
        self.set(name, "dev", number)
        (self.sys / "dev/block" / number).symlink_to(folder)
        self.write(self.dev / name, "")
        self.counters[name] = [1000] * 8 + [0] + [1000] * 8
        self._publish()

    def _publish(self):
        rows = (f"   8 0 {name} {' '.join(map(str, c))}" for name, c in self.counters.items())
        self.write(self.proc / "diskstats", "\n".join(rows))
