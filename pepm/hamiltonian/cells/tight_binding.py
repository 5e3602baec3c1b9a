"""The sp³d⁵s* Hamiltonian of a supercell: Boykin et al., J. Phys.: Condens. Matter 19, 036203.

Each bond has the integrals of its own compound, and each atom the mean levels of its bonds'. An
element between neighbours has the phase exp(i k·d), so H(k) is smooth and ∂H/∂k is the velocity.
The native rows run over atoms, orbitals and spins. An FFT over the tiles leads to the folds.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from pepm.arrays import Complexes, Integers, Reals, adjoint
from pepm.hamiltonian.cells.folded import CellHamiltonian, CellModel
from pepm.hamiltonian.cells.slater_koster import PLACES, angular_factors
from pepm.hamiltonian.correction import CorrectedAtoms
from pepm.hamiltonian.kramers import spin_reversed
from pepm.hamiltonian.operator import Accuracy
from pepm.hamiltonian.spin_orbit import L_DOT_SIGMA
from pepm.materials.compound import SITES
from pepm.materials.orbitals import ORBITALS, TightBinding
from pepm.structure.tiling import STEPS, Tiling
from pepm.units import RYDBERG_EV

NUMBERS_IN_THE_CACHE = 60_000
# L·σ on the p shell, as [(orbital, spin), (orbital, spin)].
_SPIN_ORBIT = L_DOT_SIGMA.reshape(6, 6)


class TightBindingModel(CellModel):
    """A supercell in sp³d⁵s* tight binding, for all k."""

    def _entry(self, compound: str) -> TightBinding:
        entry = self.physics.parameters.materials[compound].tight_binding
        assert entry
        return entry

    def on_site(self, key: str) -> Reals:
        """One key of `OnSite` for each atom, as the mean over the compounds of its bonds."""
        bonding = self.cell.bonding
        return np.sum(
            [
                share
                * np.array([getattr(getattr(self._entry(name), x), key) for x in SITES])[
                    bonding.sublattice
                ]
                for name, share in bonding.atom_shares().items()
            ],
            axis=0,
        )

    @cached_property
    def _corrected(self) -> CorrectedAtoms | None:
        return CorrectedAtoms.of(self.cell, self.physics.correction)

    @cached_property
    def spin_orbit(self) -> Reals:
        """Each atom's spin-orbit strength λ, in eV."""
        scale = self._corrected.spin_orbit_scale if self._corrected else 1
        return scale * self.on_site("spin_orbit_ev")

    @cached_property
    def couplings(self) -> Reals:
        """The elements without their phases, as [atom, orbital, its four neighbours and then
        itself, orbital].
        """
        cell = self.cell
        is_cation = self.cell.bonding.sublattice.repeat(4) == 0
        # From the anion to the cation, whichever end the bond is listed at.
        bonds = cell.bonds.reshape(-1, 3) * (1 - 2 * is_cation)[:, None]
        directions = bonds / np.linalg.norm(bonds, axis=1, keepdims=True)
        hops = np.zeros((len(bonds), ORBITALS, ORBITALS))
        for anion, cation, factors in angular_factors(directions):
            integrals = sum(
                np.outer(self._entry(name).two_centre_ev[anion][cation], share)
                for name, share in cell.bonding.bond_shares.items()
            )
            hops[:, PLACES[anion], PLACES[cation]] = np.einsum("mb,mbij->bij", integrals, factors)
        hops[is_cation] = hops[is_cation].swapaxes(1, 2)
        couplings = np.zeros((cell.atoms, ORBITALS, 5, ORBITALS))
        couplings[:, :, :4] = hops.reshape(cell.atoms, 4, ORBITALS, ORBITALS).swapaxes(1, 2)
        potential = self.potential(cell.positions[:, 2]) if self.potential else 0
        for number, (shell, place) in enumerate(PLACES.items()):
            orbitals = np.arange(ORBITALS)[place]
            levels = self.on_site(f"{shell}_ev") + potential
            if self._corrected:
                levels += RYDBERG_EV * self._corrected.strengths[number]
            couplings[:, orbitals, 4, orbitals] = levels[:, None]
        return couplings

    @cached_property
    def rough_couplings(self) -> Reals:
        """The same in single precision, for the early steps of a solver."""
        return self.couplings.astype(np.float32)

    def at(self, k: Reals, basis_k: Reals | None = None) -> "TightBindingHamiltonian":
        """H(k). The orbitals do not depend on k, so `basis_k` changes nothing."""
        return TightBindingHamiltonian(self, k)


