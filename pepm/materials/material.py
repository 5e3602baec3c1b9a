"""What sits on the two sublattices of a compound or a virtual alloy, from its name."""

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from pepm.errors import InputError
from pepm.materials.spelling import (
    ANIONS,
    CATIONS,
    ELEMENTS,
    GROUP_IV,
    elements_in,
    filled_in,
    with_plain_alloys,
)

Site = tuple[tuple[str, float], ...]  # each element with its fraction


@dataclass(frozen=True)
class Material:
    """A zincblende or diamond crystal. Two spellings of one composition are equal."""

    cations: Site
    anions: Site

    @classmethod
    def of(cls, cations: Mapping[str, float], anions: Mapping[str, float]) -> "Material":
        """The material that has these amounts of each element on its two sublattices."""
        return cls(_normalised(cations), _normalised(anions))

    @property
    def name(self) -> str:
        """Its one spelling, such as Al0.3Ga0.7As."""
        return _spell(self.cations if self.is_diamond else self.cations + self.anions)

    @property
    def is_diamond(self) -> bool:
        """Whether both sublattices are alike, as in Si, Ge and their alloys."""
        return self.cations == self.anions

    @property
    def elements(self) -> set[str]:
        """The symbols of all its elements."""
        return {symbol for symbol, _ in self.cations + self.anions}

    def mixed_with(self, other: "Material", share: float) -> "Material":
        """The alloy in which `other` has this share."""
        sites: list[Counter[str]] = [Counter(), Counter()]
        for material, weight in ((self, 1 - share), (other, share)):
            for amounts, site in zip(sites, (material.cations, material.anions), strict=True):
                amounts.update({name: weight * x for name, x in site})
        return Material.of(*sites)

    def is_close_to(self, other: "Material") -> bool:
        """Whether the two are one composition, written to four decimals or more."""
        ours, theirs = (dict(each.cations + each.anions) for each in (self, other))
        return ours.keys() == theirs.keys() and all(abs(ours[x] - theirs[x]) < 6e-5 for x in ours)

    def as_one_compound(self) -> "Material":
        """The same alloy, with each site's mixture taken as a single kind of atom."""
        return Material(((_spell(self.cations), 1.0),), ((_spell(self.anions), 1.0),))

    @property
    def compounds(self) -> dict[str, float]:
        """The share of each binary compound among its bonds."""
        return bonds(self.cations, self.anions)


def _normalised(amounts: Mapping[str, float]) -> Site:
    """Shares in the usual order, rounded so that two ways to one composition are equal."""
    total = sum(amounts.values())
    order = sorted(amounts, key=lambda name: (*ELEMENTS, name).index(name))
    shares = ((name, round(amounts[name] / total, 12)) for name in order)
    return tuple((name, share) for name, share in shares if share)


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


def parse_material(text: str) -> Material:
    """The material of a name such as GaAs or Al0.3Ga0.7As, in any letter case and any
    usual form.
    """
    elements = elements_in(with_plain_alloys(text))
    if elements is None:
        raise InputError(
            f'"{text:.60}" is not a material. Write a compound or an alloy, such as GaAs or '
            "Al0.3Ga0.7As, with a point as the decimal mark."
        )
    cations = filled_in([item for item in elements if item[0] not in ANIONS])
    anions = filled_in([item for item in elements if item[0] not in CATIONS])
    return Material(_site(cations, "cation", text), _site(anions, "anion", text))


def binaries_of(material: Material) -> dict[str, float]:
    """The share of each binary compound, even if a set knows this alloy as one compound."""
    return parse_material(material.name).compounds


def _site(elements: list[tuple[str, float]], role: str, text: str) -> Site:
    total = sum(x for _, x in elements)
    if abs(total - 1) > 1e-6 or len(dict(elements)) < len(elements):
        raise InputError(
            f'in "{text:.60}" each {role} must appear once, with fractions that add up to 1 (they '
            f"add up to {total:g}). Write an alloy as Al0.3Ga0.7As, and layers as (GaAs)8(AlAs)8."
        )
    return _normalised(dict(elements))
