"""The port answers only to names that its owner knows.

A web site can point a name of its own at any address, and its scripts may then read whatever
answers there. Their requests carry that name in `Host`. A plain address cannot be misused so.
"""

import ipaddress
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from governor.core.errors import InputError

_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[\w*.-]+?)\.?(?::\d*)?")


def allowed_name(text: str) -> str:
    """Return an entry of `allowed_hosts` as a browser would send it. A whole URL will do."""
    scheme, _, given = text.strip().lower().rpartition("://")
    given = given.partition("/")[0] if scheme else given.rstrip("/")
    if _is_address(given):
        return given
    try:
        if match := _HOST.fullmatch(given):
            return match[1].rstrip(".").encode("idna").decode()
    except UnicodeError:
        pass
    raise InputError(f"{text!r:.60} is not a host name; write it like 'nas.local' or '*.lan'")


def is_allowed(host: str | None, names: Sequence[str] | None) -> bool:
    """A request with no `Host` is from no browser."""
    if names is None or not host:
        return True
    if not (match := _HOST.fullmatch(host.lower())):
        return False
    patterns = ("localhost", *names)
    return _is_address(match[1]) or any(fnmatchcase(match[1], each.lower()) for each in patterns)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return False
    return True
