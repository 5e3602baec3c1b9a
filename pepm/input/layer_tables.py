"""A list of layers from a CSV file, however a spreadsheet saved it."""

import csv
import io
import itertools
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pepm.documents import read_text
from pepm.errors import InputError, located
from pepm.materials.material import parse_material

ENDINGS = (".csv", ".tsv", ".xlsx", ".xls", ".ods")  # the last three only to be told of the others
EXAMPLE = "material, thickness (nm), doping (cm-3)"

_SEPARATORS = ";\t|,"
_SIZE = r"thick\w*|width|length"
_LENGTH_UNITS = {
    "nm|nanomet(er|re)s?": ("thickness", 10.0),
    "å|a|aa|ang|[aå]ngstr[oö]e?ms?": ("thickness", 1.0),
    "ml|monolayers?": ("monolayers", 1.0),
}
_TEXTS = {
    "materials?|alloy|compound": "material",
    "graded to": "graded_to",
    "grade": "grade",
    "bond": "bond",
}
_DOPANTS = {
    r"doping|donors?|n ?d|n (doping|type)": "donors",
    r"acceptors?|n ?a|p (doping|type)": "acceptors",
}
_REMARKS = (
    r"|#|no|nr|n°|number|index|id|layer( no| nr| number| name)?"
    r"|name|label|role|description|notes?|comments?|remarks?"
)
_NOTHING = ("", "-", "–", "—", "n/a", "na", "none", "undoped", "nid", "uid", "i")
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:(?:e|[x×*·]10(?:\^|\*\*)?)([-+]?\d{1,2}))?")


@dataclass(frozen=True)
class _Heading:
    """What one column holds."""

    text: str
    key: str  # of a layer; "size" if each cell has its own unit; empty for remarks
    scale: float | None = None  # for numbers


def read_layer_table(path: Path) -> list[dict[str, Any]]:
    """The tables of `structure.layers`, one for each row below the headings."""
    text = unicodedata.normalize("NFKC", read_text(path, legacy="latin-1")).replace("−", "-")
    if text.startswith(("PK\x03\x04", "ÐÏ\x11")) or "\0" in text:
        raise InputError(f"{path}: this is a workbook or other binary file. Save it as CSV.")
    with located(str(path)):
        (first, titles), *rows = _rows_from_the_headings(text)
    if rows and _is_of_units(rows[0][1]):
        units = itertools.chain(rows.pop(0)[1], itertools.repeat(""))
        titles = [f"{title} {unit}".strip(" -") for title, unit in zip(titles, units, strict=False)]
    with located(f"{path}, line {first}"):
        headings = _headings(titles)
    layers = []
    marks: dict[str, int] = {}  # the first line with each decimal mark
    for line, cells in rows:
        if cells[0].startswith("#") and not cells[0].endswith(("!", "?")):
            continue
        if _is_no_layer(cells, titles):
            continue
        with located(f"{path}, line {line}"):
            layers.append(_layer(headings, cells))
            for heading, cell in zip(headings, cells, strict=False):
                # A spreadsheet keeps 1.2e17 as it was typed, whatever its own decimal mark.
                if (heading.scale or heading.key == "size") and not re.search(r"\d[eE]", cell):
                    marks |= {mark: line for mark in ".," if mark in cell and mark not in marks}
            if len(marks) > 1:
                raise InputError(
                    "both points and commas appear within numbers. Use one decimal mark."
                )
    if not layers:
        raise InputError(f"{path}: has no layers below its headings. Give a row for each.")
    return layers


