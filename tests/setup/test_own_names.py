"""`init` and `make lan` have the dashboard answer only to this machine's names."""

import tomllib

import pytest

from governor.core.errors import InputError
from governor.daemon.configuration import load_config
from governor.setup.own_names import allow_own_names
from tests.support.machine import Machine
from tests.support.project import governor

OWN = ["nas", "nas.local", "nas.lan", "nas.fritz.box"]


@pytest.fixture
def machine(tmp_path):
    machine = Machine(root := tmp_path / "machine")
    for name, text in {
        "proc/sys/kernel/hostname": "NAS\n",
        "etc/resolv.conf": "# search old.example\nnameserver 10.0.0.1\nsearch fritz.box .\n",
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return machine


def test_init_lists_them(machine, tmp_path):
    written = governor("init", "--root", tmp_path / "machine").stdout
    assert tomllib.loads(written)["http"]["allowed_hosts"] == OWN


@pytest.mark.parametrize(
    ("http", "before"),
    [
        ("", []),
        ('[http]  # mine\r\nlisten = "127.0.0.1:1"\r\n\r\n# The next table\r\n', []),
        ('http.listen = "127.0.0.1:1"\n', []),
        ('http = { listen = "127.0.0.1:1" }\n', []),
        ('[http]\nallowed_hosts = [\n  "proxy.example",  # nginx\n]\n', ["proxy.example"]),
    ],
)
def test_make_lan_adds_them_once_and_keeps_the_rest(machine, tmp_path, http, before):
    (config := tmp_path / "governor.toml").write_bytes(f"{http}{machine.paths_toml}".encode())
    settings = load_config(config).settings
    allow_own_names(config)
    once = config.read_bytes()
    allow_own_names(config)
    after = load_config(config).settings
    assert after.http == settings.http.model_copy(update={"allowed_hosts": before + OWN})
    assert (after.paths, config.read_bytes()) == (settings.paths, once)
    assert once.count(b"#") == http.count("#")


@pytest.mark.parametrize("http", ["", "[http]\nallowed_hosts = []\n"])
def test_check_mentions_the_key_only_where_it_is_missing(machine, tmp_path, http):
    (config := tmp_path / "governor.toml").write_text(f"{http}{machine.paths_toml}")
    said = governor("check", "--config", config).stdout
    assert ('allowed_hosts = ["nas", "nas.local"' in said) == (not http)


@pytest.mark.parametrize("name", ["", "nas, nas.local", "a..b", "192.168.1.0/24"])
def test_what_is_no_name_is_refused(tmp_path, name):
    (config := tmp_path / "governor.toml").write_text(f'[http]\nallowed_hosts = ["{name}"]')
    with pytest.raises(InputError, match=r"http\.allowed_hosts: .* is not a host name"):
        load_config(config)
