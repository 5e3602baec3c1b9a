"""Which atoms lie on which plane of a (001) stack. Even planes hold cations, odd ones anions."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Literal

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.errors import InputError
from pepm.materials.material import Material, bonds
from pepm.structure.bonding import Bonding, Shares, paired
from pepm.structure.doping import Dopant
from pepm.structure.segregation import Segregation

MAX_MONOLAYERS = 100_000
MAX_DEPTH = 8  # of groups within groups
ROUNDING = 1e-7  # a smaller fraction of a plane is none
Interface = Literal["averaged", "abrupt"]
Grade = tuple[float, ...]  # the share of a layer's second material, at even steps through it


@dataclass(frozen=True)
class Layer:
    """One layer of a stack. It is `planes` + `excess` atomic planes thick."""

    material: Material
    planes: int  # two for each monolayer
    end: Material | None = None  # a graded layer's composition runs linearly to this
    bond: str | None = None  # the compound that the bonds to the next layer should form
    thickness: float | None = None  # in Å, if it was given as a length and is to be rounded
    excess: float = 0.0  # planes beyond the whole ones, or short of them
    slack: float = 0.0  # the part of that excess which only makes the period whole
    dopants: tuple[Dopant, ...] = ()
    grade: Grade = ()  # if it is not linear. Such a layer is cut into pieces before it is used
    pieces: int = 1  # the first of those says how many share its `thickness`

    def with_monolayers(self, monolayers: float) -> "Layer":
        """The same layer, so many monolayers thick. That need not be a whole number."""
        planes = 2 * max(1, round(monolayers))
        excess = 2 * monolayers - planes
        return replace(self, planes=planes, excess=excess if abs(excess) > ROUNDING else 0.0)

    def as_thick_as(self, thickness: float) -> "Layer":
        """The layer with this thickness in Å. Its planes are a rough count, until a set gives their
        spacing.
        """
        return replace(self, planes=2 * max(1, round(thickness / 2.9)), thickness=thickness)

    @property
    def monolayers(self) -> float:
        """Its thickness as it was asked for, without any slack."""
        return round((self.planes + self.excess - self.slack) / 2, 9)

    @property
    def faces(self) -> tuple[Material, Material]:
        """The materials at its start and at its end, which differ in a graded layer."""
        return self.material, self.end or self.material

    @property
    def name(self) -> str:
        """Its material, or both ends of a graded layer."""
        return self.material.name + (f"→{self.end.name}" if self.end else "")


def spelt(layers: Iterable[Layer]) -> str:
    """The layers as a formula."""
    return "".join(f"({layer.name}){layer.monolayers:g}" for layer in layers)


def repeated(layers: list[Layer], count: int) -> list[Layer]:
    """Copies of a group of layers, refused before they are made if there would be too many."""
    if (total := count * sum(layer.planes for layer in layers) // 2) > MAX_MONOLAYERS:
        raise InputError(
            f"{total:,} monolayers are past the limit of {MAX_MONOLAYERS:,}. "
            "Give one period only, or thinner layers."
        )
    return layers * count


@dataclass(frozen=True)
class Layering(Bonding):
    """The layers of one period, and the atoms that they put on each plane. It has no lengths."""

    layers: tuple[Layer, ...]
    interface: Interface = "averaged"
    first_plane: int = 0  # where the first layer begins: 0, or −1 for the anions before plane 0
    segregation: Segregation | None = None

    @cached_property
    def planes(self) -> int:
        """The number of atomic planes in the period."""
        return sum(layer.planes for layer in self.layers)

    @property
    def materials(self) -> list[Material]:
        """The distinct materials of the layers, with both ends of a graded one."""
        return list(dict.fromkeys(face for layer in self.layers for face in layer.faces))

    @property
    def starts(self) -> list[int]:
        """Each layer's first plane, and the plane after the last layer."""
        return list(accumulate((layer.planes for layer in self.layers), initial=self.first_plane))

    @cached_property
    def overhangs(self) -> Reals:
        """How many planes past each of the `starts` its interface really lies: from −1 to 1."""
        sums = np.cumsum([0, *(layer.excess for layer in self.layers)])
        return np.where(np.abs(sums) > ROUNDING, sums, 0.0)

    @cached_property
    def sites(self) -> tuple[Shares, Shares]:
        """The cations and the anions of the material at each plane's height.

        An interface that lies within a monolayer makes that monolayer an alloy of its two sides.
        Any segregation then acts on that profile.
        """
        sites: tuple[Shares, Shares] = (self._zeros(), self._zeros())
        starts = self.starts
        overhangs = self.overhangs
        filled = np.zeros(self.planes)  # by the layers so far
        for index, layer in enumerate(self.layers):
            stop, overhang = starts[index + 1], overhangs[index + 1]
            planes = np.arange(max(starts[index] - 2, starts[0]), min(stop + 2, starts[-1]))
            below = np.clip(overhang / 2 - (planes - stop) // 2, filled[planes], 1)
            share = below - filled[planes]
            filled[planes] = below
            onward = (planes + 0.5 - starts[index] - overhangs[index]) / (
                layer.planes + layer.excess
            )
            onward = onward.clip(0, 1) * (layer.end is not None)
            for face, weight in zip(layer.faces, (1 - onward, onward), strict=True):
                for shares, site in zip(sites, (face.cations, face.anions), strict=True):
                    for element, x in site:
                        shares[element][planes] += x * weight * share
        return self.segregation.applied(*sites) if self.segregation else sites

    @property
    def elements(self) -> list[str]:
        """The main element of each plane."""
        names = [[list(site)[n] for n in np.argmax(list(site.values()), 0)] for site in self.sites]
        return [names[plane % 2][plane] for plane in range(self.planes)]

    def _zeros(self) -> Shares:
        return defaultdict(partial(np.zeros, self.planes))

    @cached_property
    def own_shares(self) -> Shares:
        """The compounds of the layer that each plane belongs to."""
        return paired(*self.sites)

    @cached_property
    def bond_shares(self) -> Shares:
        """The compounds that the bonds from each plane to the next one form."""
        planes = np.arange(self.planes)
        cation = (planes + planes % 2) % self.planes
        anion = planes + 1 - planes % 2
        cations, anions = self.sites
        return paired(
            {element: x[cation] for element, x in cations.items()},
            {element: y[anion] for element, y in anions.items()},
        )

    @property
    def interface_bonds(self) -> list[str]:
        """The main compound of the bonds that follow each layer."""
        if self.segregation:  # which acts on the bonds that were asked for
            return replace(self, segregation=None).interface_bonds
        names = list(self.bond_shares)
        shares = np.array(list(self.bond_shares.values()))
        return [names[index] for index in shares[:, np.array(self.starts[1:]) - 1].argmax(axis=0)]

    @property
    def follows_bonds(self) -> bool:
        """Whether interfaces are averaged, so that an atom's potential is the mean over
        its bonds.
        """
        return self.interface == "averaged" and not self.layers[0].material.is_diamond

    @property
    def sublattice(self) -> Integers:
        """For each plane, 0 if it holds cations and 1 if it holds anions."""
        return np.arange(self.planes) % 2

    def mean_over_bonds(self, values: Reals) -> Reals:
        """The mean over each atom's bonds, of which two go up and two go down."""
        return (values + np.roll(values, 1)) / 2


def arrange(layers: list[Layer], interface: Interface, bond: str | None = None) -> Layering:
    """Close the layers into one period, and give their interfaces the bonds asked for.

    An interface has one of two kinds of bond. To get the other, a layer hands its last plane to
    the next layer. `bond` applies wherever it is one of the two, and a layer names none itself.
    """
    if len({face.is_diamond for layer in layers for face in layer.faces}) > 1:
        raise InputError("a stack cannot mix diamond and zincblende crystals. Use one kind.")
    layers = _on_the_nearest_planes(layers)
    natural = Layering(tuple(layers), interface)
    if natural.planes % 2:
        raise InputError(
            f"the period has {natural.planes} atomic planes, so cations would meet cations. "
            "Add or remove one plane."
        )
    hands_over = []
    applies = False
    for index, (layer, stop) in enumerate(zip(layers, natural.starts[1:], strict=True)):
        below = layer.faces[1]
        above = layers[(index + 1) % len(layers)].material
        kinds = [bonds(above.cations, below.anions), bonds(below.cations, above.anions)]
        kept, other = kinds[:: -1 if stop % 2 else 1]
        wanted = layer.bond or bond or ""
        possible = wanted in kept or wanted in other
        if layer.bond and not possible:
            raise InputError(
                f"{below.name} and {above.name} (after layer {index}) meet in "
                f"{' or '.join(kept | other)} bonds, not {wanted}. Name one of those."
            )
        applies |= possible
        hands_over.append(int(other.get(wanted, 0) > kept.get(wanted, 0)))
    if bond and not applies:
        raise InputError(f"no interface of this stack can have {bond} bonds. Remove the key bonds.")
    moved = [
        replace(layer, planes=layer.planes - hands_over[index] + hands_over[index - 1])
        for index, layer in enumerate(layers)
    ]
    if not all(layer.planes >= 0 and layer.planes + layer.excess > 0 for layer in moved):
        raise InputError(
            "the bonds asked for leave a layer of half a monolayer or less empty. Make it thicker."
        )
    return Layering(tuple(moved), interface, -hands_over[-1])


def _on_the_nearest_planes(layers: list[Layer]) -> list[Layer]:
    """Fractions add up. Move whole monolayers of them into `planes`, so that none overhangs far."""
    moved = []
    overhang = 0.0
    for layer in layers:
        whole = 2 * round((overhang + layer.excess) / 2)
        overhang += layer.excess - whole
        moved.append(replace(layer, planes=layer.planes + whole, excess=layer.excess - whole))
    return moved
