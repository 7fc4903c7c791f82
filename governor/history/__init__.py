"""This package keeps what a device has done. It has no I/O and no clock."""
