"""Names and sentences are made fit to be shown here."""

from collections.abc import Sequence


def as_text(name: str) -> str:
    """A name from the kernel may hold any bytes. Each that is not UTF-8 becomes U+FFFD."""
    return name.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def capital(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def with_and(texts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(texts[:-1]), *texts[-1:])))
