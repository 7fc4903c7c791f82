"""The checkout, and small helpers for tests that run real programs."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from unittest.mock import patch

import pytest

from governor.cli import main

ROOT = Path(__file__).parents[2]
RECORDINGS = Path(os.environ.get("GOVERNOR_DATA", ROOT.parent / "shared/data"))
NO_RECORDINGS = "needs the third-party recordings; set GOVERNOR_DATA"
FIRST_RELEASE = "85560d0"
GOVERNOR = (sys.executable, "-m", "governor")


def recordings() -> Path:
    if not RECORDINGS.is_dir():
        pytest.skip(NO_RECORDINGS)
    return RECORDINGS


def need(program: str) -> str:
    found = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    if not found:
        pytest.skip(f"MISSING PROGRAM: {program}")
    return found


def need_root():
    if os.geteuid() != 0:
        pytest.skip("NEEDS ROOT")


def sh(*command, **options) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def governor(*arguments, **options) -> subprocess.CompletedProcess:
    command = [*GOVERNOR, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def governor_in_process(*arguments) -> subprocess.CompletedProcess:
    """Run a command with no new Python, for tests that run dozens of them."""
    command, out, err, status = ["governor", *map(str, arguments)], StringIO(), StringIO(), 0
    with patch.object(sys, "argv", command), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return subprocess.CompletedProcess(command, status, out.getvalue(), err.getvalue())


def wait_for(condition, timeout_s=30, interval_s=0.05, explain=lambda: ""):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"still waiting after {timeout_s} s: {explain()}"
        time.sleep(interval_s)
    return result


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def doc_block(page: str, heading: str, index: int = 0) -> str:
    """A fenced block that follows a heading in the docs."""
    text = (ROOT / page).read_text().partition(f"{heading}\n")[2]
    return re.findall(r"```\w*\n(.*?)```", text, re.DOTALL)[index]


def copy_sources(target: Path) -> Path:
    """What a clone would hold, uncommitted changes included."""
    leftovers = shutil.ignore_patterns(".git", ".venv", "*cache*", "state", "dist", "results")
    return shutil.copytree(ROOT, target, ignore=leftovers)


def unpack_first_release(target: Path) -> Path:
    """This takes a clone with its history."""
    target.mkdir(exist_ok=True)
    sh(need("git"), "archive", "--output", target / "all.tar", FIRST_RELEASE, cwd=ROOT)
    sh("tar", "-xf", "all.tar", cwd=target)
    return target
