"""The blocks of docs/docker.md run word for word, under a real Docker in a guest of its own."""

import json
import re
import shutil

import pytest

from governor.setup.docker import control_flags
from governor.system.containers import NAMES_FLAGS
from tests.support.project import GOVERNOR, ROOT, doc_block, need, sh, wait_for
from tests.vm.guest import QEMU, SATA, STANDBY_IMMEDIATE, booted_guest
from tests.vm.image import PACKAGES, built_container, guest_tree

pytestmark = pytest.mark.docker

DISK = "ata-QEMU_HARDDISK_SATA1"
READ = f"dd if={SATA} of=/dev/null bs=4k count=1 iflag=direct status=none"
QUICK = (
    """sed -i '/^policy/d; /^baseline/c policy = "timeout:20"\\nnot_before_s = 20' governor.toml"""
)


def block(heading, index=0):
    return doc_block("docs/docker.md", f"## {heading}", index)


@pytest.fixture(scope="module")
def compose_2(tmp_path_factory):
    """Debian has only Compose 1."""
    prefix = tmp_path_factory.mktemp("compose") / "env"
    sh(need("micromamba"), "create", "-qy", "-p", prefix, "-c", "conda-forge", "docker-compose")
    return prefix / "bin/docker-compose"


@pytest.fixture(scope="module")
def docker_guest(tmp_path_factory):
    work = tmp_path_factory.mktemp("docker")
    with built_container(tmp_path_factory.mktemp("build")) as buildah:
        sh(
            *buildah,
            "push",
            "localhost/governor",
            f"docker-archive:{work}/image.tar:governor:latest",
        )
    qemu = (
        QEMU.replace("-m 1024", "-m 2048")
        + "-drive file=image.tar,format=raw,if=virtio,readonly=on"
    )
    tree = guest_tree(f"{PACKAGES},docker.io,docker-compose,iptables,apparmor")
    with booted_guest(tree, work, qemu, size="5G") as guest:
        guest.spindle.spin_up_s = 2.5
        # The image stands in for `docker build`, which needs a network.
        guest.sh("systemctl disable --now governor; docker load -i /dev/vdb")
        yield guest


@pytest.fixture
def guest(docker_guest):
    yield docker_guest
    print(docker_guest.sh("docker logs --tail 30 governor || :"))
    docker_guest.sh("docker rm -f governor; docker volume rm governor; rm -f /tmp/variables")


def follow(guest, script):
    """Run a block as if in one shell with those before it, and answer yes to its question."""
    keep = "set +u; declare -p usual control names > /tmp/variables 2>&- || :"
    said = guest.sh(f"cd /tmp; touch variables; . ./variables; exec < <(echo y)\n{script}\n{keep}")
    print(said)
    return said


def until_up(guest):
    wait_for(lambda: guest.sh("curl -s 127.0.0.1:19750/healthz || :") == "ok", 300, 2)
    return guest.wait_until(DISK, up=True)


def run_lines(guest, script):
    """A person waits for the container to start before typing the next line."""
    said = ""
    for line in script.splitlines():
        said += follow(guest, line + " || echo status $?" * ("take-over" in line))
        if line.startswith("docker run") or " up -d" in line:
            until_up(guest)
    return said


def stop_is_seen(guest):
    guest.sh(READ)
    before = len(guest.ata_commands())
    wait_for(lambda: STANDBY_IMMEDIATE in guest.ata_commands()[before:], 120, 1)


def named(guest):
    why = json.loads(guest.sh(f"curl -sS '127.0.0.1:19750/api/why?name={DISK}'"))
    return [source["who"] or "" for source in why["devices"][0]["sources"]]


def test_observe_control_why_and_a_restart(guest):
    follow(guest, block("Observe", 1))
    assert until_up(guest)["mode"] == "observe"
    assert f"{DISK} (sd" in guest.sh("docker logs governor")
    assert DISK in follow(guest, block("Observe", 2))
    assert "a rival on the host cannot be seen" in guest.sh("docker exec governor governor check")
    follow(guest, block("Observe", 3).replace("# Edit it,", f"{QUICK} #"))
    assert guest.devices()[DISK]["policy"] == "timeout:20"
    assert "--device /dev/disk/by-id" in guest.sh("! docker exec governor governor take-over --yes")

    assert f"governor is in control of {DISK}." in run_lines(guest, block("Control"))
    stop_is_seen(guest)

    guest.sh(f"""mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0 {SATA}
        mkdir /srv/media; mount -o noatime,commit=5 {SATA} /srv/media; cp /bin/dd /opt/indexer""")
    run_lines(guest, block("Names"))
    indexer = READ.replace("dd", "/opt/indexer", 1)
    for _ in range(3):
        guest.sh(f"sleep 8; systemd-run --wait --unit=indexer {indexer}")
        guest.sh("sleep 8; systemd-run --wait --unit=notes touch /srv/media/$RANDOM; sleep 8")
    wait_for(lambda: "touch (notes.service)" in named(guest), 90, 5, lambda: named(guest))
    assert "indexer (indexer.service)" in follow(guest, block("Names", 1))

    periods = guest.devices()[DISK]["periods"]
    guest.sh("umount /srv/media; docker stop governor")
    assert guest.sh("ls /sys/kernel/tracing/instances") == ""
    guest.sh("docker start governor")
    after = until_up(guest)
    assert (after["mode"], after["periods"] >= periods > 0) == ("control", True)
    assert "indexer (indexer.service)" in named(guest)
    stop_is_seen(guest)
    guest.sh("docker exec governor governor hand-back")
    assert guest.devices()[DISK]["mode"] == "observe"


