"""An input as it was given: a file, a formula or a dict, with any keys changed."""

import copy
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pepm.documents import is_hdf5, plain_key, read_toml
from pepm.errors import InputError, located
from pepm.input.atoms.structure_files import format_of, usual_format
from pepm.input.layer_tables import ENDINGS, read_layer_table
from pepm.input.overrides import override
from pepm.input.schema import run_schema

InputSource = str | os.PathLike[str] | dict[str, Any]
Settings = list[tuple[str, Any]]
REPLACE_LAYERS = ("layers", "formula", "file", "atoms")


@dataclass(frozen=True)
class Document:
    """The tables of an input before they are checked, and where they came from."""

    origin: str  # names the input in messages
    tables: dict[str, Any]
    file: Path | None = None
    with_first_sets: bool = False  # whether the defaults are to be those of pepm 0.1

    @property
    def folder(self) -> Path:
        """The folder to which paths in the input are relative."""
        return self.file.parent if self.file else Path()


def read_document(source: InputSource, settings: Settings) -> Document:
    """Read any kind of input file, a formula or a dict, and change these keys."""
    if isinstance(source, dict):
        document = Document("input", copy.deepcopy(source))
    elif Path(source).suffix.lower() in ENDINGS:
        layers = read_layer_table(Path(source))
        document = Document(str(source), {"structure": {"layers": layers}}, Path(source))
    elif _names_a_structure(Path(source)):
        document = Document(str(source), {"structure": {"file": Path(source).name}}, Path(source))
    elif _names_a_file(source):
        document = Document(str(source), read_toml(Path(source)), Path(source))
    else:
        document = Document(f'"{source!s:.40}"', {"structure": {"formula": source}})
    with located(document.origin):
        # A key may change one row of a table of layers, or may name another table.
        if not any(
            plain_key(key).removeprefix("structure.") in REPLACE_LAYERS for key, _ in settings
        ):
            _read_layers(document)
        override(document.tables, settings, run_schema())
        _read_layers(document)
    return document


def _read_layers(document: Document) -> None:
    """Where `structure.layers` names a file, put its rows there."""
    for name, table in document.tables.items():
        if plain_key(name) == "structure" and isinstance(table, dict):
            for key, value in table.items():
                if plain_key(key) == "layers" and isinstance(value, str):
                    with located("structure.layers"):
                        table[key] = read_layer_table(document.folder / Path(value).expanduser())


def _names_a_structure(path: Path) -> bool:
    """Any file but TOML may be one, since DFT codes leave the names to their users."""
    if usual_format(path):
        return True
    if path.suffix.lower() == ".toml" or not os.path.isfile(path) or is_hdf5(path):
        return False
    try:
        read_toml(path)
    except InputError:
        return format_of(path) is not None
    return False


def _names_a_file(source: str | os.PathLike[str]) -> bool:
    if not isinstance(source, str) or re.search(r"\.([a-z]{3,4}|in)$|^[^(]*/", source):
        return True
    return os.path.exists(source) and not os.path.isdir(source)
