"""Other versions than the pinned ones: the oldest libraries that are allowed, and Debian 13."""

import re
import shutil
import sys
import tomllib

import pytest

from tests.support.debian import AUTHORITIES, debian_13, debian_tree
from tests.support.project import ROOT, copy_sources, need, sh

pytestmark = pytest.mark.vm

FACING = {
    "aiohttp": "export/test_http.py daemon/test_control_socket.py",
    "aiomqtt": "devices/test_mqtt.py",
    "cronsim": "host/test_waking.py",
    "numpy": "core/test_formulas.py core/test_guarantees.py core/test_profile.py traces "
    "why/test_rhythms.py why/test_command.py",
    "prometheus-client": "daemon/test_service.py",
    "psutil": "devices/test_cpu.py why/test_names.py",
    "pydantic": "daemon/test_config.py store/test_format.py",
    "rich": "setup/test_first_minutes.py",
    "structlog": "daemon/test_process.py",
    "tomlkit": "setup/test_edits.py",
    "typer": "released",
    "matplotlib": "replay/test_replay.py",
    "python": "daemon/test_supervision.py devices/test_contract.py devices/test_programs.py "
    "disk/test_wire.py store/test_details.py",
}
"""Only the tests that face a library, or Python's own asyncio, ctypes and SQLite, are run again."""
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LIBRARIES = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["plot"]]
PATHS = " ".join(f"tests/{path}" for paths in FACING.values() for path in paths.split())
RUN_THEM = f"-m pytest -q --numprocesses 2 --dist worksteal {PATHS}"


def test_every_library_has_tests_that_face_it():
    assert {re.split("[<>=]", each)[0] for each in LIBRARIES} == FACING.keys() - {"python"}


def test_on_the_lowest_declared_versions(tmp_path):
    lowest = [re.sub(r">=([^,]+).*", r"==\1", each) for each in LIBRARIES]
    source = copy_sources(tmp_path / "source")
    sh(sys.executable, "-m", "venv", source / ".venv")
    tools = ("pytest", "pytest-xdist", "pyyaml", "scipy", "build", "hatchling")
    sh(source / ".venv/bin/pip", "install", "--quiet", *lowest, *tools, "--editable", source)
    print(sh("bash", "-c", f".venv/bin/python {RUN_THEM}", cwd=source))


def test_on_python_3_13_with_debians_packages(tmp_path):
    tree, source = debian_13(), copy_sources(tmp_path / "source")
    inside = f"""cd /mnt
        python3 -m venv --system-site-packages .venv
        .venv/bin/pip install --quiet --no-deps --no-build-isolation .
        .venv/bin/pip install --quiet --no-deps aiomqtt cronsim tomlkit build pyproject_hooks
        .venv/bin/python -V
        .venv/bin/python {RUN_THEM}
        exit  # the shell stays process 1 until here, and reaps orphans"""
    environment = "PATH=/usr/sbin:/usr/bin PIP_CERT=/etc/pip.crt LANG=C.UTF-8"
    outside = f"""mount --bind {source} {tree}/mnt; mount -t tmpfs tmp {tree}/tmp
        mount -t proc proc {tree}/proc; mount -t tmpfs shm {tree}/dev/shm
        mount --bind /dev/pts {tree}/dev/pts
        exec chroot {tree} env -i {environment} bash -ec "$0" """
    apart = ("--mount", "--pid", "--kill-child")  # so that nothing outlives the test
    output = sh(need("unshare"), *apart, "bash", "-ec", outside, inside)
    print(output)
    assert output.startswith("Python 3.13")


def test_make_install_and_uninstall_on_debian_13_leave_a_clone_in_opt_as_it_was(tmp_path):
    tree = tmp_path / "tree"
    sh("cp", "-a", debian_tree("trixie", "python3,python3-venv,make,systemd"), tree)
    shutil.copy(AUTHORITIES, tree / "etc/pip.crt")
    clone = copy_sources(tree / "opt/governor")
    (clone / ".gitignore").write_text("mine\n")
    names = sorted(clone.iterdir())

    def inside(command):  # with no /proc, /sys or disks
        environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "PIP_CERT": "/etc/pip.crt"}
        return sh(need("chroot"), tree, "sh", "-ec", command, env=environment)

    assert "starts at the next boot" in inside("make -C /opt/governor install")
    assert inside("systemctl is-enabled governor").strip() == "enabled"
    assert "Against" in inside("governor replay /opt/governor/configs/example-trace.csv")
    inside("make -C /opt/governor uninstall")
    assert sorted(clone.iterdir()) == names
    assert (clone / ".gitignore").read_text() == "mine\n"
    assert (tree / "etc/governor/governor.toml").exists()
