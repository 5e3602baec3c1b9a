"""The exciton lines and the absorption of a stack, from its pair bands."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.excitons.coulomb import MOST_L
from pepm.excitons.pairs import PairHamiltonian
from pepm.excitons.poles import Poles, poles_of
from pepm.excitons.stack_bands import StackPairs

MOST_PAIRS = 6  # of subbands, whose own excitons are sought
SETTLED_EV = 2e-5  # poles that lie this close are one line
LEAST_SHARE = 0.3  # of a pair's own exciton, in a resonance that is still a line
FAINTEST = 1e-3  # of the strongest line, for an excited state to be listed
SHALLOWEST = 0.08  # of the greatest binding; more shallow states are as large as the cell
FEWEST_STEPS, MOST_STEPS = 150, 1500


@dataclass(frozen=True)
class Line:
    """One exciton. Its strengths are Σ|ħv|² for each Å² of one period, in eV²."""

    energy: float
    edge: float  # of the pair of subbands that it is bound below
    electron: int  # those subbands, counted from 0
    hole: int
    strengths: Reals  # for each polarisation


class PairSpectrum:
    """The levels that light reaches along these `polarisations`, up to `span` above the gap."""

    def __init__(
        self,
        pairs: StackPairs,
        permittivity: float,
        polarisations: Reals,
        span: float,
        resolution: float,
    ) -> None:
        self._pairs = pairs
        self._hamiltonian = hamiltonian = PairHamiltonian(pairs.bands, permittivity)
        self._edges = pairs.edges.min(axis=0)
        self.gap = float(self._edges.min())
        light = self._light(polarisations)
        self._own = self._own_pairs(span, light)
        trials = [hamiltonian.lone_exciton(*pair) for pair in self._own]
        vectors = np.concatenate([hamiltonian.at_zero_distance(light), *trials], axis=-1)

        self._free_levels, states = np.linalg.eigh(hamiltonian.kinetic)
        free = vectors[..., : light.shape[-1]].reshape(*states.shape[:3], -1)
        self._free_weights = np.abs(states.conj().swapaxes(2, 3) @ free) ** 2
        width = np.ptp(self._free_levels)
        steps = int(np.clip(2.5 * np.sqrt(width * span) / resolution, FEWEST_STEPS, MOST_STEPS))
        poles = poles_of(hamiltonian.apply, vectors, steps, probes=light.shape[-1])
        self._of_light = poles[: light.shape[-1]]
        self._of_trials = poles[light.shape[-1] :]

    def _light(self, polarisations: Reals) -> Complexes:
        """The amplitudes [k_z, electron, hole, polarisation] for one spin of the hole.

        The rotation about z lets light in the plane make one spin of the electron, and light along
        z the other. So the sum over those spins has one term. √2 is for the hole's other spin.
        """
        return np.sqrt(2) * self._pairs.velocities.sum(axis=2) @ polarisations.T

    def _own_pairs(self, span: float, light: Complexes) -> list[tuple[int, int]]:
        """The lowest pair of subbands, the next bright ones, and the first with a light hole."""
        strengths = (np.abs(light) ** 2).sum(axis=3).max(axis=0)
        is_light = (np.abs(light[..., -1]) ** 2).max(axis=0) > strengths / 3
        is_bright = strengths > 0.02 * strengths.max()
        is_wanted = is_bright & (self._edges < self.gap + span)
        is_wanted[0, (is_bright & is_light)[0].argmax()] = True
        is_wanted[0, 0] = True
        pairs = sorted(zip(*np.nonzero(is_wanted), strict=True), key=self._edges.__getitem__)
        return [(int(electron), int(hole)) for electron, hole in pairs[:MOST_PAIRS]]

    def spacings(self, energies: Reals) -> Reals:
        """How far apart the rings and the k_z put the continuum's levels, at these energies."""
        bands = self._pairs.bands
        lowest = self._pairs.edges[:, 0, 0]
        height = lowest.argmin()
        on_rings = (
            bands.electrons[height, :, 0, 0] - bands.holes[height, :, 0, MOST_L, 0, MOST_L]
        ).real
        found = np.zeros(len(energies))
        for levels in (np.sort(on_rings), np.unique(lowest.round(7))):
            if len(levels) > 1:
                steps = np.interp(energies, levels, np.append(0, np.diff(levels)), right=0)
                found = np.maximum(found, steps)
        return found

    def lines(self) -> list[Line]:
        """Each pair's own exciton, and the excited states below the gap that light reaches."""
        own = filter(None, map(self._own_line, self._own, self._of_trials))
        # Of two pairs that claim one line, that with the greater share comes first and keeps it.
        found = [line for _, line in sorted(own, key=lambda each: -each[0])]
        lowest = np.inf
        for each in self._of_light + self._of_trials:
            lowest = min(
                lowest, each.energies[each.weights > 1e-9 * each.weights.sum()].min(initial=np.inf)
            )
        found.append(self._bound_line(lowest))
        limit = self.gap - SHALLOWEST * (self.gap - lowest)
        excited = [
            self._bound_line(energy)
            for each in self._of_light
            for energy in each.energies[
                (each.energies < limit) & (each.residuals < 10 * SETTLED_EV)
            ]
        ]
        strongest = max(line.strengths.max() for line in found + excited)
        found += [line for line in excited if line.strengths.max() > FAINTEST * strongest]
        lines: list[Line] = []
        for line in found:
            if all(abs(line.energy - other.energy) > 2 * SETTLED_EV for other in lines):
                lines.append(line)
        return sorted(lines, key=lambda line: line.energy)

    def _bound_line(self, energy: float) -> Line:
        """The line at this energy, as a state of the lowest pair."""
        strengths = np.array([each.within(energy, SETTLED_EV) for each in self._of_light])
        return Line(float(energy), self.gap, 0, 0, strengths)

    def _own_line(self, pair: tuple[int, int], poles: Poles) -> tuple[float, Line] | None:
        """The line that has most of a pair's lone exciton, and that share.

        Above the gap it is a resonance, and is spread over the nearest levels of the continuum.
        """
        energies = poles.energies
        neighbours = np.gradient(energies) if len(energies) > 1 else 0 * energies
        widths = np.maximum(self.spacings(energies), neighbours)
        widths = np.where(energies < self.gap, SETTLED_EV, 1.1 * widths)
        shares = np.array([poles.within(*each) for each in zip(energies, widths, strict=True)])
        best = int((shares * poles.weights).argmax())
        is_near = np.abs(energies - energies[best]) <= widths[best]
        energy = float(np.average(energies[is_near], weights=poles.weights[is_near]))
        if shares[best] < LEAST_SHARE or energy > self._edges[pair]:
            return None
        # The part of the lone exciton that lies here is the line, without the continuum beside it.
        strengths = np.abs(poles.crossed[is_near].sum(axis=0)) ** 2 / shares[best]
        return shares[best], Line(energy, float(self._edges[pair]), *pair, strengths)

    def strengths(self, energies: Reals, smearing: float) -> tuple[Reals, Reals]:
        """Σ|ħv|² δ(E − E_n)/E_n as [energy, polarisation], with the attraction and without it."""

        def smeared(levels: Reals, weights: Reals) -> Reals:
            is_near = (levels < 2 * energies[-1] - energies[0]) & (weights > 0)
            levels, weights = levels[is_near], weights[is_near]
            widths = np.hypot(smearing, 0.55 * self.spacings(levels))
            shapes = np.exp(-0.5 * ((energies[:, None] - levels) / widths) ** 2)
            return shapes @ (weights / levels / widths) / np.sqrt(2 * np.pi)

        free = self._free_weights.reshape(-1, len(self._of_light)).T
        return (
            np.column_stack([smeared(each.energies, each.weights) for each in self._of_light]),
            np.column_stack([smeared(self._free_levels.ravel(), each) for each in free]),
        )
