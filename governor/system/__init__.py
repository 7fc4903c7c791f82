"""Clocks, threads and supervised tasks."""
