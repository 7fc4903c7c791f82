"""The running service: its configuration, its process and its devices."""
