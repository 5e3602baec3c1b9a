"""The depolarisation shift of intersubband absorption, for light that is polarised along z.

A transition t moves charge along z, with a polarisation P_t(z) whose integral is its dipole. The
field of that charge couples the transitions, as in the random-phase approximation (Ando, Fowler and
Stern, Rev. Mod. Phys. 54, 437, 1982). With n_t carriers for each Å², the lines lie at the roots of
the eigenvalues of

    E_t² δ_tt' + 8πe² √(E_t n_t E_t' n_t') ∫ P_t P_t'/ε dz

They share out the same total strength. The transitions are first gathered into the spectrum's bins.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepm.arrays import Complexes, Reals, overlap
from pepm.electrostatics.grid import NodeGrid
from pepm.materials.permittivity import Frequency
from pepm.observables.kpoint import KPointStates
from pepm.observables.spectra.binning import at_points, centres_of
from pepm.parallel.communicator import Communicator
from pepm.states.partners import DEGENERATE_EV
from pepm.structure.stack import Stack
from pepm.system import System
from pepm.units import COULOMB_EV_ANGSTROM

BARRIER_MONOLAYERS = 16  # of a single well, in which the polarisation counts
PHONON_EV = 0.035  # lines above this are screened by ε∞, and lower ones by the lattice too
MOST_SHAPES = 24  # of polarisation, that all transitions are expanded in
MOST_MODES = 2000  # the weaker ones stay where they are
FAINT = 1e-5  # of the strongest shape or mode

# Some k-points' moments [k, pair, 1 + cell], their weights [k, pair], and a function that sums
# values [k, pair, column] over the mesh into the bins.
Batch = tuple[Complexes, Reals, Callable[[Reals], Reals]]


@dataclass(frozen=True)
class Depolarisation:
    """That of one system. Its z is cut into a cell for each monolayer."""

    system: System

    @cached_property
    def _stack(self) -> Stack:
        well = self.system.well
        return well.widened(BARRIER_MONOLAYERS).stack if well else self.system.stack

    @property
    def cells(self) -> int:
        """The number of cells."""
        return self._stack.monolayers

    def moments(self, point: KPointStates, states: slice, velocity: Complexes) -> Complexes:
        """Each transition's dipole, and its share in each cell, as [final, initial, 1 + cell].

        `velocity` is ħv_z as [final, initial]. The scale makes a dipole's square its strength.
        """
        system = self.system
        energies = point.energies[states]
        initial = velocity.shape[1]
        gaps = energies[:, None] - energies[:initial]
        is_line = gaps > DEGENERATE_EV
        dipoles = np.where(is_line, velocity / (1j * np.where(is_line, gaps, 1)), 0)
        z, widths, densities = point.transition_densities(states)
        charges = densities[..., :initial] * widths[:, None, None]
        shares = (charges / 2 - np.cumsum(charges, axis=0)) * widths[:, None, None]
        if system.well:  # its z counts from its first interface
            z = z + self._stack.boundaries[1]
        else:  # a miniband also carries a current from one period to the next
            shares += (dipoles - shares.sum(axis=0)) * (widths / widths.sum())[:, None, None]
        cell = np.floor(z / self._stack.period * self.cells + 1e-9).astype(int)
        is_inside = (cell >= 0) & (cell < self.cells)
        in_cells = np.zeros((self.cells, *gaps.shape), np.complex128)
        np.add.at(in_cells, cell[is_inside], shares[is_inside])
        scale = 8 * np.pi**2 * COULOMB_EV_ANGSTROM / system.physics.spins / system.volume
        found = np.concatenate([dipoles[None], in_cells]) * np.sqrt(scale * gaps * is_line)
        return np.moveaxis(found, 0, -1).astype(np.complex64)

    def shifted(
        self, plain: Reals, edges: Reals, batches: Callable[[], Iterator[Batch]], comm: Communicator
    ) -> Reals:
        """The strengths in the bins, from the `plain` ones. All ranks must call it.

        `batches` goes through this rank's k-points.
        """
        energies = centres_of(edges)
        if not plain.any():
            return plain
        frequency: Frequency = "optical" if energies @ plain > PHONON_EV * plain.sum() else "static"
        grid = NodeGrid(self._stack)
        inverse = grid.over_elements(1 / self.system.permittivities(self._stack, frequency))
        # With these factors, the coupling of two transitions is the product of their shares.
        factors = np.sqrt(2 / np.pi * self.system.thickness * inverse / grid.step)

        gram = np.zeros((self.cells, self.cells))
        for moments, occupied, _ in batches():
            rows = moments[..., 1:] * factors * np.sqrt(occupied.clip(0))[..., None]
            gram += overlap(*[rows.reshape(-1, self.cells)] * 2).real
        gram = comm.sum(gram)
        sizes, shapes = comm.on_root(lambda: np.linalg.eigh(gram))
        shapes = shapes[:, sizes > FAINT * sizes[-1]][:, -MOST_SHAPES:]

        rows, columns = np.triu_indices(1 + shapes.shape[1])
        products = np.zeros((len(energies), len(rows)))
        for moments, occupied, binned in batches():
            both = np.concatenate([moments[..., :1], moments[..., 1:] * factors @ shapes], axis=-1)
            products += binned(
                (both[..., rows] * both[..., columns].conj()).real * occupied[..., None]
            )
        matrices = np.zeros((len(energies), *[1 + shapes.shape[1]] * 2))
        matrices[:, rows, columns] = matrices[:, columns, rows] = comm.sum(products)
        return comm.on_root(lambda: _coupled(matrices, edges))


def _coupled(matrices: Reals, edges: Reals) -> Reals:
    """The strengths in the bins, once the transitions of all bins are coupled.

    Each bin's matrix is Σ x xᵀ over its transitions, where x has the dipole and then the shapes.
    """
    sizes, axes = np.linalg.eigh(matrices)
    modes = (axes * np.sqrt(sizes.clip(0))[:, None]).swapaxes(1, 2).reshape(-1, matrices.shape[1])
    energies = centres_of(edges).repeat(matrices.shape[1])
    strengths = modes[:, 0] ** 2
    couplings = (modes[:, 1:] ** 2).sum(axis=1)
    strong = np.argsort(couplings)[-MOST_MODES:]
    strong = strong[couplings[strong] > FAINT * couplings.max()]
    own = modes[strong]
    squares, mixtures = np.linalg.eigh(np.diag(energies[strong] ** 2) + own[:, 1:] @ own[:, 1:].T)
    energies[strong] = np.sqrt(squares)
    strengths[strong] = (own[:, 0] @ mixtures) ** 2
    return at_points(energies, strengths[:, None], edges)[:, 0]
