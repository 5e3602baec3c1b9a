"""Which compounds the atoms of a structure, and their bonds, belong to."""

from abc import ABC, abstractmethod

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.materials.material import bonds

Shares = dict[str, Reals]  # for each element or compound, its share of each atom or bond


def paired(cations: Shares, anions: Shares) -> Shares:
    """The compounds that these shares of elements form with each other."""
    shares: Shares = {}
    for cation, x in cations.items():
        for anion, y in anions.items():
            for compound, part in bonds(((cation, 1),), ((anion, 1),)).items():
                shares[compound] = shares.get(compound, 0) + part * x * y
    return {compound: share for compound, share in sorted(shares.items()) if share.any()}


class Bonding(ABC):
    """The same for the planes of a stack as for the atoms of a supercell."""

    @property
    @abstractmethod
    def sublattice(self) -> Integers:
        """0 for a cation, 1 for an anion."""

    @property
    @abstractmethod
    def own_shares(self) -> Shares:
        """What each atom belongs to, if it does not follow its bonds."""

    @property
    @abstractmethod
    def bond_shares(self) -> Shares: ...

    @property
    @abstractmethod
    def follows_bonds(self) -> bool: ...

    @abstractmethod
    def mean_over_bonds(self, values: Reals) -> Reals: ...

    def atom_shares(self, on_bonds: Reals | None = None) -> Shares:
        """The weight of each compound's potential on each atom, times any value of its bonds.

        With averaged interfaces, that is the mean over an atom's four bonds. An atom of a diamond
        crystal is its own element, whatever its neighbours are.
        """
        shares = self.bond_shares
        values = np.ones_like(next(iter(shares.values()))) if on_bonds is None else on_bonds
        if self.follows_bonds:
            return {name: self.mean_over_bonds(share * values) for name, share in shares.items()}
        mean = self.mean_over_bonds(values)
        return {name: share * mean for name, share in self.own_shares.items()}
