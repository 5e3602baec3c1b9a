"""The band parameters of one bulk crystal, as functions of the correction's amplitudes.

H is linear in the amplitudes, so a few small matrices hold it for any of them. Each band parameter
is a sum of levels, and so has its derivatives from Hellmann and Feynman's theorem.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from pepm.arrays import Complexes, Reals
from pepm.hamiltonian.choice import AnyModel, model_of, strained_model
from pepm.hamiltonian.correction import POWERS, amplitude_scale, local_shape, projector_shapes
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.projectors import projector_factors
from pepm.hamiltonian.stack_model import StackHamiltonian, StackModel
from pepm.materials.material import Material
from pepm.materials.orbitals import ORBITALS, SHELLS
from pepm.structure.stack import VALENCE_BANDS
from pepm.structure.strain import crystal
from pepm.structure.valleys import DELTA_VALLEY
from pepm.units import RYDBERG_EV, reciprocal_unit

STEP = 2e-4  # in k, for masses, in 2π/a
STRAIN = 1e-5  # along z, for deformation potentials
SOFTENING_EV = 1.0  # keeps 1/(E_n − E_m) finite between levels that nearly coincide
GAMMA = np.zeros(3)
L = np.full(3, 0.5)


def shape_count(physics: Physics) -> int:
    """How many amplitudes an atom has, with that of spin-orbit."""
    if physics.is_tight_binding:
        return len(SHELLS) + 1
    return len(POWERS) + len(projector_shapes(physics.parameters)) + 1


@dataclass(frozen=True)
class Levels:
    """The lowest levels at one k, a Kramers pair counting once."""

    values: Reals  # [level, its energy and then its derivative by each amplitude]
    on_cation: Reals  # |ψ|² at the cation, which is 0 unless the level is s-like there


class LinearHamiltonian:
    """H of a bulk crystal at one k and strain, for any amplitudes."""

    def __init__(self, model: AnyModel, k: Reals, held_k: Reals, dilation: float = 0) -> None:
        hamiltonian = model.at(k, held_k)
        self._spins = model.physics.spins
        self._orders = np.array([1, dilation])  # what multiplies A, and B
        self._plain = hamiltonian.whole().rows(slice(None))
        # `_shapes` is [site, shape, row, column] without spin; `_cation` gives ψ at the cation.
        if isinstance(hamiltonian, StackHamiltonian):
            self._shapes = _plane_wave_shapes(hamiltonian)
            self._cation = np.ones(self._shapes.shape[-1])
            self._spin_orbit = _spin_orbit_part(hamiltonian)
        else:
            self._shapes = _orbital_shapes()
            self._cation = np.eye(2 * ORBITALS)[0]
            spinless = model_of(model.stack, replace(model.physics, spin_orbit=False))
            without = spinless.at(k).whole().rows(slice(None))
            self._spin_orbit = self._plain - np.kron(without, np.eye(self._spins))

    def levels(self, amplitudes: Reals, bands: slice) -> Levels:
        """These bands, for amplitudes [site, A or B, shape]. Both sites share one of spin-orbit."""
        spins = self._spins
        strengths = self._orders @ amplitudes
        matrix = self._plain + strengths[:, -1].mean() * self._spin_orbit
        change = np.tensordot(strengths[:, :-1], self._shapes, 2)
        for spin in range(spins):
            matrix[spin::spins, spin::spins] += change
        wanted = spins * bands.start, spins * bands.stop - 1
        energies, vectors = scipy.linalg.eigh(matrix, subset_by_index=wanted, check_finite=False)

        columns = vectors.reshape(len(change), -1)  # [row, spin and state]
        images = self._shapes.reshape(-1, len(change)) @ columns
        by_shape = (images.reshape(2, -1, *columns.shape) * columns.conj()).real.sum(axis=2)
        by_shape = by_shape.reshape(2, -1, spins, len(energies)).sum(axis=2)
        by_spin_orbit = (vectors.conj() * (self._spin_orbit @ vectors)).real.sum(axis=0)
        slopes = np.concatenate([by_shape, np.tile(by_spin_orbit / 2, (2, 1, 1))], axis=1)
        slopes = slopes[:, None] * self._orders[:, None, None]
        values = np.column_stack([energies, slopes.reshape(-1, len(energies)).T])
        on_cation = (np.abs(self._cation @ columns) ** 2).reshape(spins, -1).sum(axis=0)
        return Levels(
            values.reshape(-1, spins, values.shape[1]).mean(axis=1),
            on_cation.reshape(-1, spins).sum(axis=1),
        )

    def state_changes(self, bands: list[int]) -> Complexes:
        """How the states of these bands change with each amplitude, to first order.

        That is ⟨m|δH|n⟩/(E_n − E_m), as [site, shape, m, n]. It leaves out spin-orbit's amplitude.
        """
        energies, vectors = scipy.linalg.eigh(self._plain, check_finite=False)
        own = (self._spins * np.array(bands)[:, None] + np.arange(self._spins)).ravel()
        columns = vectors[:, own].reshape(self._shapes.shape[-1], -1)  # [row, spin and state]
        images = (self._shapes @ columns).reshape(2, -1, len(energies), len(own))
        distances = energies[own] - energies[:, None]
        return vectors.conj().T @ images * distances / (distances**2 + SOFTENING_EV**2)


def _plane_wave_shapes(hamiltonian: StackHamiltonian) -> Complexes:
    model = hamiltonian.model
    basis = hamiltonian.basis
    waves = basis.wave_vectors * model.unit
    stack = model.stack
    squares = (waves**2).sum(axis=1)
    q = np.sqrt(np.abs(squares[:, None] + squares - 2 * waves @ waves.T))
    shapes = [local_shape(power, q) for power in POWERS]
    for letter, radius in projector_shapes(model.physics.parameters):
        projectors = projector_factors(letter, radius, waves, 0).projectors
        shapes.append(projectors @ projectors.T)
    phases = np.exp(
        -2j * np.pi / stack.lattice_constant * stack.positions @ basis.lattice_vectors.T
    )
    if model.sphere.taper_from:
        phases *= model.sphere.weights(basis.wave_vectors, GAMMA)
    structure_factors = amplitude_scale(stack) * phases[:, :, None] * phases[:, None].conj()
    return structure_factors[:, None] * np.array(shapes)


def _spin_orbit_part(hamiltonian: StackHamiltonian) -> Any:
    """The matrix of the terms that act on the spin, which is 0 without them."""
    waves = np.arange(hamiltonian.basis.size)
    matrix = np.zeros((hamiltonian.size, hamiltonian.size), np.complex128)
    for term in hamiltonian.terms:
        if term.acts_on_spin:
            matrix += term.elements(waves, waves).reshape(matrix.shape)
    return matrix


def _orbital_shapes() -> Complexes:
    """One Rydberg on each shell of each atom."""
    shell_of = np.arange(len(SHELLS)).repeat([2 * momentum + 1 for momentum in SHELLS.values()])
    on_shell = shell_of == np.arange(len(SHELLS))[:, None]
    diagonals = np.array([np.kron(site, on_shell) for site in np.eye(2)])
    return RYDBERG_EV * diagonals[..., None] * np.eye(2 * ORBITALS, dtype=complex)


class BulkCrystal:
    """One unstrained virtual crystal. `physics` must have no correction of its own.

    Where the set's form factors are curves, deformation potentials are measured as well as the band
    edges; and so are masses, unless `with_masses` is false.
    """

    def __init__(self, material: Material, physics: Physics, with_masses: bool = True) -> None:
        stack = crystal(material, physics.parameters)
        model = model_of(stack, physics)
        x = DELTA_VALLEY if material.is_diamond else 1.0
        x_z = np.array([0, 0, x])
        x_x = np.array([x, 0, 0])
        self.is_diamond = material.is_diamond
        self._has_spin_orbit = physics.spin_orbit
        self._free_electron = RYDBERG_EV * (STEP * reciprocal_unit(stack.lattice_constant)) ** 2
        self._at = {
            name: LinearHamiltonian(model, k, k) for name, k in (("Γ", GAMMA), ("X", x_z), ("L", L))
        }
        self._none = np.zeros((2, 2, shape_count(physics)))
        self._strained: dict[str, LinearHamiltonian] = {}
        compounds = [physics.parameters.materials[name] for name in material.compounds]
        if any(each.tight_binding or each.on_shells_only for each in compounds):
            return
        if with_masses:
            self._at["001"] = LinearHamiltonian(model, np.array([0, 0, STEP]), GAMMA)
            self._at["111"] = LinearHamiltonian(model, np.full(3, STEP / 3**0.5), GAMMA)
        strained: StackModel = strained_model(material, physics, 0, STRAIN)
        points = {"Γ": GAMMA} | ({"X(z)": x_z, "X(x)": x_x, "L": L} if self.is_diamond else {})
        for name, k in points.items():
            k = k / [1, 1, 1 + STRAIN]
            self._strained[name] = LinearHamiltonian(strained, k, k, STRAIN)

    @cached_property
    def distortion(self) -> Reals:
        """The matrix M for which a·M·a is the mean ‖δψ‖² of the band-edge states at Γ.

        `a` is the flattened amplitudes. The states are the three p-like valence bands and the
        s-like conduction band.
        """
        at_gamma = self._at["Γ"]
        is_s_like = at_gamma.levels(self._none, slice(1, 10)).on_cation > 1e-6
        bands = [*np.flatnonzero(~is_s_like)[:3], is_s_like.argmax()]
        changes = at_gamma.state_changes([1 + int(band) for band in bands])
        rows = np.zeros((*self._none.shape, changes[0, 0].size), np.complex128)
        rows[:, 0, :-1] = changes.reshape(2, -1, rows.shape[-1])
        rows = rows.reshape(self._none.size, -1)
        return (rows @ rows.conj().T).real / changes.shape[-1]

    def measure(self, amplitudes: Reals) -> dict[str, Reals]:
        """Each quantity, followed by its derivative by each amplitude.

        Levels are known by their symmetry, so all are smooth even where bands cross. `p_gap_ev` is
        that to the p-like conduction level at Γ. The two lowest at X are `x_anion_ev` and
        `x_cation_ev`, by the atom at which each is s-like. Masses are given as m₀/m*.
        `s_crowding` is exp(−d/eV), where the next s-like level lies d above the gap's.
        """
        at_gamma = self._at["Γ"].levels(amplitudes, slice(1, 10))  # above the deepest band
        is_s_like = at_gamma.on_cation > 1e-6
        s_like = int(is_s_like.argmax())
        electron = at_gamma.values[s_like]
        p_like = at_gamma.values[~is_s_like]
        holes = p_like[:3]
        top = holes[1:].mean(axis=0)
        at_x = self._at["X"].levels(amplitudes, slice(VALENCE_BANDS, VALENCE_BANDS + 2))
        at_l = _lowest_conduction(self._at["L"], amplitudes)
        found = {
            "valence_top_ev": top,
            "gap_ev": electron - top,
            "p_gap_ev": p_like[3] - top,
            "x_gap_ev": at_x.values[0] - top,
            "l_gap_ev": at_l - top,
        }
        found["s_crowding"] = _crowding(at_gamma.values[is_s_like])
        if self._has_spin_orbit:
            found["delta_so_ev"] = top - holes[0]
        if not self.is_diamond:
            found["x_anion_ev"], found["x_cation_ev"] = at_x.values[at_x.on_cation.argsort()] - top
        if "001" in self._at:
            found |= self._masses(amplitudes, s_like, electron, top)
        if self._strained:
            found |= self._deformation(amplitudes, s_like, electron, top, at_x.values[0], at_l)
        return found

    def _masses(
        self, amplitudes: Reals, s_like: int, electron: Reals, top: Reals
    ) -> dict[str, Reals]:
        electron_001, holes_001 = _at_gamma(self._at["001"], amplitudes, s_like)
        holes_111 = _at_gamma(self._at["111"], amplitudes, s_like)[1]
        rises = {
            "electron": electron_001 - electron,
            "heavy_001": top - holes_001[2],
            "light_001": top - holes_001[1 if self._has_spin_orbit else 0],
            "heavy_111": top - holes_111[2],
        }
        return {name: rise / self._free_electron for name, rise in rises.items()}

    def _deformation(
        self, amplitudes: Reals, s_like: int, electron: Reals, top: Reals, at_x: Reals, at_l: Reals
    ) -> dict[str, Reals]:
        """From a stretch along z, which splits the holes by b. That is always negative."""
        moved, holes = _at_gamma(self._strained["Γ"], amplitudes, s_like)
        split = holes[1:] if self._has_spin_orbit else holes
        top_shift = split.mean(axis=0) - top
        shifts = {
            "a_gap_ev": moved - electron - top_shift,
            "a_valence_ev": top_shift,
            "b_ev": (split[0] - split[-1]) / len(split),
        }
        if self.is_diamond:
            x_z, x_x, moved_l = (
                _lowest_conduction(self._strained[name], amplitudes)
                for name in ("X(z)", "X(x)", "L")
            )
            shifts["xi_u_ev"] = x_z - x_x
            shifts["a_x_gap_ev"] = (x_z + 2 * x_x) / 3 - at_x - top_shift
            shifts["a_l_gap_ev"] = moved_l - at_l - top_shift
        return {name: shift / STRAIN for name, shift in shifts.items()}


def _at_gamma(
    hamiltonian: LinearHamiltonian, amplitudes: Reals, s_like: int
) -> tuple[Reals, Reals]:
    """Near Γ: the s-like level, which has this number, and the three p-like valence levels."""
    values = hamiltonian.levels(amplitudes, slice(1, max(s_like + 2, 5))).values
    return values[s_like], np.delete(values, s_like, axis=0)[:3]


def _crowding(s_like: Reals) -> Reals:
    if len(s_like) < 2:
        return 0 * s_like[0]
    distance = s_like[1] - s_like[0]
    return np.exp(-distance[0]) * np.append(1, -distance[1:])


def _lowest_conduction(hamiltonian: LinearHamiltonian, amplitudes: Reals) -> Reals:
    return hamiltonian.levels(amplitudes, slice(VALENCE_BANDS, VALENCE_BANDS + 1)).values[0]
