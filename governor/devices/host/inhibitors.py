"""The daemon and root's unit judge logind's inhibitors by the same rule."""

from pathlib import PurePath

BLOCKED = {"sleep", "shutdown"}
"""An older APT asks only that there be no shutdown."""


def blocks_sleep(what: str, mode: str) -> bool:
    """One that only delays is held all the time, as by NetworkManager."""
    return mode.startswith("block") and not BLOCKED.isdisjoint(what.split(":"))


def inhibitor_name(who: str) -> str:
    """`systemd-inhibit` gives its whole command line, which may hold a password."""
    words = who.split() or ["somebody"]
    is_a_name = all(word.isalpha() for word in words) and who[:1].isupper()
    return f"an inhibitor of {who[:60] if is_a_name else PurePath(words[0]).name}"
