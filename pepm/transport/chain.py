"""The scattering matrix of a stack between two leads, by recursive Green's functions.

The monolayers are grouped into blocks, each of which couples to its two neighbours only. One sweep
over them gives the reaction matrix R = W† (K + Re Σ)⁻¹ W, and also counts the states below E.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dsysv

from pepm.arrays import Complexes, Reals
from pepm.transport.hoppings import Hoppings, at_energy
from pepm.transport.lead import Channels, Lead

LEAD_MONOLAYER = 5  # counted from each end of the cell; the leads have its hoppings


@dataclass(frozen=True, eq=False)
class Passage:
    """What becomes of the waves of one energy. The channels of the first lead come first."""

    probabilities: Reals  # [incoming, outgoing]; NaN if one lead has no channel
    incoming: Reals  # the phase of each channel across one monolayer
    outgoing: Reals
    first_channels: int
    # The states below this energy, up to a constant. By Friedel's rule, this is the phase of
    # det(K + Σ). It rises by 1 through each resonance, however narrow that is.
    states: float

    @property
    def forward(self) -> Reals:
        """The probabilities from each channel of the first lead to each of the second."""
        return self.probabilities[: self.first_channels, self.first_channels :]

    @property
    def backward(self) -> Reals:
        """Those from the second lead to the first."""
        return self.probabilities[self.first_channels :, : self.first_channels]

    @property
    def is_open(self) -> bool:
        """Whether both leads have a channel."""
        return 0 < self.first_channels < len(self.incoming)

    @property
    def lost_current(self) -> float:
        """The most by which the probabilities of any incoming wave fail to add up to 1."""
        return float(np.abs(self.probabilities.sum(axis=1) - 1).max()) if self.is_open else 0.0


def leads_of(hoppings: Hoppings) -> tuple[Lead, Lead]:
    """The two leads that continue a cell."""
    return (
        Lead(hoppings.centred_on(LEAD_MONOLAYER), -1),
        Lead(hoppings.centred_on(-1 - LEAD_MONOLAYER), 1),
    )


class OpenChain:
    """A cell's hoppings between its leads, in a `potential` V(z) that is flat in the leads."""

    def __init__(
        self, hoppings: Hoppings, leads: tuple[Lead, Lead], potential: Callable[[Reals], Reals]
    ) -> None:
        self._centre = hoppings.centre
        self._leads = leads
        powers, monolayers, _, width, _ = hoppings.matrices.shape
        reach = hoppings.reach
        ends = LEAD_MONOLAYER, monolayers - 1 - LEAD_MONOLAYER
        on_atoms = potential(hoppings.heights)
        self._lead_potentials = on_atoms[ends, 0].tolist()

        blocks = -(-(ends[1] - ends[0] + 1) // reach) + 1
        first = ends[0] - reach // 2 + np.arange(blocks * reach)
        # Each block's rows, on its own columns and those of the next. LAPACK reads only the upper
        # triangle of a block, so the hoppings backwards are left out.
        self._rows = np.zeros((powers, blocks, reach, width, 2 * reach, width))
        for n in range(reach + 1):
            own = first.clip(ends[0] - n // 2, ends[1] - n // 2)
            mean = (on_atoms[own, :, None] + on_atoms[own + n, None]) / 2
            shifted = _shifted(hoppings.matrices[:, own, n], mean)
            for place in range(reach):
                self._rows[:, :, place, :, place + n] = shifted[:, place::reach]
        self._rows = self._rows.reshape(powers, blocks, reach * width, -1)

    def at(self, energy: float) -> Passage:
        """Solve for every incoming wave of this energy, in eV."""
        energy -= self._centre
        left, right = (
            lead.at(round(energy - potential, 13))
            for lead, potential in zip(self._leads, self._lead_potentials, strict=True)
        )
        count = left.count + right.count
        probabilities = np.full((count, count), np.nan)
        states = np.nan
        if left.count and right.count:
            reaction, negative = _sweep(at_energy(self._rows, energy), left, right)
            levels, turn = np.linalg.eigh(reaction)
            response = turn * (levels / (1 - 0.5j * levels)) @ turn.conj().T
            amplitudes = response @ _side_by_side(left.sources, right.sources)
            probabilities = np.abs(amplitudes - _side_by_side(left.direct, right.direct)).T ** 2
            states = negative + np.arctan(levels / 2).sum() / np.pi - left.phase - right.phase
        incoming = np.append(left.incoming, right.incoming)
        outgoing = np.append(left.outgoing, right.outgoing)
        return Passage(probabilities, incoming, outgoing, left.count, states)


def _shifted(polynomial: Reals, shift: Reals) -> Reals:
    """The coefficients of p(x − shift), by Horner's rule."""
    result = polynomial.copy()
    for lowest in range(len(result) - 1):
        for power in range(len(result) - 2, lowest - 1, -1):
            result[power] -= shift * result[power + 1]
    return result


def _side_by_side(first: Complexes, second: Complexes) -> Complexes:
    both = np.zeros((len(first) + len(second),) * 2, np.complex128)
    both[: len(first), : len(first)] = first
    both[len(first) :, len(first) :] = second
    return both


def _sweep(rows: Reals, left: Channels, right: Channels) -> tuple[Complexes, int]:
    """The reaction matrix, and the number of negative eigenvalues of K + Re Σ."""
    size = rows.shape[1]
    carried = np.pad(left.couplings, [(0, 0), (0, right.count)])
    reaction = np.zeros((carried.shape[1],) * 2, np.complex128)
    behind = left.shift
    negative = 0
    for number, row in enumerate(rows, 1):
        if number == len(rows):
            behind = behind + right.shift
            carried[:, left.count :] = right.couplings
        onward = row[:, size:]
        sides = np.hstack([onward, carried.view(float)])
        factors, pivots, solved, _ = dsysv(row[:, :size] + behind, sides, lwork=8 * size)
        # Sylvester's law. A pivot of two rows has one eigenvalue of each sign.
        negative += np.count_nonzero((pivots > 0) & (factors.diagonal() < 0))
        negative += np.count_nonzero(pivots < 0) // 2
        reaction += carried.conj().T @ solved[:, size:].copy().view(np.complex128)
        passed = -onward.T @ solved
        behind = passed[:, :size]
        carried = passed[:, size:].copy().view(np.complex128)
    return reaction, negative
