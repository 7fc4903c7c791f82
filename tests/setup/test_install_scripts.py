"""The installer runs on a made-up machine, whose programs only note how they were called."""

import shutil
import subprocess

import pytest

from tests.support.project import ROOT

FAKES = {
    "id": "echo 0",
    "systemctl": "",
    "dpkg-query": "exit 1",
    "apt-get": '[ "$1" != update ] || exit 100; touch "$TOP/has-${!#}"',
}
PYTHON = """case "$*" in
    *version_info*) [ "${0##*/}" != python3 ] || [ ! -e "$TOP/is-old" ] ;;
    *"import numpy"*) [ ! -e "$TOP/is-arm" ] || [ -e "$TOP/has-libopenblas0-pthread" ] ;;
    "-m venv --help") ;;
    "-m venv"*) mkdir -p "${!#}/bin"
        for n in python pip governor; do cp "$0" "${!#}/bin/$n"; done ;;
esac"""


@pytest.fixture
def top(tmp_path):
    """The scripts' own paths are moved under this folder."""
    shutil.copytree(ROOT / "systemd", tmp_path / "clone/systemd")
    for folder in ("usr/bin", "usr/sbin", "usr/local/bin", "opt", "etc/systemd/system"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("install", "uninstall", "debian-packages"):
        shebang, _, text = (ROOT / "scripts" / name).read_text().partition("\n")
        for folder in ("/usr/", "/opt/", "/etc/", "/run/"):
            text = text.replace(folder, f"{tmp_path}{folder}")
        program(tmp_path / "clone/scripts" / name, text, shebang)
    program(tmp_path / "clone/scripts/dashboard-url", "")
    for name, text in (FAKES | {"python3": PYTHON}).items():
        program(tmp_path / "usr/bin" / name, text)
    return tmp_path


def program(file, text, shebang='#!/bin/bash\necho "${0##*/} $*" >> "$TOP/calls"'):
    file.parent.mkdir(exist_ok=True)
    file.write_text(f"{shebang}\n{text}\n")
    file.chmod(0o755)


def install(top, *before, script="install"):
    environment = {"PATH": f"{top}/usr/bin:/usr/bin:/bin", "TOP": str(top)}
    command = [*before, top / "clone/scripts" / script]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def with_read_only(folder):
    script = f'mount --bind -o ro {folder} {folder} && exec "$0"'
    return ("unshare", "--map-root-user", "--mount", "sh", "-c", script)


def test_a_source_that_refuses_and_a_numpy_without_its_library_are_got_over(top):
    (top / "is-arm").touch()
    done = install(top)
    assert (done.returncode, "apt-get update failed" in done.stderr) == (0, True)
    assert (top / "has-libopenblas0-pthread").exists()


def test_a_newer_python_is_found_or_else_docker_is_named(top):
    (top / "is-old").touch()
    assert "docs/docker.md" in install(top).stderr
    program(top / "usr/bin/python3.12", PYTHON)
    assert install(top).returncode == 0
    assert f"python3.12 -m venv {top}/opt/governor" in (top / "calls").read_text()


@pytest.mark.parametrize("status", [0, 1])
def test_uninstall_goes_on_only_once_the_disks_are_handed_back(top, status):
    install(top)
    program(top / "etc/governor/governor.moves.json", "")
    program(top / "opt/governor/bin/governor", f"exit {status}")
    assert install(top, script="uninstall").returncode == status
    assert "governor hand-back" in (top / "calls").read_text()
    assert (top / "etc/systemd/system/governor.service").exists() is bool(status)


@pytest.mark.vm
def test_a_read_only_opt_stops_it_before_any_change(top):
    done = install(top, *with_read_only(top / "opt"))
    assert (done.returncode, "docs/docker.md" in done.stderr) == (1, True)
    assert (top / "calls").read_text() == "id -u\n"


@pytest.mark.vm
def test_a_read_only_usr_costs_only_two_warnings(top):
    done = install(top, *with_read_only(top / "usr"))
    assert (done.returncode, done.stderr.count("cannot be written")) == (0, 2)
    assert "systemctl enable" in (top / "calls").read_text()
