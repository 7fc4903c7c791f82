"""What a drive has shown of itself, kept with its device so that it need not show it twice."""


class Quirks:
    """Words such as `no ata query`, under the drive's own name: another drive starts afresh."""

    def __init__(self, memory: dict[str, str], hardware: str) -> None:
        self._memory, self._key = memory, f"quirks of {hardware}"
        memory.setdefault(self._key, "")  # now, since the rest may be done on another thread

    def __contains__(self, quirk: str) -> bool:
        return quirk in self._all()

    def __str__(self) -> str:
        return self._memory[self._key]

    def note(self, quirk: str, is_so: bool = True) -> None:
        quirks = self._all() | {quirk} if is_so else self._all() - {quirk}
        self._memory[self._key] = ", ".join(sorted(quirks))

    def _all(self) -> set[str]:
        return set(filter(None, str(self).split(", ")))
