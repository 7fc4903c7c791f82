"""A configuration is switched and switched back in whichever way its owner has written it."""

import pytest

from governor.config.toml import read_toml
from governor.setup.edits import set_keys

TABLE = '# Mine, café.\n[devices."a b"]  # the first\nkind = "disk"\nmode   = "observe" # yet\n'


@pytest.mark.parametrize(
    ("text", "encoding", "newline"),
    [
        (TABLE, "utf-8", "\n"),
        (TABLE, "utf-8-sig", "\r\n"),
        (TABLE, "utf-16", "\r\n"),
        (TABLE, "cp1252", "\n"),
        (TABLE + '\n# The port.\n[http]\nlisten = "x:1"\n[devices.c]\nkind = "cpu"', "utf-8", "\n"),
        (TABLE.rstrip("\n"), "utf-8", "\n"),
        ('[devices]\n"a b" = { kind = "disk", mode = "observe" } # mine\n', "utf-8", "\n"),
        ('[devices]\n"a b".kind = "disk"\n"a b".mode = "observe"\nc.kind = "cpu"\n', "utf-8", "\n"),
        ('devices."a b".kind = "disk" # mine\ndevices."a b".mode = "observe"\n', "utf-8", "\n"),
    ],
)
def test_only_the_keys_change(tmp_path, text, encoding, newline):
    (real := tmp_path / "real.toml").write_text(text, encoding, newline=newline)
    (file := tmp_path / "link.toml").symlink_to(real)
    before, expected = real.read_bytes(), read_toml(real)
    set_keys(file, {"a b": {"mode": "control", "probe": False, "commands": "ata"}})
    expected["devices"]["a b"] |= {"mode": "control", "probe": False, "commands": "ata"}
    assert read_toml(real) == expected
    set_keys(file, {"a b": {"mode": "observe", "probe": None, "commands": None}})
    assert real.read_bytes().split() == before.split()
    assert real.read_bytes().count(b"\r") == before.count(b"\r")


def test_a_new_key_goes_before_the_next_tables_comment(tmp_path):
    (file := tmp_path / "governor.toml").write_text(text := f"{TABLE}\n# The port.\n[http]\n")
    set_keys(file, {"a b": {"probe": False}})
    assert file.read_text() == text.replace("# yet\n", "# yet\nprobe = false\n")
