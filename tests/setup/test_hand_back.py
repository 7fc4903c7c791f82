"""Whatever the owner has done since a take-over, each disk has one tool after `hand-back`."""

import os

import pytest

from governor.daemon.configuration import load_config
from tests.support.devices import disk_table
from tests.support.nas import DISKS, edit
from tests.support.rivals import put


def test_governor_keeps_the_disks_until_hd_idle_starts_again(nas):
    nas.hd_idle("-i 900")
    nas.start()
    before = nas.files()
    nas.run("take-over", "--yes")
    put(nas.rig.machine, "fails", "restart")
    assert "so nothing is handed back" in nas.run("hand-back").stderr
    assert nas.has_one_tool_each()
    assert "hd-idle" not in "".join(nas.rig.problems())
    (nas.root / "fails").unlink()
    assert (nas.run("hand-back").returncode, nas.files()) == (0, before)


def test_if_one_timer_cannot_be_set_again_all_stay_taken_over(nas, rig):
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sd[abc]")
    nas.start()
    nas.run("take-over", "--yes")
    taken = nas.files()
    put(rig.machine, "fails", f"241 {nas.root}{DISKS['b']}")
    assert (nas.run("hand-back").returncode, nas.files()) == (1, taken)
    assert nas.calls()[-1] == f"hdparm -S 0 {nas.root}{DISKS['a']}"
    (nas.root / "fails").unlink()
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())


def test_a_disk_that_was_set_back_by_hand_gets_its_timer_too(nas, rig):
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sda")
    nas.start()
    nas.run("take-over", "a", "--yes")
    edit(nas.file, '"control"', '"observe"')
    assert nas.run("hand-back").returncode == 0
    assert nas.calls()[-1] == f"hdparm -S 241 {nas.root}{DISKS['a']}"


def test_a_hand_back_that_fails_leaves_hd_idle_its_other_disks_and_can_be_repeated(nas, rig):
    nas.hd_idle("-i 900")
    nas.start()
    before = nas.files()
    for name in "ab":
        nas.run("take-over", name, "--yes")
    taken = nas.files()
    edit(nas.file, '"control"', '"observe"')
    put(rig.machine, "fails", len(nas.calls()) + 2)
    assert (nas.run("hand-back").returncode, nas.with_hd_idle()) == (1, {"c"})
    assert nas.files().keys() == taken.keys()
    assert nas.run("hand-back").returncode == 0
    assert nas.files() | {nas.file: b""} == before | {nas.file: b""}


def test_nothing_is_handed_back_to_settings_that_cannot_be_read(nas, rig):
    put(rig.machine, "etc/hdparm.conf", "/dev/sda {\nforce_spindown_time = 241\n}\napm = 254")
    nas.start()
    nas.run("take-over", "a", "--yes")
    edit(nas.root / "etc/hdparm.conf", "254", "600")
    taken = nas.files()
    assert ("takes 0 to 255" in nas.run("hand-back").stderr, nas.files()) == (True, taken)


def test_an_hd_idle_that_was_started_meanwhile_gets_its_disks_back(nas):
    nas.hd_idle("-i 900")
    os.system(f"{nas.root}/bin/systemctl stop hd-idle.service")
    nas.start()
    nas.run("take-over", "a", "--yes")
    os.system(f"{nas.root}/bin/systemctl restart hd-idle.service")
    nas.run("hand-back")
    assert (nas.in_control(), nas.with_hd_idle()) == (set(), {*DISKS})


@pytest.mark.parametrize(
    ("file", "data"),
    [
        ("rc.local", b"if x; then\n hdparm -S 241 /dev/sda\nelse\n hdparm -S 12 /dev/sda\nfi"),
        ("hdparm.conf", b"/dev/sda {\n# f\xfcr Filme\nforce_spindown_time = 241\n}\n"),
        ("hdparm.conf", b"force_spindown_time = 241"),
        ("hdparm.conf", b"force_spindown_time = 241\r\n"),
    ],
)
def test_a_file_comes_back_byte_for_byte(nas, rig, file, data):
    put(rig.machine, f"etc/{file}", data)
    nas.start()
    assert nas.run("take-over", "--yes").returncode == 0
    assert (nas.root / "etc" / file).read_bytes() != data
    nas.run("hand-back")
    assert (nas.root / "etc" / file).read_bytes() == data


