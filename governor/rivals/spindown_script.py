"""truenas-spindown-timer is a shell script that stops the disks which it finds idle."""

import getopt
import re
from collections.abc import Sequence

from governor.core.baseline import AfterWake
from governor.rivals.timers import Scope, Timers

USUAL_TIMEOUT_S = 3_600

_SCRIPT = re.compile(r"(.*/)?(truenas[_-])?spindown[_-]timer[\w.-]*\.sh")
STARTERS = re.compile(r"(.*/)?((ba|z|da)?sh|env|sudo|nohup|nice|setsid)|-\w+|\d+")
"""These words may stand before a program in its command line."""


def spindown_script(words: Sequence[str]) -> Timers | None:
    """Return its timers, if this command line runs it and does not merely name its file."""
    place = next((n for n, word in enumerate(words) if not STARTERS.fullmatch(word)), None)
    if place is None or not _SCRIPT.fullmatch(words[place]):
        return None
    # It counts down anew after each stop, whether or not the disk has been woken.
    timers = Timers("truenas-spindown-timer", AfterWake.REPEAT)
    try:
        options, _ = getopt.getopt(list(words[place + 1 :]), "hqvdmlorct:p:i:s:u:x:")
    except getopt.GetoptError as error:
        timers.default = Scope(None, doubt=f"its options are not understood: {error}")
        return timers
    given, names = dict(options), [name for flag, name in options if flag == "-i"]
    timers.is_enabled = given.keys().isdisjoint(("-d", "-h"))
    timeout = given.get("-t", str(USUAL_TIMEOUT_S))
    is_number = timeout.isdecimal() and len(timeout) < 19
    scope = Scope(int(timeout)) if is_number else Scope(None, doubt=f"-t is {timeout!r:.30}")
    if given.get("-u") == "zpool" and names:
        timers.default = Scope(
            scope.timeout_s, doubt="its -i names pools, whose disks are not known"
        )
        return timers
    # With -m, -i names the only disks to stop; without it, those to leave alone.
    named, timers.default = (scope, Scope(0)) if "-m" in given else (Scope(0), scope)
    timers.disks = {f"/dev/{name.removeprefix('/dev/')}": named for name in names}
    return timers
