"""TOML files checked against pydantic models, with errors that name the file, key and mend."""

import json
import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from governor.config.text import SMALL_BYTES, read_text
from governor.core.errors import InputError, suggest
from governor.core.units import parse_duration

MAX_KEY_PARTS = 16
"""tomllib's memory grows with the square of a dotted key's length."""
MAX_ITEMS = 250_000
"""Keys, their parts, tables and list items. Each costs tomllib up to a kilobyte."""
MAX_WORD_CHARACTERS = 1_000_000
"""For a key or a value without quotes. Each digit of a number costs tomllib over 100 bytes."""
MAX_SALVAGED_LINE_CHARACTERS = 10_000
MAX_KEY_SHOWN, MAX_MESSAGE_SHOWN = 100, 600
"""In characters. A message may quote what the file holds, and should still be one short line."""

# The closing quotes are optional, so that no search starts again inside a text that lacks them.
_TEXT_OR_COMMENT = re.compile(
    r"#[^\n]*+"
    r'|"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'{3}(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{MAX_KEY_PARTS}}}")
_LONG_WORD = re.compile(rf"(?<![\w.:+-])[\w.:+-]{{{MAX_WORD_CHARACTERS + 1}}}")
_LONG_LINE = re.compile(rf"^(?=.{{{MAX_SALVAGED_LINE_CHARACTERS}}})[ \t]*+(.?).*", re.MULTILINE)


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

    @field_validator("*", mode="before")
    @classmethod
    def _durations(cls, value: object, info: ValidationInfo) -> object:
        """Any key in seconds also takes a unit. A bare number in quotes stays a mistake."""
        is_duration = (info.field_name or "").endswith("_s") and isinstance(value, str)
        return parse_duration(str(value)) if is_duration and str(value)[-1:].isalpha() else value


M = TypeVar("M", bound=Model)
Key = tuple[str | int, ...]


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    _refuse_costly(path, text)
    try:
        table = tomllib.loads(text)
        # A legacy code page is harmless in comments, but in a value it would be a guess.
        json.dumps(table, ensure_ascii=False, default=str).encode()
    except UnicodeEncodeError as error:
        line = text.count("\n", 0, text.index(error.object[error.start])) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        hint = 'text and times like "10m" need quotes, numbers a point, and each key its own line'
        hint = _odd_character(text) or hint
        why = _shortened(str(error), MAX_MESSAGE_SHOWN)
        raise InputError(f"{path}: not valid TOML: {why}; {hint}") from None
    return table


def salvage_toml(path: Path) -> dict[str, Any]:
    """All of a sound file. Of a broken one, each line that is sound under its table's title."""
    with suppress(InputError):
        return read_toml(path)
    # A line that is too long keeps its first character, so that a title still ends its table.
    text, title, tables = _LONG_LINE.sub(r"\1", read_text(path)), "", dict[str, Any]()
    for line in text[:SMALL_BYTES].splitlines():
        title = line if line.lstrip().startswith("[") else title
        if line != title and line.count(".") + title.count(".") < MAX_KEY_PARTS:
            with suppress(ValueError, RecursionError, TypeError):
                for name, table in tomllib.loads(f"{title}\n{line}").items():
                    tables[name] = tables.get(name, {}) | table
    return tables


def _odd_character(text: str) -> str | None:
    """Text from a web page or a word processor has some that look right and are not."""
    for number, line in enumerate(_bare(text).split("\n"), 1):
        for character in (each for each in line if not each.isascii() and not each.isalnum()):
            name = "non-breaking space" if character == "\xa0" else unicodedata.name(character, "")
            return (
                f"line {number} has a {name.lower() or 'stray character'} "
                f"(U+{ord(character):04X}); delete it, and type the plain one"
            )
    return None


def _bare(text: str) -> str:
    """Without texts and comments, on the same lines."""
    return _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)


def _refuse_costly(path: Path, text: str) -> None:
    bare = _bare(text)
    if long_key := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, long_key.start()) + 1
        raise InputError(f"{path}: line {line} has a key of over {MAX_KEY_PARTS} parts, the limit")
    if long_word := _LONG_WORD.search(bare):
        line = bare.count("\n", 0, long_word.start()) + 1
        raise InputError(
            f"{path}: line {line} has a number, date or key "
            f"of over {MAX_WORD_CHARACTERS:,} characters, the limit"
        )
    if sum(map(bare.count, ".,=[{")) > MAX_ITEMS:
        raise InputError(f"{path}: holds over {MAX_ITEMS:,} keys and values, the limit")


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
    name = "".join(_shortened(part, MAX_KEY_SHOWN) for part in parts).removeprefix(".")
    message = _shortened(message, MAX_MESSAGE_SHOWN)
    return InputError(f"{path}: {name}: {message}" if name else f"{path}: {message}")


def _shortened(text: str, most_characters: int) -> str:
    """The middle goes, since a message begins with its subject and ends with the mend."""
    half = most_characters // 2
    return text if len(text) <= most_characters else f"{text[:half]}...{text[-half:]}"


def toml_key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else toml_text(text)


def toml_comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else "?" for letter in text)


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