def test_a_timer_that_its_owner_has_removed_since_is_not_set_again(nas, rig):
    put(rig.machine, "etc/rc.local", "smartctl --set=standby,241 /dev/sda")
    nas.start()
    nas.run("take-over", "a", "--yes")
    put(rig.machine, "etc/rc.local", "smartctl --set=standby,off /dev/sda")
    assert "a's old tool is gone" in nas.run("hand-back").stderr
    assert (nas.in_control(), len(nas.calls())) == ({"a"}, 1)
    assert nas.run("hand-back").returncode == 0


def test_another_key_in_the_disks_block_may_be_changed_meanwhile(nas, rig):
    text = "force_spindown_time = 241\n/dev/sda {\n}\n/dev/sdb {\n write_cache = off\n}"
    put(rig.machine, "etc/hdparm.conf", text)
    nas.start()
    nas.run("take-over", "--yes")
    edit(nas.root / "etc/hdparm.conf", "= off", "= on")
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())
    assert (nas.root / "etc/hdparm.conf").read_text() == text.replace("off", "on") + "\n"


def test_a_disk_that_was_in_control_with_no_rival_running_stays_so(nas, rig):
    nas.hd_idle("-i 900")
    os.system(f"{nas.root}/bin/systemctl stop hd-idle.service")
    rig.start(disk_table("", "a", DISKS["a"]))
    before = nas.files()
    assert nas.run("take-over", "--yes").returncode == 0
    nas.run("hand-back")
    assert nas.files() == before


def test_hand_back_goes_by_the_disks_and_not_by_their_names(nas, rig):
    nas.hd_idle("-i 900")
    nas.start()
    nas.run("take-over", "a", "b", "--yes")
    edit(nas.file, "devices.a]", "devices.media]")
    edit(nas.file, '"observe"', '"control"')  # the third, by hand
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())


def test_disks_that_discovery_would_control_are_observed_once_hd_idle_is_back(nas, rig):
    nas.hd_idle("-i 900")
    rig.start('[discover]\nmode = "control"')
    nas.run("take-over", "ata-DISK_A", "--yes")
    nas.run("hand-back")
    assert {rig.status(name)["mode"] for name in rig.service.names()} == {"observe"}


def test_hand_back_does_nothing_while_the_configuration_is_broken(nas):
    nas.hd_idle("-i 900")
    nas.start()
    nas.run("take-over", "--yes")
    edit(nas.file, "kind =", "polcy = 1\nkind =")
    before = nas.files()
    assert ("polcy" in nas.run("hand-back").stderr, nas.files()) == (True, before)


UNIT_FOLDER = "etc/systemd/system"
ENABLED = f"{UNIT_FOLDER}/multi-user.target.wants/hd-idle.service"


@pytest.fixture
def taken(nas):
    """All three disks have been taken from hd-idle."""
    nas.hd_idle("-i 900")
    nas.start()
    nas.run("take-over", "--yes")
    return nas


def test_an_hd_idle_that_was_disabled_meanwhile_starts_at_the_boot_again(taken):
    (taken.root / ENABLED).unlink()
    assert (taken.run("hand-back").returncode, (taken.root / ENABLED).is_symlink()) == (0, True)


@pytest.mark.parametrize("is_masked", [False, True])
def test_an_hd_idle_that_was_removed_meanwhile_does_not_stand_in_the_way(taken, rig, is_masked):
    if is_masked:
        (taken.root / UNIT_FOLDER / "hd-idle.service").symlink_to("/dev/null")
    else:
        (taken.root / "lib/systemd/system/hd-idle.service").unlink()
    put(rig.machine, "fails", "hd-idle")
    assert "a's old tool is gone" in taken.run("hand-back").stderr
    assert (taken.in_control(), list(taken.root.glob(f"{UNIT_FOLDER}/*.d"))) == ({*DISKS}, [])


def test_a_key_that_relies_on_one_of_the_trial_keeps_that(taken, rig):
    edit(taken.file, 'commands = "ata"', 'commands = "scsi"')
    edit(taken.file.with_suffix(".moves.json"), '"commands": "ata"', '"commands": "scsi"')
    edit(taken.file, 'commands = "scsi"', 'commands = "scsi"\npower_condition = 2')
    assert (taken.run("hand-back").returncode, taken.has_one_tool_each()) == (0, True)
    assert load_config(taken.file).devices["a"].settings.power_condition == 2


