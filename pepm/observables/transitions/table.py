"""The table of transitions between the levels at each k, from the matrix elements of the velocity.

f = 2 m₀ |⟨i|v|j⟩|² / (E_j − E_i),    |⟨i|r|j⟩| = |⟨i|ħv|j⟩| / (E_j − E_i)
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.observables.annotations import Counts, Energies, Large, Ratios, Units
from pepm.observables.polarisations import AXES
from pepm.states.partners import levels_in
from pepm.units import HC_EV_UM, KINETIC_EV_ANGSTROM2


@dataclass(frozen=True)
class Transitions:
    """A row for each pair of levels at one k, summed over final and averaged over initial partners.

    A level has the number of its state nearest the gap: −1 for v1, and 1 for c1. The polarisations
    are [110] and [1-10], which are TE, and [001], TM.
    """

    k: Counts  # the number of each row's k-point
    levels: Counts  # [row, initial and final]
    partners: Counts  # likewise
    energy_ev: Energies
    wavelength_um: Annotated[Reals, Units("micrometre")]
    momentum_ev: Energies  # 2 m₀|v|², as [row, polarisation]
    oscillator_strength: Ratios  # likewise
    dipole: Annotated[Reals, Units("angstrom")]  # likewise
    # ⟨i|ħv|j⟩ as [k, axis, state, state].
    velocity: Annotated[Complexes, Units("eV angstrom"), Large]


def rows_at(energies: Reals, velocity: Complexes, filled: int, wanted: slice) -> Reals:
    """The transitions at one k between levels that have a `wanted` state, by rising energy.

    A row has the two levels, their numbers of partners, the energy, and three momenta.
    """
    firsts, sizes = levels_in(energies)
    squares = np.abs(np.tensordot(AXES, velocity, 1)) ** 2 / KINETIC_EV_ANGSTROM2
    sums = np.add.reduceat(np.add.reduceat(squares, firsts, 1), firsts, 2)
    numbers = np.where(
        firsts < filled, np.minimum(firsts + sizes - filled, 0) - 1, firsts - filled + 1
    )
    kept = np.flatnonzero((firsts + sizes > wanted.start) & (firsts < wanted.stop))
    i, j = (kept[each] for each in np.triu_indices(len(kept), 1))
    gaps = energies[firsts[j]] - energies[firsts[i]]
    rows = np.column_stack(
        [numbers[i], numbers[j], sizes[i], sizes[j], gaps, *sums[:, i, j] / sizes[i]]
    )
    return rows[np.argsort(gaps, kind="stable")]


def transition_table(rows: list[Reals], velocity: Complexes) -> Transitions:
    """The table of all k-points, from each one's `rows_at`."""
    table = np.vstack(rows)
    energy = table[:, 4]
    momentum = table[:, 5:]
    return Transitions(
        k=np.arange(len(rows)).repeat([len(each) for each in rows]),
        levels=table[:, :2].astype(int),
        partners=table[:, 2:4].astype(int),
        energy_ev=energy,
        wavelength_um=HC_EV_UM / energy,
        momentum_ev=momentum,
        oscillator_strength=momentum / energy[:, None],
        dipole=np.sqrt(KINETIC_EV_ANGSTROM2 * momentum) / energy[:, None],
        velocity=velocity,
    )
