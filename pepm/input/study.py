"""The jobs of an input: one, or one for each value of its `[sweep]`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pepm.documents import plain_key, validate
from pepm.errors import InputError, located
from pepm.input.checks import build_job, require_used
from pepm.input.job import Job
from pepm.input.overrides import override
from pepm.input.schema import SweptInput, run_schema
from pepm.input.source import Document, InputSource, Settings, read_document
from pepm.records.record import Axis


@dataclass(frozen=True)
class Study:
    """All jobs of one input, with the key that is varied if it is a sweep."""

    jobs: tuple[Job, ...]
    axis: Axis | None


def read_study(source: InputSource, settings: Settings, with_first_sets: bool = False) -> Study:
    """Read and check an input, with these keys changed.

    With `with_first_sets`, an input that names no set takes the default of pepm 0.1.
    """
    document = replace(read_document(source, settings), with_first_sets=with_first_sets)
    if taken_out(document, "design"):
        raise InputError(
            f"{document.origin}, design: this table is for `pepm design`, or pepm.design in Python."
        )
    if not (swept := taken_out(document, "sweep")):
        require_used(jobs := [build_job(document)])
        return Study(tuple(jobs), None)
    sweep = validate(SweptInput, swept, document.origin).sweep
    axis = Axis(sweep.key, sweep.all_values)
    jobs = [build_job(with_values(document, {axis.key: x}, "sweep.key")) for x in axis.values]
    require_used(jobs)
    return Study(tuple(jobs), axis)


def taken_out(document: Document, name: str) -> dict[str, Any]:
    """Remove the table of this name in any spelling, and return it under that spelling."""
    return {x: document.tables.pop(x) for x in list(document.tables) if plain_key(x) == name}


def with_values(document: Document, values: Mapping[str, Any], named_by: str) -> Document:
    """The input with a value for each of some names in braces, or of some keys.

    `named_by` is the key that has given those names, for messages.
    """
    tables = document.tables
    for name, value in values.items():
        filled = _fill_in(tables, name, value)
        if filled == tables:
            with located(f"{document.origin}, {named_by}"):
                override(filled, [(name, value)], run_schema())
        tables = filled
    where = ", ".join(f"{name} = {value}" for name, value in values.items())
    return replace(document, origin=f"{document.origin} at {where}", tables=tables)


def _fill_in(item: Any, name: str, value: Any) -> Any:
    """Put the value for each {name} in the input's text, and one minus it for each {1-name}."""
    if isinstance(item, dict):
        return {
            str(_fill_in(key, name, value)): _fill_in(part, name, value)
            for key, part in item.items()
        }
    if isinstance(item, list):
        return [_fill_in(part, name, value) for part in item]
    if not isinstance(item, str):
        return item

    def meaning(match: re.Match[str]) -> Any:
        if match[1] and not isinstance(value, int | float):
            raise InputError(f"sweep.values: {match[0]} takes numbers; got {value!r:.40}.")
        return round(1 - value, 12) if match[1] else value

    def spelt(match: re.Match[str]) -> str:
        found = meaning(match)
        return f"{found:.12f}".rstrip("0").rstrip(".") if isinstance(found, float) else str(found)

    pattern = re.compile(rf"\{{\s*(1\s*-\s*)?{re.escape(name)}\s*\}}")
    return meaning(whole) if (whole := pattern.fullmatch(item)) else pattern.sub(spelt, item)