class TightBindingHamiltonian(CellHamiltonian):
    """H(k) of a supercell in tight binding. Its native rows run over atoms, orbitals and spins."""

    model: TightBindingModel

    def __init__(self, model: TightBindingModel, k: Reals) -> None:
        cell = model.cell
        folds = cell.tiling.size if cell.tiling else cell.atoms
        super().__init__(
            model, k, np.full(folds, ORBITALS * model.physics.spins * cell.atoms // folds)
        )
        self._partners = np.column_stack([cell.bonding.neighbours, np.arange(cell.atoms)])
        self._phases = np.ones(self._partners.shape, np.complex128)
        self._phases[:, :4] = np.exp(2j * np.pi / cell.lattice_constant * cell.bonds @ k)

    def _over_tiles(self, transform: Any, columns: Complexes) -> Complexes:
        if not (tiling := self.model.cell.tiling) or not columns.size:
            return columns
        grid = columns.reshape(*tiling.shape, -1)
        return transform(grid, axes=(0, 1, 2), norm="ortho").reshape(columns.shape)

    def to_native(self, columns: Complexes) -> Complexes:
        """Transform whole vectors from folds to atoms."""
        return self._over_tiles(scipy.fft.ifftn, columns)

    def from_native(self, columns: Complexes) -> Complexes:
        """Transform whole vectors from atoms to folds."""
        return self._over_tiles(scipy.fft.fftn, columns)

    def apply_native(self, columns: Complexes, accuracy: Accuracy = Accuracy.FULL) -> Complexes:
        """H ψ, by gathering each atom's neighbours."""
        model = self.model
        real = columns.real.dtype
        has_phases = self.k.any()
        couplings = model.rough_couplings if real == np.float32 else model.couplings
        vectors = np.ascontiguousarray(columns).reshape(model.cell.atoms, ORBITALS, -1)
        result = np.empty_like(vectors)
        step = max(1, NUMBERS_IN_THE_CACHE // (5 * vectors[0].size))
        for first in range(0, len(vectors), step):
            some = slice(first, first + step)
            near = vectors.take(self._partners[some], axis=0)
            if has_phases:
                near *= self._phases[some, :, None, None].astype(near.dtype)
            np.matmul(
                couplings[some].reshape(len(near), ORBITALS, -1),
                near.view(real).reshape(len(near), 5 * ORBITALS, -1),
                out=result[some].view(real),
            )
        if self.spins == 2:
            # As [(orbital, spin), atom, vector], for one large product.
            p = vectors[:, PLACES["p"]].reshape(len(vectors), 6, -1).swapaxes(0, 1)
            p = np.multiply(p, model.spin_orbit[:, None].astype(real), order="C")
            turned = (_SPIN_ORBIT.astype(p.dtype) @ p.reshape(6, -1)).reshape(p.shape)
            result[:, PLACES["p"]] += turned.swapaxes(0, 1).reshape(len(vectors), 3, -1)
        return result.reshape(columns.shape)

    def time_reversed(self, columns: Complexes) -> Complexes:
        """The Kramers partners of whole vectors. The orbitals themselves are real."""
        spinors = self.to_native(columns).reshape(-1, 2, columns.shape[1])
        return self.from_native(spin_reversed(spinors).reshape(columns.shape))

    def whole(self) -> "TightBindingHamiltonian":
        """This very operator, since every rank has all of it."""
        return self

    def rows(self, which: slice) -> Complexes:
        """These rows of the dense matrix, in the order of the folds."""
        matrix = self.from_native(adjoint(self.from_native(self.sparse().toarray())))
        return np.asfortranarray(matrix[which])

    def sparse(self, atoms: slice = slice(None)) -> Any:
        """The native rows of these atoms, as a SciPy CSR matrix."""
        model = self.model
        partners = self._partners[atoms]
        blocks = model.couplings[atoms].swapaxes(1, 2) * self._phases[atoms, :, None, None]
        layout = (
            blocks.reshape(-1, ORBITALS, ORBITALS),
            partners.ravel(),
            5 * np.arange(len(partners) + 1),
        )
        shape = ORBITALS * len(partners), ORBITALS * model.cell.atoms
        matrix = scipy.sparse.bsr_matrix(layout, shape).tocoo().tocsr()  # sums repeated neighbours
        if self.spins == 2:
            strengths = scipy.sparse.diags(model.spin_orbit).tocsr()[atoms]
            matrix = scipy.sparse.kron(matrix, scipy.sparse.eye(2), "csr") + scipy.sparse.kron(
                strengths, scipy.sparse.csr_matrix(np.pad(_SPIN_ORBIT, (2, 12))), "csr"
            )
        return matrix

    def _fields(self) -> tuple[Complexes, Reals, Reals]:
        """On each tile: the cation's hops [orbital, bond, orbital], both atoms' levels and λ."""
        couplings = self.model.couplings
        hops = couplings[::2, :, :4] * self._phases[::2, None, :4, None]
        levels = couplings[:, :, 4].diagonal(axis1=1, axis2=2).reshape(-1, 2 * ORBITALS)
        return hops, levels, self.model.spin_orbit.reshape(-1, 2)

    @property
    def _tiling(self) -> Tiling:
        assert self.model.cell.tiling
        return self.model.cell.tiling

    @cached_property
    def _means(self) -> list[Complexes]:
        return [field.mean(axis=0, keepdims=True) for field in self._fields()]

    @cached_property
    def _spectra(self) -> list[Complexes]:
        """The blocks of H in single precision, which is ample to steer a solver."""
        scale = self._tiling.size**-0.5
        return [scale * self.from_native(field.astype(np.complex64)) for field in self._fields()]

    def between(self, left: Integers, right: Integers) -> Complexes:
        """The blocks between pairs of different folds, from the Fourier components of
        the disorder.
        """
        shifts = self._tiling.difference(left, right), self._tiling.difference(right, left)
        return self._blocks(self._spectra, left, right, *shifts)

    def within(self, folds: Integers) -> Complexes:
        """The block of each fold, from the mean couplings."""
        return self._blocks(self._means, folds, folds, 0 * folds, 0 * folds)

    def _blocks(
        self,
        spectra: list[Complexes],
        left: Integers,
        right: Integers,
        forth: Integers,
        back: Integers,
    ) -> Complexes:
        hops, levels, strengths = spectra

        def to_anions(shifts: Integers, folds: Integers) -> Complexes:
            phases = np.exp(2j * np.pi * self._tiling.turns[folds] @ STEPS.T)
            return (phases[:, None, None] @ hops[shifts])[:, :, 0]

        plain = levels[forth, None] * np.eye(2 * ORBITALS, dtype=complex)
        plain[:, :ORBITALS, ORBITALS:] = to_anions(forth, right)
        plain[:, ORBITALS:, :ORBITALS] = adjoint(to_anions(back, left))
        if self.spins == 1:
            return plain
        blocks = np.zeros((len(plain), 4 * ORBITALS, 4 * ORBITALS), np.complex128)
        blocks[:, ::2, ::2] = blocks[:, 1::2, 1::2] = plain
        for site, first in enumerate((2, 2 + 2 * ORBITALS)):
            blocks[:, first : first + 6, first : first + 6] += (
                strengths[forth, site, None, None] * _SPIN_ORBIT
            )
        return blocks

    def along_z(self, columns: Complexes, points: int) -> Reals:
        """The density of whole vectors, with each atom drawn as a Gaussian whose σ is a/8."""
        cell = self.model.cell
        native = self.to_native(columns)
        weights = (np.abs(native) ** 2).reshape(cell.atoms, self.size // cell.atoms, -1).sum(axis=1)
        width = cell.lattice_constant / 8 / cell.period * points
        heights = cell.fractions[:, 2:] * points
        near = np.round(heights) + np.arange(-int(5 * width), int(5 * width) + 1)
        shapes = np.exp(-(((near - heights) / width) ** 2) / 2)
        shapes *= points / shapes.sum(axis=1, keepdims=True)
        layout = (
            shapes.ravel(),
            near.astype(int).ravel() % points,
            np.arange(cell.atoms + 1) * near.shape[1],
        )
        return (scipy.sparse.csc_matrix(layout, (points, cell.atoms)) @ weights).T
