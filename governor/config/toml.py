"""TOML files checked against pydantic models, with errors that name the file, key and mend."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from governor.core.errors import InputError, suggest

MAX_BYTES = 2**23
"""Room for tens of thousands of devices."""


class Model(BaseModel):
    """A table in a user's file."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        validate_default=True,
        defer_build=True,
    )


M = TypeVar("M", bound=Model)
Key = tuple[str | int, ...]


def read_text(path: Path) -> str:
    """A small text file, however it was saved. Bytes that are not UTF-8 become surrogates."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB; is it the right file?")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        text = data.decode("utf-8-sig", "surrogateescape")
    return re.sub(r"\r+\n?", "\n", text)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        table = tomllib.loads(text)
        # A legacy code page is harmless in comments, but in a value it would be a guess.
        json.dumps(table, ensure_ascii=False, default=str).encode()
    except UnicodeEncodeError as error:
        line = text.count("\n", 0, text.index(error.object[error.start])) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        hint = 'text needs "quotes", numbers a decimal point, and each key its own line'
        raise InputError(f"{path}: not valid TOML: {error}; {hint}") from None
    return table


def validate(model: type[M], table: object, path: Path, under: Key = ()) -> M:
    """The table as a model. Relative paths in it start at the file."""
    try:
        return model.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise error_at(path, (*under, *first["loc"]), _explain(first, model)) from None


def error_at(path: Path, key: Key, message: str) -> InputError:
    parts = (f"[{p + 1}]" if isinstance(p, int) else f".{toml_key(p)}" for p in key)
    name = "".join(parts).removeprefix(".")
    return InputError(f"{path}: {name}: {message}" if name else f"{path}: {message}")


def toml_key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else toml_text(text)


def toml_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": 'a list, like ["a", "b"]',
    "string_type": 'text in "quotes"',
    "float_type": "a number without quotes",
    "int_type": "a whole number without quotes",
    "bool_type": "true or false without quotes",
}


def _explain(error: ErrorDetails, model: type[Model]) -> str:
    match error["type"]:
        case "extra_forbidden":
            *table, key = error["loc"]
            return f"unknown key; {suggest(str(key), _keys(model, table))}"
        case "missing":
            return "this key is required; add it"
        case "value_error":
            return str(error["ctx"]["error"])
        case kind if kind in _EXPECTED:
            return f"should be {_EXPECTED[kind]}, not {error['input']!r:.60}"
        case _:
            return f"{error['msg'].removeprefix('Input ')}, not {error['input']!r:.60}"


def _keys(model: type[Model], table: list[str | int]) -> list[str]:
    for key in table:
        if isinstance(key, str):
            annotation = model.model_fields[key].annotation
            model = next(t for t in (*get_args(annotation), annotation) if isinstance(t, type))
    return [field.alias or name for name, field in model.model_fields.items()]
