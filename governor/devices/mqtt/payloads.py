"""What a sensor's message says."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Literal, TypeAlias

from governor.devices.driver import says_busy

Reading: TypeAlias = Literal["busy", "idle", "unknown", "absent", "malformed"]
"""`absent` is a sound message about something else: firmwares send only what has changed."""

_NO_READING = ("unavailable", "unknown", "offline", "none", "null")


def read_activity(
    payload: bytes,
    field: str | None,
    busy_above: float | None,
    total: Callable[[Sequence[float]], float] = sum,
) -> Reading:
    """A meter with several channels lists them, and `total` makes one number of that list."""
    try:
        text = payload.decode("utf-8-sig").strip()
        if field is not None and text.lower() not in _NO_READING:
            value = _pick(json.loads(text), field)
            text = str(total(value) if isinstance(value, list) and value else value)
        text = text.strip('"')
        if text.lower() in _NO_READING:
            return "unknown"
        if busy_above is None:
            is_busy = says_busy(text)
        else:
            is_busy = float(text) > busy_above if math.isfinite(float(text)) else None
    except KeyError:
        return "absent"
    except (ValueError, IndexError, TypeError, RecursionError):
        return "malformed"
    return "malformed" if is_busy is None else "busy" if is_busy else "idle"


def read_object(payload: bytes, field: str | None = None) -> Mapping[str, object]:
    """Return the JSON object that is the payload or its field, or else an empty one."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        value = json.loads(payload)
        if isinstance(value := _pick(value, field) if field else value, dict):
            return value
    return {}


def says_on(payload: bytes, field: str | None) -> bool | None:
    reading = read_activity(payload, field, None)
    return reading == "busy" if reading in ("busy", "idle") else None


def says_relay_is_off(payload: bytes, watts_field: str | None) -> bool:
    """Beside the watts, where Zigbee2MQTT or Shelly put it. They may go on repeating old watts."""
    parent, dot, key = (watts_field or "").rpartition(".")
    relay, off = {"power": ("state", "OFF"), "apower": ("output", False)}.get(key, ("", None))
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        return bool(relay) and str(_pick(json.loads(payload), parent + dot + relay)) == str(off)
    return False


def says_offline(payload: bytes) -> bool:
    """Tasmota's `Offline`, Shelly's `false` and Zigbee2MQTT's `{"state":"offline"}`."""
    readings = (read_activity(payload, field, None) for field in (None, "state"))
    return any(reading in ("unknown", "idle") for reading in readings)


def _pick(value: object, field: str) -> object:
    for key in field.split("."):
        if isinstance(value, dict):
            value = value[key]
        elif isinstance(value, list):
            value = value[int(key)]
        else:
            raise TypeError(key)
    return value
