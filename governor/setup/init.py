"""A first configuration for this machine, from the kernel's tables. No device is asked."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from governor.config.profiles import load_profile
from governor.config.toml import toml_key, toml_text
from governor.core.baseline import AfterWake
from governor.core.errors import InputError
from governor.core.policies import USUAL_TIMEOUT_S, promised_policy
from governor.core.units import show_duration
from governor.devices.cpu.sysfs import idle_states, online_cpus
from governor.devices.disk.arrays import array_names
from governor.devices.disk.identity import stable_name
from governor.devices.disk.survey import is_system_disk, suited_profile
from governor.devices.disk.sysfs import Block, drives
from governor.devices.host.objections import why_unable
from governor.devices.settings import Paths
from governor.setup.autosuspend import AUTOSUSPEND_CONF, Carried, read_autosuspend
from governor.setup.rivals import is_running, timers_in_force
from governor.setup.suspenders import is_enabled
from governor.setup.timers import Scope, Timers, disks_at, on_machine

_HEAD = """\
# Every device starts in observe mode: governor decides and keeps accounts, but sends nothing.
# Watch `governor status` for a week, then set mode = "control" where you like what you see.

[http]
listen = "127.0.0.1:19750"
"""


class FirstConfig:
    def __init__(self, paths: Paths, given: Sequence[Timers] = ()) -> None:
        """With no timers given, those in force on the machine are carried over."""
        self._paths = paths
        self._timers, self._failures = (given, []) if given else timers_in_force(paths)
        self._arrays = array_names(paths)
        self._names: set[str] = set()
        self.warnings: list[str] = []
        self.text = "\n".join(self._lines()) + "\n"

    def _lines(self) -> Iterator[str]:
        yield _HEAD
        if self._paths != Paths():
            yield "[paths]"
            for key in ("proc", "sys", "dev"):
                yield f"{key} = {toml_text(str(getattr(self._paths, key)))}"
            yield ""
        if is_running(self._paths, "hd-idle"):
            yield self._warn("hd-idle is running. Turn it off before you switch to control.") + "\n"
        if not all(timers.is_enabled for timers in self._timers):
            yield self._warn('hd-idle is disabled in its file, so the baseline is "never".') + "\n"
        for text in (*self._failures, *(w for timers in self._timers for w in timers.warnings)):
            yield self._warn(text) + "\n"
        yield from self._disks()
        yield from self._host()
        yield from _cpu_example(self._paths.sys)

    def _host(self) -> Iterator[str]:
        paths, file = self._paths, on_machine(self._paths, AUTOSUSPEND_CONF)
        if why := why_unable(paths):
            if file.exists():
                yield self._warn(f"{AUTOSUSPEND_CONF} is not carried over: {why}.") + "\n"
            return
        yield "# The whole machine. docs/host.md says how to let governor suspend it."
        yield f'[devices.{_unique("host", self._names)}]\nkind = "host"\nmode = "observe"'
        yield "# idle_watts = 23  # a typical tower's, with its disks stopped; put in your own"
        yield "# suspended_watts = 2"
        try:
            carried = read_autosuspend(file) if file.exists() else None
        except InputError as error:
            carried = None
            yield self._warn(f"autosuspend's settings are not carried over: {error}")
        if carried:
            yield from self._from_autosuspend(carried)
        else:
            yield 'policy = "auto:20m"  # never worse than a timeout of 20 minutes'
            yield 'baseline = "never"'
        yield ""

    def _from_autosuspend(self, carried: Carried) -> Iterator[str]:
        paths = self._paths
        units = (f"{lib}/systemd/system/autosuspend.service" for lib in ("/lib", "/usr/lib"))
        has_unit = any(on_machine(paths, unit).exists() for unit in units)
        yield _policy(carried.timeout_s)
        if has_unit and not (is_enabled(paths, "autosuspend") or is_running(paths, "autosuspend")):
            yield 'baseline = "never"  # autosuspend is installed, but not enabled'
        else:
            yield f'baseline = "timeout:{carried.timeout_s:g}"  # what autosuspend does today'
        for key, value in carried.keys.items():
            text = (
                f"[{', '.join(map(toml_text, value))}]" if isinstance(value, list) else f"{value:g}"
            )
            yield f"{key} = {text}"
        yield from map(_comment, carried.notes)
        yield from map(self._warn, carried.warnings)

    def _disks(self) -> Iterator[str]:
        named = {path: disks_at(self._paths, path) for each in self._timers for path in each.disks}
        attached = [disk for disk in drives(self._paths) if disk.is_first_route]
        attached += [disk for disks in named.values() for disk in disks]
        names = self._names
        for disk in dict.fromkeys(attached):
            name, stable = stable_name(disk)
            if not disk.is_rotational:
                yield _comment(f"{name} is left out: it is a solid-state disk.") + "\n"
                continue
            if disk.is_removable:
                yield _comment(f"{name} is left out: its medium is removable.") + "\n"
                continue
            size_gb = int(disk.read("size") or 0) * 512 / 1e9
            yield _comment(
                f"{disk.read('device/model') or 'A disk'}, {size_gb:,.0f} GB, now {disk.name}"
            )
            if is_system_disk(disk):
                yield self._warn(f"{name} holds the system, which seldom lets a disk rest.")
            earliest = _earliest((timers, timers.scope_of(disk)) for timers in self._timers)
            yield from self._table(_unique(name, names), stable, disk, earliest)
        for path in (path for path, disks in named.items() if not disks):
            earliest = _earliest(
                (each, each.disks.get(path, each.default)) for each in self._timers
            )
            yield self._warn(f"{path} is not attached now; governor will wait for it.")
            yield from self._table(_unique(Path(path).name, names), Path(path), None, earliest)
        if not names:
            yield self._warn("No spinning disk was found.") + "\n"

    def _table(
        self, name: str, path: Path, disk: Block | None, earlier: tuple[Timers, Scope] | None
    ) -> Iterator[str]:
        profile = suited_profile(disk) if disk else "hdd-3.5"
        if path.parent == Path("/dev"):
            yield self._warn(f"{path} is a kernel name, which may mean another disk after a boot.")
        yield f"[devices.{toml_key(name)}]"
        yield 'kind = "disk"'
        yield f"path = {toml_text(str(path))}"
        yield f'profile = "{profile}"  # estimates; docs/disks.md shows how to measure'
        yield 'mode = "observe"'
        if disk and disk in self._arrays:
            yield f"group = {toml_text(self._arrays[disk])}  # its array sleeps and wakes as one"
        if earlier:
            yield from self._carried_over(name, profile, disk, *earlier)
        else:
            yield _policy(USUAL_TIMEOUT_S)
            yield f'baseline = "timeout:{USUAL_TIMEOUT_S}"  # a guess; "never" if you had none'
        yield ""

    def _carried_over(
        self, name: str, profile: str, disk: Block | None, timers: Timers, scope: Scope
    ) -> Iterator[str]:
        program, is_in_force = timers.program, timers.is_enabled
        if scope.timeout_s == 0:
            yield f'policy = "never"  # {program} never stops this disk'
        else:
            yield _policy(timeout_s := scope.timeout_s if is_in_force else USUAL_TIMEOUT_S)
            if timeout_s < (floor_s := load_profile(profile).costs.floors_s[-1]):
                yield self._warn(
                    f"{name}: to spare the drive it waits {floor_s:g} s all the same. To stop "
                    f"as early as {program} does, add not_before_s = {timeout_s:g}."
                )
        baseline = f"timeout:{scope.timeout_s}" if scope.timeout_s and is_in_force else "never"
        yield f'baseline = "{baseline}"  # what {program} does today'
        if baseline != "never" and timers.after_wake is not AfterWake.STAY_AWAKE:
            why = "it stops the disk again after a wake with no I/O"
            yield f'timeout_after_wake = "{timers.after_wake}"  # {why}'
        if program == "hdparm" and disk and disk.is_usb:
            yield self._warn(f"{name}: over USB, hdparm applies only force_spindown_time.")
        if scope.command_type == "ata":
            yield 'commands = "ata"'
        elif scope.power_condition in (2, 3, 10, 11):
            yield 'commands = "scsi"'
            yield f"power_condition = {scope.power_condition}"
            if scope.power_condition in (2, 10):
                yield self._warn(f"{name}: this is an idle condition; 3 stops the spindle.")
        elif scope.power_condition:
            yield self._warn(f"{name}: -p {scope.power_condition} saves no power, and is left out.")
        elif scope.command_type == "scsi" and disk and not (disk.is_ata or disk.is_usb):
            yield 'commands = "scsi"'
            yield self._warn(
                f"{name}: a plain stop can make it fail reads; standby is used instead."
            )
        elif scope.command_type == "scsi":
            yield 'commands = "scsi-stop"'
            if disk is None:
                yield self._warn(f'{name}: if it is a SAS drive, change commands to "scsi".')

    def _warn(self, text: str) -> str:
        self.warnings.append(text)
        return _comment(f"Warning: {text}")


def _earliest(scopes: Iterable[tuple[Timers, Scope | None]]) -> tuple[Timers, Scope] | None:
    """Of two programs, the one that stops a disk first is the one that counts."""
    given = [(timers, scope) for timers, scope in scopes if scope]
    stopping = [(timers, scope) for timers, scope in given if timers.is_enabled and scope.timeout_s]
    return min(stopping or given, key=lambda each: each[1].timeout_s, default=None)


def _policy(timeout_s: float) -> str:
    why = f"never worse than a timeout of {show_duration(timeout_s)}"
    return f'policy = "{promised_policy(timeout_s)}"  # {why}'


def _cpu_example(sys: Path) -> Iterator[str]:
    """One commented device for each group of CPUs that have the same states."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for cpu in online_cpus(sys):
        names = tuple(state.name for state in idle_states(sys, cpu) if state.name != "POLL")
        if len(names) > 1:
            groups.setdefault(names, []).append(cpu)
    for number, (names, cpus) in enumerate(groups.items()):
        device = f"cpus-{number}" if number else "cpus"
        yield "# Only for those who pin shallow C-states for latency; see docs/cpus.md."
        yield f'# [devices.{device}]\n# kind = "cpu"\n# cpus = "{",".join(map(str, cpus))}"'
        yield f'# profile = "{device}.toml"\n# baseline = "never"\n#'
        yield f"# Save what follows as {device}.toml. Its figures are rough estimates: the kernel"
        yield "# knows no watts, and wake_joules is your price for one slow wake."
        wake_joules = 0.0
        for depth, name in enumerate(names):
            # Each state halves the power, and pays off after twice as long as the one before.
            watts = len(cpus) * 0.5**depth
            wake_joules += watts * 5 * 2**depth if depth else 0
            yield f"#   [[states]]\n#   name = {toml_text(name)}"
            yield f"#   watts = {watts:.4g}\n#   wake_joules = {wake_joules:g}"
        yield ""


def _unique(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "+"
    taken.add(name)
    return name


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else "?" for letter in text)
