"""How a command can go wrong."""

from governor.core.errors import GovernorError


class DeviceError(GovernorError):
    """A command did not do its work. The device counts as still awake."""


class RefusedError(DeviceError):
    """The device surely did not move, so the attempt cost no wear."""


class CalledOffError(RefusedError):
    """Something came up at the last moment. That is no failure, so nothing backs off."""
