"""A first configuration for this machine, from the kernel's tables. No device is asked."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from governor.config.toml import toml_comment, toml_text
from governor.core.errors import InputError
from governor.core.text import capital
from governor.devices.cpu.sysfs import idle_states, online_cpus
from governor.devices.host.objections import why_unable
from governor.devices.settings import Paths
from governor.rivals import units
from governor.rivals.processes import running_names
from governor.rivals.survey import survey
from governor.rivals.timers import Timers, on_machine
from governor.setup.autosuspend import AUTOSUSPEND_CONF, Carried, read_autosuspend
from governor.setup.docker import blind_spots, control_flags
from governor.setup.init_disks import DiskTables, policy_line, unique
from governor.setup.own_names import allowed_hosts_line
from governor.system.containers import is_docker

_HEAD = """\
# Every device starts in observe mode: governor decides and keeps accounts, but sends nothing.
# Watch `governor status` for a week, and run `governor take-over` if you like what you see.

[http]
listen = "127.0.0.1:19750"\
"""


class FirstConfig:
    def __init__(self, paths: Paths, given: Sequence[Timers] = ()) -> None:
        """With no timers given, those in force on the machine are carried over."""
        self._paths, self._is_given = paths, bool(given)
        self._timers, self._failures = (given, []) if given else survey(paths)[:2]
        self.warnings: list[str] = []
        self._tables = DiskTables(paths, self._timers, self._warn)
        self.disks, self.summary = self._tables.disks, self._tables.summary
        self.text = "\n".join(self._lines()) + "\n"

    def _lines(self) -> Iterator[str]:
        yield _HEAD
        yield "# It answers to IP addresses, localhost and these names. Add any other that you use."
        yield allowed_hosts_line(self._paths) + "\n"
        if self._paths != Paths():
            yield "[paths]"
            for key in ("proc", "sys", "dev"):
                yield f"{key} = {toml_text(str(getattr(self._paths, key)))}"
            yield ""
        for text in dict.fromkeys(self._doubts()):
            yield self._warn(text) + "\n"
        yield from self._tables.lines()
        if is_docker(self._paths.root) and self.disks:
            yield "# For control, the container needs the flags of `governor init --docker`:"
            yield toml_comment(control_flags(self.disks)) + "\n"
        yield from self._host()
        yield from _cpu_example(self._paths.sys)

    def _doubts(self) -> Iterator[str]:
        yield from (f"{capital(text)}." for text in blind_spots(self._paths))
        yield from self._failures
        for timers in self._timers:
            yield from timers.warnings
            if not timers.is_enabled:
                yield f'{timers.program} is disabled in its file, so the baseline is "never".'
            elif timers.is_running and not timers.is_drives_own:
                yield f"{timers.program} is running. Leave it on until `governor take-over`."
            elif not (timers.is_running or self._is_given):
                yield f"{timers.program} is not running, so its timeouts may not be in force."

    def _host(self) -> Iterator[str]:
        paths, file = self._paths, on_machine(self._paths, AUTOSUSPEND_CONF)
        if why := why_unable(paths):
            if file.exists():
                yield self._warn(f"{AUTOSUSPEND_CONF} is not carried over: {why}.") + "\n"
            return
        yield "# The whole machine. docs/host.md says how to let governor suspend it."
        yield f'[devices.{unique("host", self._tables.names)}]\nkind = "host"\nmode = "observe"'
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
        unit = "autosuspend.service"
        is_on = units.starts_at_boot(paths, unit) or "autosuspend" in running_names(paths)
        yield policy_line(carried.timeout_s)
        if units.is_installed(paths, unit) and not is_on:
            yield 'baseline = "never"  # autosuspend is installed, but not enabled'
        else:
            yield f'baseline = "timeout:{carried.timeout_s:g}"  # what autosuspend does today'
        for key, value in carried.keys.items():
            text = (
                f"[{', '.join(map(toml_text, value))}]" if isinstance(value, list) else f"{value:g}"
            )
            yield f"{key} = {text}"
        yield from map(toml_comment, carried.notes)
        yield from map(self._warn, carried.warnings)

    def _warn(self, text: str) -> str:
        self.warnings.append(text)
        return toml_comment(f"Warning: {text}")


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
