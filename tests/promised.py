"""What users' programs may rely on, as a list of names. Run this to add to the stored list."""

import argparse
import dataclasses
import inspect
import json
import typing

from support import ROOT

import pepm
from pepm.cli.arguments import _parser
from pepm.designing.schema import DesignedInput
from pepm.documents import tables_in
from pepm.fitting.schema import FitInput
from pepm.input.schema import run_schema
from pepm.materials.parameter_set import ParameterSet
from pepm.observables.catalogue import with_results
from pepm.records.averages import Average
from pepm.records.record import Wavefunctions

STORED = ROOT / "tests/data/promised.json"


def public_members():
    for name in pepm.__all__:
        yield name, (item := getattr(pepm, name))
        bases = [x for x in getattr(item, "__mro__", ()) if x.__module__.startswith("pepm")]
        for key, member in (pair for base in bases for pair in vars(base).items()):
            if not key.startswith("_"):
                yield f"{name}.{key}", member


def _python():
    for name, member in public_members():
        yield name
        arguments = inspect.signature(member).parameters if inspect.isfunction(member) else {}
        for place, (key, each) in enumerate(arguments.items()):
            yield f"{name}({key})" + f" at {place}" * (each.kind == each.POSITIONAL_OR_KEYWORD)
    results = {kind.result_name: kind.Result for kind in with_results()}
    for name, kind in (results | {"wavefunctions": Wavefunctions, "average": Average}).items():
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))


def _commands():
    [commands] = [x for x in _parser()._actions if isinstance(x, argparse._SubParsersAction)]
    for name, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield from (f"pepm {name} {flag} {x}".strip() for x in action.choices or [""])


def _words(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [word for part in typing.get_args(annotation) for word in _words(part)]


def _keys(schema, path, within=()):
    """Each key as users type it, with its default and its choices. A table may contain itself."""
    for key, field in schema.model_fields.items():
        is_plain = isinstance(field.default, int | float | str)
        yield f"{path}{key}" + (f" = {field.default}" if is_plain else "")
        yield from (f"{path}{key}: {word}" for word in _words(field.annotation))
        for table in tables_in(field.annotation):
            if table not in (schema, *within):
                yield from _keys(table, f"{path}{key}.", (schema, *within))


def promised():
    files = {
        "input": run_schema(),
        "design input": DesignedInput,
        "fit input": FitInput,
        "set": ParameterSet,
    }
    keys = (key for name, schema in files.items() for key in _keys(schema, f"{name}: "))
    return {*_python(), *_commands(), *keys}


if __name__ == "__main__":
    before = json.loads(STORED.read_text()) if STORED.exists() else []
    STORED.write_text(json.dumps(sorted({*before, *promised()}), indent=0) + "\n")
