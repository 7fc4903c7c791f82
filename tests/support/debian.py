"""Debian file trees for the slow tests. Each takes minutes to build, so it is kept between runs."""

import fcntl
import hashlib
import os
import shutil
from pathlib import Path

from tests.support.project import ROOT, need, need_root, sh

TRIXIE_PACKAGES = (
    "python3,python3-venv,python3-dev,gcc,g++,ca-certificates,tzdata,mosquitto,openssl,procps,"
    "python3-aiohttp,python3-numpy,python3-paho-mqtt,python3-prometheus-client,python3-psutil,"
    "python3-pydantic,python3-rich,python3-structlog,python3-typer,python3-matplotlib,"
    "python3-pytest,python3-pytest-xdist,python3-scipy,python3-yaml,python3-hatchling"
)
HOME_ASSISTANT = (
    "homeassistant==2026.2.3 paho-mqtt==2.1.0 SQLAlchemy==2.0.41 fnv-hash-fast==1.6.0 "
    "psutil-home-assistant==0.0.1 ifaddr==0.2.0"
)
"""Its core, and what its MQTT integration and its recorder need."""
AUTHORITIES = os.environ.get("PIP_CERT", "/etc/ssl/certs/ca-certificates.crt")


def debian_tree(release: str, packages: str, *options: str) -> Path:
    need_root()
    recipe = hashlib.sha256(repr((packages, options)).encode()).hexdigest()[:8]
    tree = ROOT / ".cache" / f"{release}-{recipe}"
    tree.parent.mkdir(exist_ok=True)
    with tree.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # The other lane may be building the same tree.
        if not tree.exists():
            _build(tree, release, packages, options)
    return tree


def _build(tree, release, packages, options):
    draft = tree.with_suffix(".new")
    shutil.rmtree(draft, ignore_errors=True)
    mirrors = sh("apt-get", "indextargets", "--format", "$(REPO_URI)", "Release: bookworm").split()
    sh(
        *(need("mmdebstrap"), "--mode=root", "--variant=apt", f"--include={packages}"),
        *(f"--dpkgopt=path-exclude=/usr/share/{part}/*" for part in ("doc", "man", "locale")),
        *options,
        *(release, draft, *(f"deb {mirror} {release} main" for mirror in mirrors[:1])),
    )
    draft.rename(tree)


def debian_13() -> Path:
    """Python 3.13, with Debian's own packages under /usr and Home Assistant under /ha."""
    inside = 'chroot "$1" env -i PATH=/usr/bin PIP_CERT=/etc/pip.crt'
    return debian_tree(
        "trixie",
        TRIXIE_PACKAGES,
        f"--customize-hook=upload {AUTHORITIES} /etc/pip.crt",
        f"--customize-hook={inside} python3 -m venv /ha",
        f"--customize-hook={inside} /ha/bin/pip install --quiet {HOME_ASSISTANT}",
    )
