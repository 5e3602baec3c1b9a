"""Subbands that are confined along z, as scattering and light see them."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Integers, Reals, overlap


@dataclass(frozen=True)
class ConfinedSubbands:
    """Some subbands of Γ, with one spin of each. In a cascade, they repeat in every period."""

    energies: Reals  # at k∥ = 0, in eV
    masses: Reals  # in the plane, in m₀
    first_node: int  # of the stretch on which they are given. Node n lies n monolayers above z = 0
    step: float  # between the nodes, in Å
    nodes_in_a_period: int
    # ∫ψ_i* ψ_j over each node's hat, as [shift, i, j, node]. State j is `shifts` periods up.
    products: Complexes
    drop: float = 0.0  # what a level gains from one period to the next, in eV

    @property
    def shifts(self) -> Integers:
        """They run from −n to n."""
        return np.arange(len(self.products)) - len(self.products) // 2

    @property
    def nodes(self) -> Integers:
        """The number of each node."""
        return self.first_node + np.arange(self.products.shape[-1])

    @property
    def densities(self) -> Reals:
        """Each state's weight on each node, as [state, node]."""
        return np.einsum("iin->in", self.products[len(self.products) // 2]).real

    @property
    def falls(self) -> Reals:
        """E_i − E_j in eV, as [shift, i, j]."""
        return self.energies[:, None] - self.energies - self.drop * self.shifts[:, None, None]

    @property
    def dipoles(self) -> Complexes:
        """⟨i|z|j⟩ in Å, as [shift, i, j]. With i itself, it is the state's centre."""
        return self.products @ (self.step * self.nodes)


def products_on_nodes(left: Complexes, right: Complexes, nodes: int) -> Complexes:
    """The `products` of two sets of states [z, rod and spin, state], each with Σ|ψ|² = 1.

    The even grid along z begins on the first node, and is taken to be periodic.
    """
    each = len(left) // nodes
    fine = overlap(left, right).reshape(nodes, each, left.shape[2], right.shape[2])
    onward = np.arange(each) / each
    below, above = (np.tensordot(weights, fine, (0, 1)) for weights in (1 - onward, onward))
    return np.moveaxis(below + np.roll(above, 1, axis=0), 0, -1)
