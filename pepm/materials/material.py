"""What sits on the two sublattices of a compound or a virtual alloy, from its name."""

import itertools
import re
import unicodedata
from dataclasses import dataclass

from pepm.errors import InputError

# In the order in which an alloy's name is usually written.
CATIONS = ("In", "Al", "Ga", "B", "Hg", "Cd", "Zn", "Mg", "Be")
ANIONS = ("As", "Sb", "P", "N", "Bi", "S", "Se", "Te", "O")
GROUP_IV = ("Si", "Ge", "Sn", "C")
ELEMENTS = CATIONS + ANIONS + GROUP_IV
# Two-letter symbols are tried first, so that "gasb" is Ga and Sb.
_SYMBOLS = {s.lower(): s for s in sorted(ELEMENTS, key=len, reverse=True)}
_ELEMENT = re.compile(rf"({'|'.join(_SYMBOLS)})([0-9]+\.?[0-9]*|\.[0-9]+)?")

Site = tuple[tuple[str, float], ...]  # each element with its fraction


@dataclass(frozen=True)
class Material:
    """A zincblende or diamond crystal. Two spellings of one composition are equal."""

    cations: Site
    anions: Site

    @property
    def name(self) -> str:
        return _spell(self.cations if self.is_diamond else self.cations + self.anions)

    @property
    def is_diamond(self) -> bool:
        return self.cations == self.anions

    @property
    def elements(self) -> set[str]:
        return {symbol for symbol, _ in self.cations + self.anions}

    def as_one_compound(self) -> "Material":
        """The same alloy, with each site's mixture taken as a single kind of atom."""
        return Material(((_spell(self.cations), 1.0),), ((_spell(self.anions), 1.0),))

    @property
    def compounds(self) -> dict[str, float]:
        return bonds(self.cations, self.anions)


def _spell(site: Site) -> str:
    return "".join(symbol + ("" if x == 1 else f"{x:.10g}") for symbol, x in site)


def bonds(cations: Site, anions: Site) -> dict[str, float]:
    """The share of each compound among the bonds between two sites. Si-Ge is half of each."""
    shares: dict[str, float] = {}
    for (cation, x), (anion, y) in itertools.product(cations, anions):
        names = (cation, anion) if cation in GROUP_IV or cation == anion else (cation + anion,)
        for name in names:
            shares[name] = shares.get(name, 0) + x * y / len(names)
    return shares


def plainly(text: str) -> str:
    """Without subscripts, whether Unicode's or LaTeX's, and invisible characters."""
    text = unicodedata.normalize("NFKC", re.sub("[$\u200b-\u200f\u2060\ufeff]", "", text))
    return re.sub(r"_\{([0-9.]*)\}|_(?=[0-9.])", r"\1", text).strip()


def parse_material(text: str) -> Material:
    """A name such as GaAs or Al0.3Ga0.7As, in any letter case."""
    letters = "".join(plainly(text).split()).lower()
    found = _ELEMENT.findall(letters)
    if not found or "".join(symbol + x for symbol, x in found) != letters:
        raise InputError(
            f'"{text:.60}" is not a material. Write a compound or an alloy, such as GaAs or '
            "Al0.3Ga0.7As, with a point as the decimal mark."
        )
    elements = [(_SYMBOLS[symbol], float(x or 1)) for symbol, x in found]
    cations = _site([item for item in elements if item[0] not in ANIONS], "cation", text)
    anions = _site([item for item in elements if item[0] not in CATIONS], "anion", text)
    return Material(cations, anions)


def _site(elements: list[tuple[str, float]], role: str, text: str) -> Site:
    total = sum(x for _, x in elements)
    if abs(total - 1) > 1e-6 or len(dict(elements)) < len(elements):
        raise InputError(
            f'in "{text:.60}" each {role} must appear once, with fractions that add up to 1 (they '
            f"add up to {total:g}). Write an alloy as Al0.3Ga0.7As, and layers as (GaAs)8(AlAs)8."
        )
    shares = dict(elements)
    return tuple((s, shares[s] / total) for s in ELEMENTS if shares.get(s))
