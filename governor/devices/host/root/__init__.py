"""This is all of the host that runs as root. Start with `__main__.py`."""
