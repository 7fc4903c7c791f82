"""A made-up hd-idle under a made-up systemd, which know nothing of how governor reads them."""

import sys
import tomllib

from governor.daemon.configuration import load_config
from governor.setup.check import shared_findings
from tests.support.project import governor_in_process

DEBIAN_UNIT = """[Service]
Type=forking
EnvironmentFile=/etc/default/hd-idle
ExecStart=/usr/sbin/hd-idle $HD_IDLE_OPTS
"""
PROGRAMS = """
import os, re, shlex, shutil, signal, sys
from pathlib import Path

root, words = Path(__file__).parents[1], [Path(sys.argv[0]).name, *sys.argv[1:]]
with (root / "calls").open("a") as calls:
    print(*words, file=calls)
line, count = " ".join(words), len((root / "calls").read_text().splitlines())
if (root / f"kills-{count}").exists():
    os.kill(os.getppid(), int((root / f"kills-{count}").read_text()))
fails = (root / "fails").read_text().strip() if (root / "fails").exists() else None
has_failed = fails is not None and (fails == str(count) or (fails in line and not fails.isdigit()))
if words[:2] == ["systemctl", "enable"]:
    link = root / "etc/systemd/system/multi-user.target.wants" / words[2]
    if not (has_failed or link.is_symlink()):
        link.symlink_to(f"/lib/systemd/system/{words[2]}")
elif words[0] == "systemctl" and words[1] != "daemon-reload":
    name = words[2].removesuffix(".service")
    process = root / "proc" / ("77" if name == "hd-idle" else "78")
    if words[1] == "try-restart" and process.exists():
        words[1] = "restart"
    if words[1] == "is-active":
        has_failed |= not process.exists()
    elif not (has_failed and words[1] == "stop"):
        shutil.rmtree(process, ignore_errors=True)
    files = sorted(root.glob(f"etc/systemd/system/{words[2]}.d/*.conf"))
    text = "".join(f.read_text() for f in (root / "lib/systemd/system" / words[2], *files))
    if words[1] == "restart" and not has_failed and "ConditionPathExists=!/" not in text:
        command = re.findall("ExecStart=(.*)", text)[-1]
        if "$HD_IDLE_OPTS" in command:
            options = (root / "etc/default/hd-idle").read_text().split('"')[1]
            command = command.replace("$HD_IDLE_OPTS", options)
        process.mkdir()
        (process / "comm").write_text(name)
        (process / "cmdline").write_text("\\0".join(shlex.split(command)))
        (process / "cgroup").write_text(f"0::/system.slice/{words[2]}")
sys.exit("it has failed" if has_failed else 0)
"""


def fake_programs(machine):
    """Return a folder for PATH. A call fails if it has the text in `fails`, or that number."""
    for name in ("systemctl", "hdparm", "smartctl", "sleep"):
        machine.write(program := machine.root / "bin" / name, f"#!{sys.executable} -IS{PROGRAMS}")
        program.chmod(0o755)
    return machine.root / "bin"


def put(machine, file, text):
    machine.write(machine.root / file, text)


def run(machine, name, words, pid=77, **files):
    machine.write(machine.proc / f"{pid}/comm", name)
    machine.write(machine.proc / f"{pid}/cmdline", "\0".join((*words.split(), "")).encode())
    for file, text in files.items():
        machine.write(machine.proc / f"{pid}/{file}", text)


def enable(machine, unit):
    (folder := machine.root / "etc/systemd/system/multi-user.target.wants").mkdir(
        parents=True, exist_ok=True
    )
    (folder / unit).symlink_to(f"/lib/systemd/system/{unit}")


def note_in_udev(machine, name, **facts):
    number = next(machine.sys.glob(f"devices/**/{name}/dev")).read_text().strip()
    put(machine, f"run/udev/data/b{number}", "\n".join(f"E:{k}={v}" for k, v in facts.items()))


def init(rig, *options):
    """Return the devices that `governor init` writes, and the finished command."""
    done = governor_in_process("init", "--root", rig.machine.root, *options)
    assert done.returncode == 0, done.stderr
    (rig.folder / "new.toml").write_text(done.stdout)
    load_config(rig.folder / "new.toml")
    return tomllib.loads(done.stdout).get("devices", {}), done


def timeouts(rig, *options):
    devices, done = init(rig, *options)
    return [each["baseline"].removeprefix("timeout:") for each in devices.values()], done.stderr


def warnings_of_check(rig, text):
    return "\n".join(shared_findings(rig.config(text), {}))
