"""Everything that other people's programs may rely on, one fact a line."""

import inspect
import json
import re

import typer

import governor as api
from governor.cli.app import app
from governor.config.profiles import BUILT_IN, StateModel
from governor.daemon.configuration import Settings
from governor.devices.kinds import KINDS
from governor.export.announcements import Topics, discovery, state
from governor.export.metrics import FAMILIES
from governor.export.page import render_overview
from governor.export.status import render_status
from tests.support.project import ROOT, governor


def python():
    for name in api.__all__:
        thing = getattr(api, name)
        yield f"python {name}"
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"python {name} is a {base.__name__}" for base in thing.__mro__[1:-2])
            continue
        yield from _parameters(name, thing)
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if not member.startswith("_"):
                yield f"python {name}.{member}"
                if inspect.isroutine(value):
                    yield from _parameters(f"{name}.{member}", getattr(thing, member))
    yield from (f"python Profile.{key}" for key in vars(api.load_profile("ski")))


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    needed = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"python {name} needs only ({', '.join(needed)})"
    for place, each in enumerate(parameters):
        default = "" if each.default is each.empty else f" = {each.default!r}"
        default = re.sub(r"\w+=(None|False)(, )?", "", default)  # a record may gain fields
        if "VAR" not in each.kind.name:
            where = "keyword" if each.kind is each.KEYWORD_ONLY else place
            yield f"python {name}({where}: {each.name}{default})"


def commands():
    top = typer.main.get_command(app)
    for name, command in {"": top, **top.commands}.items():
        for each in command.params:
            for flag in each.opts:
                yield f"command {name} {flag}"
                if not each.required:
                    yield f"command {name} {flag} is optional"
                if each.default is not None:
                    yield f"command {name} {flag} = {each.default}"


def configuration():
    kinds = {name: kind.settings for name, kind in KINDS.items()}
    for title, model in {"": Settings, "state": StateModel, **kinds}.items():
        for name, field in model.model_fields.items():
            yield from _key(f"{title}.{field.alias or name}", field)
    yield from (f"profile {path.stem}" for path in BUILT_IN.glob("*.toml"))


def _key(key, field):
    yield f"key {key}"
    words = re.findall(r"Literal\[(.*?)\]", str(field.annotation))
    yield from (f"key {key} takes {word}" for each in words for word in each.split(", "))
    tables = (field.annotation, *getattr(field.annotation, "__args__", ()))
    if table := next((each for each in tables if hasattr(each, "model_fields")), None):
        for name, inner in table.model_fields.items():
            yield from _key(f"{key}.{name}", inner)
    elif not field.is_required():
        yield f"key {key} = {'computed' if field.default_factory else field.default!r}"


def metrics():
    for family in FAMILIES:
        yield f"metric governor_{family.name}{{{','.join(family.labels)}}} {family.type}"


def replay_json():
    done = governor("replay", ROOT / "configs/example-trace.csv", "--profile", "hdd-3.5", "--json")
    yield from _paths("json replay", json.loads(done.stdout))


def daemon_json(rig):
    """Of a disk that has woken once, and whose next step a guard holds back."""
    rig.machine.add_disk("sda", "A")
    rig.start('[devices.d]\nkind = "disk"\npath = "/dev/sda"')
    rig.wait(2_000)
    rig.io("sda")
    rig.service.keep_awake("d", True)
    rig.wait(2)
    early = json.loads(rig.call(render_status(rig.service)))
    rig.wait(2_000)
    for status in (early, json.loads(rig.call(render_status(rig.service)))):
        yield from _paths("json status", status)
    snapshot, topics = rig.service.snapshot("d"), Topics("node", "homeassistant")
    yield from _paths("json device", rig.page())
    yield from _paths("json overview", json.loads(rig.call(render_overview(rig.service))))
    yield from _paths("json why device", rig.why())
    yield from _paths("json home-assistant state", state(snapshot))
    for key, entity in discovery(snapshot, topics)["components"].items():
        yield f"home-assistant entity {key} {entity['platform']} {entity['unique_id']}"
    for topic in (topics.status, topics.config("d"), topics.state("d"), topics.switch("d")):
        yield f"home-assistant topic {topic}"
    for sample in rig.metrics().samples:
        if sample.name.endswith(("energy_joules_total", "_bucket", "guard_delays_total")):
            labels = ",".join(f"{key}={value}" for key, value in sorted(sample.labels.items()))
            yield f"series {sample.name}{{{labels}}}"


def _paths(path, value):
    yield path
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _paths(f"{path}.{key}", inner)
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _paths(f"{path}[]", inner)


def surface(rig) -> set[str]:
    parts = (python(), commands(), configuration(), metrics(), replay_json(), daemon_json(rig))
    return {line for part in parts for line in part}
