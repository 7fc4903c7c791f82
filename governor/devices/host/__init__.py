"""The host is the whole machine, as a device that can be suspended. Start with `driver.py`."""
