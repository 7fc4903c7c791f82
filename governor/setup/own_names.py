"""People at home reach this machine by these names, so `http.allowed_hosts` begins with them."""

from contextlib import suppress
from pathlib import Path

from governor.config.toml import toml_text
from governor.core.errors import InputError
from governor.daemon.configuration import load_config
from governor.devices.settings import Paths
from governor.export.host_names import allowed_name
from governor.setup.edits import add_allowed_hosts
from governor.system.attributes import read_attribute
from governor.system.containers import is_docker

HOME_DOMAINS = ("local", "lan", "home.arpa", "internal")
"""No stranger can own a name under these."""


def own_names(paths: Paths) -> list[str]:
    """A container knows neither its machine's name nor the network's."""
    if is_docker(paths.root):
        return ["governor", *(f"*.{domain}" for domain in HOME_DOMAINS)]
    whole = read_attribute(paths.proc / "sys/kernel/hostname")
    short, names = whole.partition(".")[0], []
    domains = (*HOME_DOMAINS[:2], *_search_domains(paths))
    for name in (short, whole, *(f"{short}.{domain}" for domain in domains)):
        with suppress(InputError):
            names.append(allowed_name(name))
    return list(dict.fromkeys(names))


def allowed_hosts_line(paths: Paths) -> str:
    return f"allowed_hosts = [{', '.join(map(toml_text, own_names(paths)))}]"


def any_name_note(paths: Paths) -> str:
    return (
        "The dashboard answers to any host name, so a web site that you visit could read it. "
        "To prevent that, add under [http], with any other name that you use: "
        f"{allowed_hosts_line(paths)}"
    )


def allow_own_names(config: Path) -> list[str]:
    """Add those that the file lacks, and return all that it then has."""
    settings = load_config(config, with_secrets=False).settings
    known = settings.http.allowed_hosts
    missing = [name for name in own_names(settings.paths) if name not in (known or ())]
    if missing or known is None:
        add_allowed_hosts(config, missing)
    return [*(known or ()), *missing]


def _search_domains(paths: Paths) -> list[str]:
    """The router has handed these out, such as fritz.box."""
    lines = map(str.split, read_attribute(paths.root / "etc/resolv.conf").splitlines())
    return [name for line in lines if line[:1] in (["search"], ["domain"]) for name in line[1:]]
