"""What keeps a device awake, what that costs, and how to stop it."""
