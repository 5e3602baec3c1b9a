"""Reading TOML files as people save them, and checking them against a schema."""

import codecs
import re
import tomllib
import typing
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from pepm.errors import InputError, nearest

MAX_FILE_BYTES = 16 * 2**20
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WANTED = {
    "int_type": "should be a whole number",
    "model_type": "should be a table",
    "list_type": "should be a list, in square brackets",
}


class _NotUnicode(InputError):
    """A file is in some old code page."""


def plain_key(key: object) -> str:
    """A key in lower case, with any spaces or hyphens as underscores."""
    return "_".join(str(key).lower().replace("-", " ").split())


class Table(BaseModel):
    """A TOML table: keys in any letter case, no unknown keys, no NaN, no guessing at types."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _lower_the_keys(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        lowered = {plain_key(key): item for key, item in value.items()}
        if len(lowered) < len(value):
            raise ValueError("a key is given twice, in different spellings; remove one")
        return lowered


Schema = TypeVar("Schema", bound=Table)


def _first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None


def is_hdf5(path: Path) -> bool:
    """Whether this is a file that begins as HDF5 files do."""
    return path.is_file() and _first_bytes(path, 4) == b"\x89HDF"


def read_text(path: Path, legacy: str | None = None, most: int = MAX_FILE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, or else in the `legacy` encoding. Its lines
    may end in any way. A file of over `most` bytes is refused.
    """
    data = _first_bytes(path, most + 1)
    if len(data) > most:
        raise InputError(
            f"{path}: larger than the limit of {most >> 20} MB. Is it the file you meant?"
        )
    text = _decode(data, path, legacy)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, however it was saved."""
    if is_hdf5(path):
        raise InputError(f"{path}: this is an HDF5 file, not TOML. To see a result: pepm show.")
    try:
        return _parsed(read_text(path), path)
    except _NotUnicode:
        # Nothing tells which code page it is, but in comments that makes no difference.
        text = read_text(path, "latin-1")
        with suppress(InputError):
            if repr(tables := _parsed(text, path)) == repr(
                _parsed(re.sub("[^\0-~]", "?", text), path)
            ):
                return tables
        raise


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cure = "Write key = value, with text in straight quotes and a point as the decimal mark."
        raise InputError(f"{path}: not valid TOML: {error}. {cure}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply or is too long.") from None


def _decode(data: bytes, path: Path, legacy: str | None) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy:
            return data.decode(legacy)
        line = data.count(b"\n", 0, error.start) + 1
        raise _NotUnicode(
            f"{path}, line {line}: the text is not in UTF-8 or UTF-16. Save the file as UTF-8."
        ) from None


def validate(schema: type[Schema], document: Mapping[str, Any], origin: str) -> Schema:
    """`document` as an instance of `schema`, or an error naming `origin`, the key and the cure."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing; the misspelling is the cause.
        fault = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        path, table = _follow(fault["loc"], schema)
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
        place = f"{origin}, {key[1:]}" if key else origin
        raise InputError(f"{place}: {_explain(fault, table)}.") from None


def _explain(fault: Mapping[str, Any], schema: type[Table]) -> str:
    if fault["type"] == "extra_forbidden":
        key = fault["loc"][-1]
        for name, field in schema.model_fields.items():
            if any(key in inner.model_fields for inner in tables_in(field.annotation)):
                return f'unknown key here. "{key}" belongs under [{name}]'
        known = list(schema.model_fields)
        tables = (x for field in schema.model_fields.values() for x in tables_in(field.annotation))
        likely = nearest(key, [*known, *(name for inner in tables for name in inner.model_fields)])
        return f'unknown key. Did you mean "{likely}"? Known: {", ".join(known)}'
    if fault["type"] == "missing":
        return "this key is required; add it"
    if fault["type"] == "union_tag_not_found":
        return "kind is required; add it"
    if fault["type"] == "union_tag_invalid":
        return f"kind should be one of {fault['ctx']['expected_tags']}"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    wanted = _WANTED.get(
        fault["type"], fault["msg"].removeprefix("Input ").replace(" after validation", "")
    )
    if fault["type"] in ("int_type", "float_type", "bool_type") and isinstance(fault["input"], str):
        wanted += ", without quotes"
    return f"{wanted}; got {fault['input']!r:.60}"


def _follow(
    location: tuple[int | str, ...], schema: type[Table]
) -> tuple[list[int | str], type[Table]]:
    """The keys as the user wrote them, and the table in which the last one stands."""
    path = []
    choices = [schema]
    table = schema
    for part in location:
        kinds = [choice for choice in choices if part in _kinds(choice)]
        if kinds and len(choices) > 1:  # pydantic names the member of a union that it chose
            choices = kinds
            continue
        path.append(part)
        table = choices[0] if choices else table
        if isinstance(part, str) and part in table.model_fields:
            choices = tables_in(table.model_fields[part].annotation)
    return path, table


def _kinds(table: type[Table]) -> tuple[str, ...]:
    field = table.model_fields.get("kind")
    return typing.get_args(field.annotation) if field else ()


def tables_in(annotation: Any) -> list[type[Table]]:
    """The table types inside an annotation such as `list[Layer] | None`."""
    if not typing.get_args(annotation) and isinstance(annotation, type):
        return [annotation] if issubclass(annotation, Table) else []
    return [table for part in typing.get_args(annotation) for table in tables_in(part)]
