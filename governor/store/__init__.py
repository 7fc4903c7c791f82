"""What outlives a restart, and when it is written."""
