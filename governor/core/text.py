"""Names that come from the kernel, and may hold any bytes."""


def as_text(name: str) -> str:
    """With U+FFFD for each byte that is not UTF-8, so that it can be stored and sent."""
    return name.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