def test_each_flag_that_is_missing_is_logged_once(guest):
    guest.write(
        "/srv/own/governor.toml",
        f"""[devices.{DISK}]\nkind = "disk"\npath = "{SATA}"
        mode = "control"\npolicy = "timeout:2"\nnot_before_s = 2""",
    )
    run = "docker run -d --name governor -p 127.0.0.1:19750:19750 -v governor:/var/lib/governor"
    run += " -v /dev/disk:/dev/disk:ro -v /srv/own:/etc/governor:ro --user 0"
    for flags, missing in (("", f"--device {SATA}:"), (f"--device {SATA}", "--cap-add SYS_RAWIO")):
        guest.sh(f"docker rm -f governor 2>&-; {run} {flags} governor")
        until_up(guest)
        wait_for(lambda: any(step["guard"] for step in guest.devices()[DISK]["plan"]), 90, 1)
        assert guest.sh("docker logs governor").count(f"lacks {missing}") == 1


def test_a_job_is_named_with_root_and_the_tracing_folder_alone(guest):
    usual, tracing = (
        block("Observe", 1).partition("docker run")[0],
        NAMES_FLAGS.partition("host")[2],
    )
    run_lines(guest, usual.replace("\n", " ") + f"\ndocker run $usual {tracing} governor")
    assert guest.devices()[DISK]["details"]["tracing"] == "off"
    least = "--user 0 --cap-drop ALL --cap-add DAC_OVERRIDE"
    run_lines(guest, f"docker rm -f governor\ndocker run $usual {least} {tracing} governor")
    for _ in range(3):
        guest.sh(f"sleep 8; systemd-run --wait --unit=indexer {READ}")
    wait_for(lambda: "dd (indexer.service)" in named(guest), 90, 5, lambda: named(guest))


def test_with_the_whole_of_dev_it_reaches_a_disk_that_is_plugged_in_later(guest):
    guest.write(
        "/srv/hot/governor.toml",
        f"""paths.dev = "/host/dev"\n[devices.{DISK}]\nkind = "disk"\npath = "{SATA}"
        [devices.usb]\nkind = "disk"\npath = "/dev/disk/by-id/usb-QEMU_QEMU_HARDDISK_HOT1-0:0"
        mode = "control"\n""",
    )
    flags = re.search(r"`(-v /dev:.*?)`", (ROOT / "docs/docker.md").read_text())[1]
    guest.sh(f"""docker run -d --name governor -p 127.0.0.1:19750:19750 {control_flags([])} \
        {flags} -v governor:/var/lib/governor -v /srv/hot:/etc/governor:ro governor""")
    until_up(guest)
    file = {"driver": "file", "filename": str(guest.work / "usb.img")}
    guest.qmp("blockdev-add", driver="raw", file=file, **{"node-name": "u"})
    guest.qmp("device_add", driver="usb-storage", id="d", bus="xhci.0", drive="u", serial="HOT1")
    wait_for(lambda: guest.devices()["usb"]["details"].get("access") == "works", 90, 1)
    guest.qmp("device_del", id="d")


def test_an_empty_folder_for_the_configuration_is_no_dead_end(guest):
    guest.sh("""mkdir /srv/empty; docker run -d --name governor -p 127.0.0.1:19750:19750 \
        -v governor:/var/lib/governor -v /srv/empty:/etc/governor:ro \
        -v /dev/disk:/dev/disk:ro governor""")
    assert until_up(guest)["mode"] == "observe"


def test_compose_1_observes_and_controls(guest):
    def as_compose_1(index):
        lines = block("Compose", index).replace("docker compose", "docker-compose").splitlines()
        return "\n".join(f"cd /src/docker; {line}" for line in lines if line != "cd docker")

    guest.sh("docker-compose -f /src/configs/compose.yml config")
    run_lines(guest, as_compose_1(0))
    assert guest.devices()[DISK]["mode"] == "observe"
    assert f"governor is in control of {DISK}." in run_lines(guest, as_compose_1(1))
    run_lines(guest, as_compose_1(2))
    details = guest.wait_until(DISK, mode="control")["details"]
    assert (details["access"], details["tracing"]) == ("works", "on")


def test_compose_2_reads_every_file(compose_2, rig, tmp_path):
    folder = shutil.copytree(ROOT / "docker", tmp_path / "docker")
    rig.machine.add_disk("sda", "A")
    override = sh(*GOVERNOR, "init", "--compose", "--root", rig.machine.root)
    (folder / "docker-compose.override.yml").write_text(override)
    files = [word for file in sorted(folder.glob("*.yml"), reverse=True) for word in ("-f", file)]
    merged = json.loads(sh(compose_2, *files, "config", "--format", "json"))["services"]["governor"]
    assert (merged["pid"], "ata-A" in str(merged["devices"])) == ("host", True)
    demo = sh(compose_2, "-f", ROOT / "configs/compose.yml", "config", "--format", "json")
    assert json.loads(demo)["volumes"]["governor"]["name"] == "governor_governor"