def test_a_disk_that_is_away_and_was_put_in_control_by_hand_is_observed_too(taken):
    away = disk_table("", "d", "/dev/disk/by-id/ata-DISK_D")
    taken.file.write_text(f"{taken.file.read_text()}\n{away}")
    assert (taken.run("hand-back").returncode, taken.in_control()) == (0, set())


@pytest.mark.parametrize(("left", "kept"), [("true", {"b"}), ("hdparm -S 241 /dev/sdb", set())])
def test_a_disk_that_is_away_is_kept_only_if_no_timer_can_mean_it(nas, rig, left, kept):
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sdb")
    nas.start()
    nas.run("take-over", "b", "--yes")
    put(rig.machine, "etc/rc.local", left)
    rig.machine.remove_disk("sdb")
    nas.run("hand-back")
    assert nas.in_control() == kept


def test_the_disks_that_hd_idle_had_kept_count_if_it_does_not_start(nas, rig):
    nas.hd_idle("-i 900")
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sda")
    nas.start()
    nas.run("take-over", "a", "--yes")
    put(rig.machine, "fails", len(nas.calls()) + 2)
    assert "so nothing is handed back" in nas.run("hand-back").stderr
    assert (nas.in_control(), nas.with_hd_idle()) == ({"a"}, {"b", "c"})
    assert (nas.run("hand-back").returncode, nas.with_hd_idle()) == (0, {*DISKS})


def test_a_hand_back_that_fails_leaves_alone_what_the_owner_has_restored(nas, rig):
    nas.hd_idle("-i 0 -a sda -i 900")
    put(rig.machine, "etc/rc.local", "hdparm -S 241 /dev/sdb")
    nas.start()
    nas.run("take-over", "--yes")
    (nas.root / UNIT_FOLDER / "hd-idle.service.d/zz-governor.conf").unlink()
    os.system(f"{nas.root}/bin/systemctl restart hd-idle.service")
    edit(nas.file, '"control"', '"observe"')
    put(rig.machine, "fails", "hdparm")
    assert (nas.run("hand-back").returncode, nas.has_one_tool_each()) == (1, True)


def test_a_rival_of_any_move_counts(nas):
    nas.start()
    nas.run("take-over", "a", "--yes")
    nas.hd_idle("-i 900")
    nas.run("take-over", "a", "--yes")
    edit(nas.root / "etc/default/hd-idle", "900", "0")
    assert ("old tool is gone" in nas.run("hand-back").stderr, nas.in_control()) == (True, {"a"})


@pytest.mark.parametrize(
    ("file", "text", "old", "new"),
    [
        ("etc/rc.local", "hdparm -S 241 /dev/sda", "-S 0", "-S 0 -B 254"),
        ("etc/hdparm.conf", "force_spindown_time = 241", "= 0", "= 0\nwrite_cache = off"),
    ],
)
def test_an_edit_that_the_owner_has_altered_is_named_and_waited_for(nas, rig, file, text, old, new):
    put(rig.machine, file, text)
    nas.start()
    nas.run("take-over", "a", "--yes")
    edit(nas.root / file, old, new)
    altered = nas.files()
    assert (f"{file} has been edited" in nas.run("hand-back").stderr, nas.files()) == (
        True,
        altered,
    )
    put(rig.machine, file, text.replace("241", "242"))
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())
    assert nas.calls()[-1] == f"hdparm -S 242 {nas.root}{DISKS['a']}"


@pytest.mark.parametrize("note", ["# Mine.\n[http]\n", "\n# Mine.\n", "# Mine.\nseed = 1\n"])
def test_what_the_owner_has_written_after_a_found_disks_table_stays(nas, rig, note):
    rig.start("[discover]")
    nas.run("take-over", "ata-DISK_A", "--yes")
    nas.file.write_text(nas.file.read_text() + note)
    assert (nas.run("hand-back").returncode, nas.in_control()) == (0, set())
    assert nas.file.read_text().endswith(note)


def test_in_a_container_it_says_to_turn_the_old_tool_on_again(taken, rig):
    put(rig.machine, ".dockerenv", "")
    assert "turn that on again yourself" in taken.run("hand-back").stdout
