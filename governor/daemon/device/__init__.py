"""One device's loop."""
