"""This package holds what outlives a restart, and decides when it is written."""
