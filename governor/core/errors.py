"""These errors reach a user as one message, with no traceback."""

from collections.abc import Iterable


class GovernorError(Exception):
    """Something outside the user's input went wrong. The command exits with 1."""


class InputError(GovernorError, ValueError):
    """A file or an option is wrong. The message names the cause; the command exits with 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the mend for an unknown word: the nearest choice, or else all of them."""
    from difflib import get_close_matches  # A daemon with a sound file can do without it.

    known = list(choices)
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(known)}" if known else "there is none to choose from"
