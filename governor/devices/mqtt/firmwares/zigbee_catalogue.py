"""Zigbee2MQTT's `bridge/devices` says what a plug's first relay and its meter are called."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

_Object: TypeAlias = Mapping[str, Any]

_CAN_SET, _CAN_GET = 2, 4
"""These are bits of a property's `access`."""
_WATTS_BY_CLUSTER = {"seMetering": "instantaneousDemand", "haElectricalMeasurement": "activePower"}
"""The likelier one is read last, so that its watts stand where a plug answers both."""


class Read(NamedTuple):
    """This is an attribute that can be read from the plug itself, past its converter."""

    endpoint: str | None
    """None stands for the plug's default endpoint."""
    cluster: str
    attribute: str


class ZigbeePlug(NamedTuple):
    relay: str = "state"
    meter: str | None = "power"
    has_get: bool = True
    reads: tuple[Read, ...] = ()
    """A meter with no `get` may be refreshed by these."""


def find_plug(catalogue: bytes, name: str) -> ZigbeePlug | None:
    """Return what the catalogue says of this friendly name, if it describes it."""

    def forget_others(each: _Object) -> _Object | None:
        """A large network's catalogue would take many times its size in memory."""
        return each if each.get("friendly_name", name) == name else None

    try:
        devices = filter(None, json.loads(catalogue, object_hook=forget_others))
        device = next((each for each in devices if "friendly_name" in each), None)
        return _describe(device) if device else None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def _describe(device: _Object) -> ZigbeePlug:
    exposed = {each["property"]: each for each in _features(device["definition"]["exposes"])}
    relays = [key for key, each in exposed.items() if _is_relay(each)]
    # Beside a plain `state`, the others are extras such as a night light.
    relay = relays[0] if relays and "state" not in relays else "state"
    own_meter = "power" + relay.removeprefix("state")
    # A meter that all relays share counts the first one's load too.
    meter = next((key for key in (own_meter, "power") if key in exposed), None)
    if meter is None:
        return ZigbeePlug(relay, None, has_get=False)
    if exposed[meter].get("access", 0) & _CAN_GET:
        return ZigbeePlug(relay, meter)
    reads = _reads(device.get("endpoints") or {}, meter.partition("_")[2] or None)
    return ZigbeePlug(relay, meter, has_get=False, reads=reads)


def _features(exposes: list[_Object]) -> Iterator[_Object]:
    """A switch only groups its features, while those of a composite lie inside its property."""
    for each in exposes:
        yield from [each] if "property" in each else _features(each.get("features", []))


def _is_relay(feature: _Object) -> bool:
    return (
        feature.get("name", "state") == "state"
        and feature["property"].partition("_")[0] == "state"
        and bool(feature.get("access", _CAN_SET) & _CAN_SET)
    )


def _reads(endpoints: Mapping[str, _Object], meter_endpoint: str | None) -> tuple[Read, ...]:
    """Nothing says which cluster becomes `power`, but one that reports its watts surely does."""
    if not endpoints:
        return tuple(Read(meter_endpoint, *each) for each in _WATTS_BY_CLUSTER.items())
    numbers = sorted(endpoints, key=int)
    present, reporting = [], []
    for cluster, attribute in _WATTS_BY_CLUSTER.items():
        holders = [n for n in numbers if cluster in endpoints[n]["clusters"]["input"]]
        if not holders:
            continue
        holder = None if holders[0] == numbers[0] else holders[0]
        present.append(read := Read(meter_endpoint or holder, cluster, attribute))
        reports = (each for n in holders for each in endpoints[n].get("configured_reportings", []))
        if any(each["attribute"] == attribute for each in reports):
            reporting.append(read)
    return tuple(reporting or present)
