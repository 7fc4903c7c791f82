"""Builds the guest's file tree: Debian, and governor installed by `make install`.

The container's image is built here too, on a small Debian in place of the real base image.
"""

import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support.debian import debian_tree
from tests.support.project import ROOT, copy_sources, need, sh, unpack_first_release

PACKAGES = (
    "systemd,systemd-sysv,udev,dbus,kmod,procps,fdisk,e2fsprogs,dmsetup,python3,python3-venv,"
    "ca-certificates,curl,sg3-utils,linux-image-amd64,initramfs-tools,zstd,make,"
    "smartmontools,hdparm,hd-idle,lvm2,mdadm,mergerfs,multipath-tools,libnss-systemd,"
    "cron,samba,smbclient,xfsprogs,btrfs-progs,"
    "ethtool,iproute2,nftables,openssh-server,openssh-client,libpam-systemd"
)
AGENT_UNIT = """\
[Service]
ExecStart=/usr/bin/python3 /usr/local/lib/agent.py
[Install]
WantedBy=multi-user.target
"""
QUIET = (
    "e2scrub_reap.service e2scrub_all.timer fstrim.timer apt-daily.timer apt-daily-upgrade.timer "
    "smartmontools.service multipathd.service multipathd.socket lvm2-monitor.service "
    "hd-idle.service cron.service smbd.service nmbd.service samba-ad-dc.service ssh.service"
)


def guest_tree(packages: str = PACKAGES) -> Path:
    return debian_tree(
        "bookworm",
        packages,
        '--essential-hook=mkdir -p "$1/etc/initramfs-tools/conf.d"',
        '--essential-hook=echo MODULES=list > "$1/etc/initramfs-tools/conf.d/rig"',
        "--essential-hook=printf '%s\\n' virtio_pci virtio_blk ext4 crc32c_generic"
        ' > "$1/etc/initramfs-tools/modules"',
    )


def build_image(debian: Path, work: Path, size: str) -> None:
    """Leaves root.img, vmlinuz, initrd.img and cstates.aml in `work`."""
    tree = work / "tree"
    sh("cp", "-a", debian, tree)
    copy_sources(tree / "src")
    sh(
        *(sys.executable, "-m", "pip", "download", "--quiet", "--dest", tree / "wheels"),
        *("--only-binary=:all:", "--python-version=3.11", "-c", ROOT / "requirements-dev.txt"),
        *(ROOT, "hatchling"),
    )
    release = unpack_first_release(tree / "release")
    sh(sys.executable, "-m", "build", "--no-isolation", "--wheel", "--outdir", release, release)
    (tree / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    # On the host, since under emulation it would take many minutes. No /proc, /sys or disks here.
    environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": os.sep}
    sh(shutil.which("chroot"), tree, "make", "-C", "/src", "install", env=environment)

    shutil.copy(Path(__file__).with_name("agent.py"), tree / "usr/local/lib")
    (tree / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    (tree / "etc/hostname").write_text("rigguest\n")
    sh("systemctl", f"--root={tree}", "enable", "agent")
    sh("systemctl", f"--root={tree}", "mask", *QUIET.split())
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(next(tree.glob(f"boot/{name}-*")), work / name)
    sh("iasl", "-p", work / "cstates", Path(__file__).with_name("cstates.asl"))
    sh("mke2fs", "-q", "-t", "ext4", "-d", tree, work / "root.img", size)
    shutil.rmtree(tree)


@contextmanager
def built_container(work: Path):
    """Yield the command for a buildah that has the image localhost/governor."""
    debian = debian_tree("bookworm", "python3,python3-venv,libstdc++6,ca-certificates")
    buildah = (need("buildah"), "--root", work / "store", "--runroot", work / "run")
    buildah += ("--storage-driver", "vfs")
    base, tar = sh(*buildah, "from", "scratch").strip(), work / "base.tar"
    sh("tar", "-C", debian, "--exclude=./dev/*", "-cf", tar, ".")
    sh(*buildah, "add", base, tar, "/")
    sh(*buildah, "config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", base)
    sh(*buildah, "commit", "--rm", base, "localhost/base")

    # Behind a proxy that re-signs TLS, pip needs this machine's certificates.
    trust = []
    if certificates := os.environ.get("PIP_CERT"):
        (work / "pip.conf").write_text("[global]\ncert = /run/pip-ca.crt\n")
        trust = [
            "-v",
            f"{certificates}:/run/pip-ca.crt:ro",
            "-v",
            f"{work}/pip.conf:/etc/pip.conf:ro",
        ]
    options = "--isolation chroot --pull-never --format docker --build-arg BASE=localhost/base"
    try:
        sh(*buildah, "build", *options.split(), *trust, "-t", "localhost/governor", ROOT)
        yield buildah
    finally:
        sh(*buildah, "rm", "--all")
        sh(*buildah, "rmi", "--all", "--force")
