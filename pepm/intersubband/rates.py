"""The rates of scattering between subbands, by Fermi's golden rule.

An electron goes from k in subband i to k' = k + Q in subband j, at the rate

    W = (m_j/2ħK) ⟨S(Q)⟩,   K = ħ²/2m₀

where the mean is over the angle between k and k'. With ρ = ∫ψ_i* ψ_j dx dy, S is:

    LO phonons:  πe² ħω (1/ε∞ − 1/ε₀) (N or N + 1) ∬ρ(z) ρ*(z') exp(−Q|z − z'|)/Q
    roughness:   π Δ² Λ² exp(−Q²Λ²/4) Σ δU² |ρ|², over the interfaces
    alloys:      (a³/4) ∫ x (1 − x) ΔV² |ρ|²

Each rate is the mean over a Boltzmann distribution in subband i.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from pepm.arrays import Numbers, Reals
from pepm.intersubband.subbands import ConfinedSubbands
from pepm.units import COULOMB_EV_ANGSTROM, HBAR_EV_PS, KINETIC_EV_ANGSTROM2

# Kinetic energies in kT. Squares put more of them near the threshold.
_ROOTS, _SHARES = np.polynomial.legendre.leggauss(16)
_ROOTS = 1.8 * (_ROOTS + 1)
KINETIC_KT = _ROOTS**2
KINETIC_WEIGHTS = _SHARES * _ROOTS * np.exp(-KINETIC_KT)
KINETIC_WEIGHTS /= KINETIC_WEIGHTS.sum()
# Likewise for the angles, since small Q count most.
_HALVES, _ANGLE_SHARES = np.polynomial.legendre.leggauss(20)
_ANGLES = np.pi * ((_HALVES + 1) / 2) ** 2
_ANGLE_WEIGHTS = _ANGLE_SHARES * (_HALVES + 1) / 2
_WAVE_NUMBERS = np.geomspace(1e-4, 1, 120)  # 1/Å; the phonons' form factors are tabulated on these


@dataclass(frozen=True, kw_only=True)
class Scatterers:
    """What one period of a stack scatters its electrons with."""

    phonon: float  # eV
    polarity: float  # 1/ε∞ − 1/ε₀
    lattice_thermal: float  # kT in eV
    electron_thermal: float
    interfaces: Reals  # their z, in Å
    offsets: Reals  # the step of the conduction edge at each, in eV
    roughness_height: float  # Å
    roughness_length: float
    alloy: Reals  # (a³/4) x (1 − x) ΔV² on each node, in eV² Å³


@dataclass(frozen=True)
class Rates:
    """From subband i to subband j in 1/ps, as [shift, i, j]. Those within one subband are 0."""

    emission: Reals  # of a phonon
    absorption: Reals
    roughness: Reals
    alloy: Reals

    @property
    def total(self) -> Reals:
        """By all mechanisms."""
        return self.emission + self.absorption + self.roughness + self.alloy

    @property
    def out_of_each(self) -> Reals:
        """The inverse lifetime of each subband."""
        return self.total.sum(axis=(0, 2))

    @property
    def lifetimes(self) -> Reals:
        """Each subband's in ps. That of a cold ground state is infinite."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self.out_of_each


