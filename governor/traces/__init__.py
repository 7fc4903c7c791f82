"""The `Trace`, and its readers, which the daemon has no need to load."""
