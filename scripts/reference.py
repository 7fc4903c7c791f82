"""Rewrites the generated parts of the docs from the code. A test fails if they are out of date."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from governor.config.profiles import StateModel
from governor.config.toml import Model
from governor.daemon.configuration import Control, Http, Settings
from governor.devices.kinds import KINDS
from governor.devices.mqtt.settings import BrokerSettings
from governor.devices.settings import DeviceSettings, Paths
from governor.export.metrics import FAMILIES

DOCS = Path(__file__).parent.parent / "docs"


def keys(title: str, model: type[Model], besides: type[Model] = Model) -> Iterator[str]:
    yield f"## {title}\n\n| Key | Default | |\n|---|---|---|"
    for name, field in model.model_fields.items():
        inherited = besides.model_fields.get(name)
        if field.description and not (inherited and inherited.default == field.default):
            is_plain = isinstance(field.default, str | int | float | Path)
            default = f"`{json.dumps(field.default, default=str)}`" if is_plain else ""
            default = "required" if field.is_required() else default
            yield f"| `{field.alias or name}` | {default} | {field.description} |"
    yield ""


def configuration() -> Iterator[str]:
    yield from keys("Top level", Settings)
    for name, model in (
        ("http", Http),
        ("control", Control),
        ("paths", Paths),
        ("mqtt", BrokerSettings),
    ):
        yield from keys(f"`[{name}]`", model)
    yield from keys("`[devices.NAME]`", DeviceSettings)
    for name, kind in KINDS.items():
        yield from keys(f'`kind = "{name}"`', kind.settings, besides=DeviceSettings)
    yield from keys("A profile's `[[states]]`", StateModel)


def metrics() -> Iterator[str]:
    yield "| Metric | Type | |\n|---|---|---|"
    for family in FAMILIES:
        labels = f"{{{','.join(family.labels)}}}" if family.labels else ""
        yield f"| `governor_{family.name}{labels}` | {family.type} | {family.help} |"
    yield ""


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    texts = {}
    for part in (configuration, metrics):
        path = DOCS / f"{part.__name__}.md"
        head, _, tail = re.split(
            r"(?s)(?<=<!-- make docs -->\n)(.*)(?=<!-- end -->)", path.read_text()
        )
        texts[path] = head + "\n".join(part()) + "\n" + tail
    return texts


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text)