def scattering_rates(subbands: ConfinedSubbands, scatterers: Scatterers) -> Rates:
    """The rates of every mechanism."""
    falls = subbands.falls
    is_between = np.ones(falls.shape)
    is_between[len(falls) // 2] -= np.eye(falls.shape[1])

    def rate(gained: float, strength: Callable[[Reals], Reals]) -> Reals:
        masses = subbands.masses[:, None], subbands.masses
        return is_between * _thermal_mean(
            falls + gained, masses, scatterers.electron_thermal, strength
        )

    form_factor = _form_factor(subbands)
    coupling = np.pi * COULOMB_EV_ANGSTROM * scatterers.phonon * scatterers.polarity
    boltzmann = np.exp(-scatterers.phonon / scatterers.lattice_thermal)
    phonons = boltzmann / (1 - boltzmann)

    at_interfaces = _steps_times(subbands, scatterers, subbands.products)
    steps = (np.abs(at_interfaces) ** 2).sum(axis=-1)[..., None, None]
    variances = scatterers.alloy[subbands.nodes % subbands.nodes_in_a_period]
    disorder = (np.abs(subbands.products) ** 2 @ variances / subbands.step)[..., None, None]
    return Rates(
        emission=coupling * (phonons + 1) * rate(-scatterers.phonon, lambda q: form_factor(q) / q),
        absorption=coupling * phonons * rate(scatterers.phonon, lambda q: form_factor(q) / q),
        roughness=rate(0, lambda q: steps * _hills(q, scatterers)),
        alloy=rate(0, lambda q: disorder + 0 * q),
    )


def roughness_widths(subbands: ConfinedSubbands, scatterers: Scatterers) -> Reals:
    """The full width in eV that scattering within two subbands gives their line, as [shift, i, j].

    It comes from what the interfaces do to one of them and not to the other (Unuma et al., J. Appl.
    Phys. 93, 1586, 2003).
    """
    own = _steps_times(subbands, scatterers, subbands.densities)
    count = len(scatterers.interfaces)
    moved = np.array([np.roll(own, count * shift, axis=1) for shift in subbands.shifts])
    steps = ((own[:, None] - moved[:, None]) ** 2).sum(axis=-1)[..., None, None]
    mass = (subbands.masses[:, None] + subbands.masses) / 2
    return HBAR_EV_PS * _thermal_mean(
        0 * subbands.falls,
        (mass, mass),
        scatterers.electron_thermal,
        lambda q: steps * _hills(q, scatterers),
    )


def _thermal_mean(
    released: Reals, masses: tuple[Reals, Reals], thermal: float, strength: Callable[[Reals], Reals]
) -> Reals:
    """The mean W in 1/ps, where the kinetic energy grows by `released` [shift, i, j].

    `strength` gives S in eV² Å² for Q [shift, i, j, kinetic energy, angle].
    """
    threshold = (-released).clip(0)
    before = threshold[..., None] + thermal * KINETIC_KT
    k, onward = (
        np.sqrt(mass[..., None] * energy / KINETIC_EV_ANGSTROM2)[..., None]
        for mass, energy in zip(masses, (before, before + released[..., None]), strict=True)
    )
    changes = np.sqrt((k - onward) ** 2 + 4 * k * onward * np.sin(_ANGLES / 2) ** 2)
    mean = strength(changes) @ _ANGLE_WEIGHTS @ KINETIC_WEIGHTS
    return masses[1] / (2 * HBAR_EV_PS * KINETIC_EV_ANGSTROM2) * np.exp(-threshold / thermal) * mean


def _form_factor(subbands: ConfinedSubbands) -> Callable[[Reals], Reals]:
    """The function that gives ∬ρρ* exp(−Q|z − z'|) for Q [shift, i, j, ...]."""
    nodes = len(subbands.nodes)
    spectra = scipy.fft.fft(subbands.products.astype(np.complex128), 2 * nodes)
    correlations = scipy.fft.ifft(np.abs(spectra) ** 2).real[..., :nodes]
    correlations[..., 1:] *= 2
    table = correlations @ np.exp(-np.outer(subbands.step * np.arange(nodes), _WAVE_NUMBERS))
    logs = np.log(np.maximum(table, 1e-30))[..., None, :]

    def at(q: Reals) -> Reals:
        places = np.interp(np.log(q), np.log(_WAVE_NUMBERS), np.arange(len(_WAVE_NUMBERS)))
        below = places.astype(int).clip(max=len(_WAVE_NUMBERS) - 2)
        low, high = (np.take_along_axis(logs, below + n, axis=-1) for n in (0, 1))
        return np.exp(low + (places - below) * (high - low))

    return at


def _steps_times(subbands: ConfinedSubbands, scatterers: Scatterers, on_nodes: Numbers) -> Numbers:
    """δU ρ at each interface of each period, in eV/Å, from weights [..., node]."""
    count = len(subbands.nodes)
    periods = count // subbands.nodes_in_a_period
    starts = subbands.nodes_in_a_period * (np.arange(periods) - periods // 2)
    places = (starts[:, None] + scatterers.interfaces / subbands.step).ravel() - subbands.first_node
    below = np.floor(places).astype(int)
    low, high = (on_nodes[..., (below + n) % count] for n in (0, 1))
    offsets = np.tile(scatterers.offsets, periods)
    return (low + (places - below) * (high - low)) * offsets / subbands.step


def _hills(q: Reals, scatterers: Scatterers) -> Reals:
    """The power spectrum of an interface's height, in Å⁴."""
    length = scatterers.roughness_length
    return np.pi * (scatterers.roughness_height * length) ** 2 * np.exp(-((q * length / 2) ** 2))
