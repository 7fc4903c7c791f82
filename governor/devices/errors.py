"""How a command can go wrong."""

from governor.core.errors import GovernorError


class DeviceError(GovernorError):
    """A command did not do its work. The device counts as still awake."""


class RefusedError(DeviceError):
    """The device surely did not move, so the attempt cost no wear."""
