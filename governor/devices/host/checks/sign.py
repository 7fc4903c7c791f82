"""A sign is what a check has found."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from governor.core.text import as_text
from governor.history.uses import Cause


class Sign(NamedTuple):
    cause: Cause
    is_brief: bool = False
    """It puts a suspend off, but ends the period only if it lasts."""

    @property
    def who(self) -> str:
        return self.cause.who or self.cause.access


def sign(access: str, who: str, *, is_sure: bool = True, is_brief: bool = False) -> Sign:
    return Sign(Cause(access, None, as_text(who), is_sure), is_brief)


class Check(Protocol):
    def signs(self, now_s: float) -> Iterable[Sign]:
        """Return what shows use now, or since the last call. An error means that it cannot tell."""
