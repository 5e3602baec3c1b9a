"""The table of transitions between the levels at each k."""

from dataclasses import dataclass

import numpy as np

from pepm.analysis.dielectric import AXES
from pepm.analysis.partners import levels_in
from pepm.arrays import Complexes, Integers, Reals
from pepm.units import HC_EV_UM, KINETIC_EV_ANGSTROM2


@dataclass(frozen=True)
class Transitions:
    """A row for each pair of levels at one k, summed over final and averaged over initial partners.

    A level has the number of its state nearest the gap: −1 for v1, and 1 for c1. The polarisations
    are [110], [1-10] (both TE) and [001] (TM).
    """

    k: Integers
    levels: Integers  # [row, initial and final]
    partners: Integers  # likewise
    energy_ev: Reals
    wavelength_um: Reals
    momentum_ev: Reals  # 2 m₀|v|², as [row, polarisation]
    oscillator_strength: Reals  # that over the energy
    dipole: Reals  # |ħv| over the energy, in Å
    velocity: Complexes  # ⟨i|ħv|j⟩ in eV Å, as [k, axis, state, state]


def rows_at(energies: Reals, velocity: Complexes, filled: int, wanted: slice) -> Reals:
    """Two levels, their partners, the energy and three momenta; for levels with a wanted state."""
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
    table = np.vstack(rows)
    energy, momentum = table[:, 4], table[:, 5:]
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
