"""Changing single keys of an input, as `--set` and the keywords of `pepm.solve` do."""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pepm.documents import Table, plain_key, tables_in
from pepm.errors import InputError

# Setting one of these removes those that it could not stand beside.
_DISPLACES = {
    "formula": ("layers", "file", "sha256", "atoms"),
    "layers": ("formula", "file", "sha256", "atoms"),
    "file": ("formula", "layers", "sha256", "atoms"),
    "points": (
        "path",
        "count",
        "near_gamma_per_nm",
        "mesh",
        "extent",
        "symmetry",
        "mesh_tolerance",
    ),
    "path": ("points", "mesh", "extent", "symmetry", "mesh_tolerance"),
    "mesh": ("points", "path", "count", "near_gamma_per_nm"),
    "substrate": ("strain",),
    "strain": ("substrate",),
    "values": ("start", "stop", "step"),
    "cutoff_ry": ("g_max",),
    "g_max": ("cutoff_ry",),
}
# Keys that only one optional table had when they were released. That table stays their default.
_FIRST_TABLES = {"energies": "complex_bands"}


def parse_assignment(text: str) -> tuple[str, Any]:
    """The key and the value of KEY=VALUE. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text:.60}: write KEY=VALUE, as in --set solver.valence=8.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def override(
    document: dict[str, Any], settings: list[tuple[str, Any]], schema: type[Table]
) -> None:
    """Set keys such as `solver.valence`, `valence` or `structure.layers[0].monolayers`."""
    named = {*map(plain_key, document), *(_parts(key)[0] for key, _ in settings)}
    paths = [_path(key, schema, named) for key, _ in settings]
    for section, *rest in paths:
        table = document.get(_spelt(section, document))
        if rest and isinstance(table, dict):
            for rival in _DISPLACES.get(rest[0], ()):
                table.pop(_spelt(rival, table), None)
    for path, (key, value) in zip(paths, settings, strict=True):
        place: Any = document
        try:
            for part in path[:-1]:
                is_table = isinstance(place, dict)
                if is_table and place.get(_spelt(part, place)) is True:  # as in dos = true
                    place[_spelt(part, place)] = {}
                place = place.setdefault(_spelt(part, place), {}) if is_table else place[int(part)]
            place[_spelt(path[-1], place) if isinstance(place, dict) else int(path[-1])] = value
        except (IndexError, TypeError, ValueError):
            raise InputError(
                f"{key:.60}: the input has no such entry. Lists count from 0."
            ) from None


def _parts(key: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", plain_key(key)) or [key]


def _path(key: str, schema: type[Table], named: set[str]) -> list[str]:
    """A key without its table belongs to the first that has it.

    Among optional tables, it belongs to the one that the input has `named`.
    """
    parts = _parts(key)
    sections = [
        section
        for section, field in schema.model_fields.items()
        if any(parts[0] in table.model_fields for table in tables_in(field.annotation))
    ]
    if sections[1:] and schema.model_fields[sections[0]].default is None:
        present = [section for section in sections if section in named]
        if len(present) == 1:
            return present + parts
        if parts[0] in _FIRST_TABLES:
            return [_FIRST_TABLES[parts[0]], *parts]
        choices = " or ".join(f"{section}.{parts[0]}" for section in sections)
        raise InputError(f"{parts[0]}: several tables have this key. Write {choices}.")
    return sections[:1] + parts


def _spelt(key: str, table: dict[str, Any]) -> str:
    """The key in the spelling that the table has it."""
    return next((name for name in table if plain_key(name) == key), key)


def plain(value: Any) -> Any:
    """Arrays, tuples and paths as the lists, numbers and text that TOML would give."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
