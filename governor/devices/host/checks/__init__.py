"""Each check looks for one kind of sign that the machine is in use. None needs a privilege."""