def _rows_from_the_headings(text: str) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with its line. The separator is that of the headings."""
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"this is no table ({error}). Check its quotes.") from None
        rows = [(line, cells) for line, cells in rows if any(cells)]
        for number, (_, cells) in enumerate(rows):
            words = [_words(cell) for cell in cells]
            if len(words) > 1 and any(re.fullmatch(next(iter(_TEXTS)), each) for each in words):
                return rows[number:]
    raise InputError(f"has no row of headings. Begin the table with one, as in: {EXAMPLE}")


def _tidy(cell: str) -> str:
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split()).removeprefix("'")


def _words(title: str) -> str:
    return " ".join(re.sub(r"[_()\[\]{}/,:.*]|-(?!\d)", " ", title.lower()).split()).removeprefix(
        "# "
    )


def _is_of_units(cells: list[str]) -> bool:
    """Some programs put the units into a row of their own, below the headings."""
    return any(re.fullmatch("nm|å|ml", _words(cell)) for cell in cells)


def _is_no_layer(cells: list[str], titles: list[str]) -> bool:
    """A row of totals, or the headings once more."""
    first = next(cell for cell in cells if cell)
    return cells == titles or bool(re.match(r"(total|sum)\b", first.lower()))


def _headings(titles: list[str]) -> list[_Heading]:
    headings = list(map(_heading, titles))
    keys = ["size" if x.key in ("thickness", "monolayers") else x.key for x in headings if x.key]
    if "size" not in keys:
        raise InputError(f"has no column of thicknesses. Give headings such as: {EXAMPLE}")
    if twice := next((key for key in keys if keys.count(key) > 1), None):
        raise InputError(f"two columns give the {twice.replace('size', 'thickness')}. Remove one.")
    return headings


def _heading(title: str) -> _Heading:
    words = _words(title)
    if re.fullmatch(_REMARKS, words):
        return _Heading(title, "")
    for pattern, key in _TEXTS.items():
        if re.fullmatch(pattern, words):
            return _Heading(title, key)
    if re.fullmatch(r"repeats?|repetitions", words):
        return _Heading(title, "repeat", 1.0)
    if match := re.fullmatch(r"(donor|acceptor) binding ev", words):
        return _Heading(title, f"{match[1]}_binding_ev", 1.0)
    if re.fullmatch(rf"(layer )?({_SIZE})", words):
        return _Heading(title, "size")
    for pattern, (key, scale) in _LENGTH_UNITS.items():
        if re.fullmatch(rf"((layer )?({_SIZE}|[dtl]) (in )?)({pattern})|monolayers|ml", words) and (
            key == "monolayers" or words not in ("monolayers", "ml")
        ):
            return _Heading(title, key, scale)
    for pattern, kind in _DOPANTS.items():
        power = r"(?:[x×] ?)?(?:1e|10\^?)\+?(\d\d)"
        unit = r"(?:(?:per|1) )?cm ?\^? ?-?([23])"
        whole = (
            rf"(?:{pattern})(?: density| concentration| level)?(?: in)?(?: {power})?(?: {unit})?"
        )
        if match := re.fullmatch(whole, words):
            *_, exponent, dimensions = match.groups()
            return _Heading(title, f"{kind}_per_cm{dimensions or 3}", 10.0 ** int(exponent or 0))
    raise InputError(
        f'the heading "{title:.40}" is not understood. Call a column of remarks "comment", and the '
        f"others as in: {EXAMPLE}"
    )


def _layer(headings: list[_Heading], cells: list[str]) -> dict[str, Any]:
    if any(cells[len(headings) :]):
        raise InputError(
            "has more cells than there are headings. With decimal commas, part them by semicolons."
        )
    layer: dict[str, Any] = {}
    for heading, cell in zip(headings, cells, strict=False):
        if not heading.key or cell.lower() in _NOTHING:
            continue
        if heading.key in ("size", "thickness", "monolayers"):
            layer |= _size(heading, cell)
        elif heading.scale:
            if value := _number(heading, cell) * heading.scale:
                layer[heading.key] = float(f"{value:.12g}")
        elif heading.key == "grade":
            layer["grade"] = cell
        else:
            layer[heading.key] = parse_material(re.sub(r"(?<=\d),(?=\d)", ".", cell)).name
    if "material" not in layer or not layer.keys() & {"thickness", "monolayers"}:
        raise InputError("give this layer a material and a thickness, or begin the line with #.")
    return layer


def _size(heading: _Heading, cell: str) -> dict[str, float]:
    """A cell may have a unit of its own, and must if its heading has none."""
    key, scale = heading.key, heading.scale
    for pattern, unit in _LENGTH_UNITS.items():
        if match := re.fullmatch(rf"(.*\d\.?) ?({pattern})", cell.lower()):
            cell, (key, scale) = match[1], unit
    if not scale:
        raise InputError(
            f'"{cell:.30}" has no unit. Give it in the heading, as in "thickness (nm)".'
        )
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise InputError(
            f'"{cell}" may have a decimal comma or a thousands separator. Write it another way.'
        )
    if (value := scale * _number(heading, cell)) <= 0:
        raise InputError(f'"{cell:.30}" is no thickness. Give a positive one, or remove the row.')
    return {key: round(value, 9)}


def _number(heading: _Heading, cell: str) -> float:
    if not (match := _NUMBER.fullmatch(re.sub(r" ?([x×*·]) ?", r"\1", cell.lower()))):
        raise InputError(
            f'"{cell:.30}" under "{heading.text:.30}" is not a number, such as 2.5 or 2e17.'
        )
    return float(f"{match[1].replace(',', '.')}e{match[2] or 0}")
