"""The Wannier-Stark ladder of a period in a uniform field.

The field is added in the basis of the minibands that the period has without it. Those do not depend
on where the period is cut. The cell holds several periods, and the states of its middle one are
kept, so none feels the jump of the potential at the cell's ends.
"""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Reals, overlap
from pepm.hamiltonian.potentials import EV_PER_ANGSTROM
from pepm.intersubband.minibands import Minibands
from pepm.intersubband.subbands import ConfinedSubbands, products_on_nodes
from pepm.structure.stack import Stack

NEGLIGIBLE = 1e-7  # two periods whose states overlap less than this exchange no electrons


@dataclass(frozen=True)
class Ladder:
    """The states whose centres lie in one period. The potential is 0 in the middle of that."""

    subbands: ConfinedSubbands
    at_the_ends: float  # the most weight that any has in the outer half periods of the cell


def stark_ladder(bands: Minibands, stack: Stack, field_kv_per_cm: float, highest: float) -> Ladder:
    """The ladder of the states of Γ that, but for the field, lie below the `highest` energy."""
    periods, grid, _, count = bands.parts.shape
    slope = EV_PER_ANGSTROM * field_kv_per_cm
    # The cell's points, as [period, z], in periods from the start of the middle one.
    places = (np.arange(periods) - periods // 2)[:, None] + np.arange(grid) / grid
    phases = np.exp(2j * np.pi / periods * bands.orders[:, None, None] * places)
    middle = stack.boundaries[[0, -1]].mean()
    position = _position(bands.parts, phases, stack.period * places - middle)
    energies, mixtures = np.linalg.eigh(np.diag(bands.energies.ravel()) + slope * position)

    weights = np.abs(mixtures) ** 2
    centres = (mixtures.conj() * (position @ mixtures)).sum(axis=0).real
    is_own = (centres >= -stack.period / 2) & (centres < stack.period / 2)
    is_kept = is_own & (energies - slope * centres < highest)
    is_kept &= bands.in_gamma.ravel() @ weights > 0.5
    kept = mixtures[:, is_kept].reshape(periods, count, -1).astype(np.complex64)

    periodic = np.einsum("kzcb,kbs->kzcs", bands.parts, kept, optimize=True)
    scaled = (phases / np.sqrt(periods * grid)).astype(np.complex64)
    states = np.einsum("kpz,kzcs->pzcs", scaled, periodic, optimize=True)
    states = states.reshape(periods * grid, *states.shape[2:])
    nodes = periods * stack.monolayers
    by_shift = {0: products_on_nodes(states, states, nodes)}
    for shift in range(1, periods // 2 + 1):
        onward = products_on_nodes(states, np.roll(states, shift * grid, axis=0), nodes)
        if shift > 1 and (np.abs(onward).sum(axis=-1) ** 2).max(initial=0) < NEGLIGIBLE:
            break
        by_shift[shift] = onward
        by_shift[-shift] = np.roll(onward, -shift * stack.monolayers, axis=-1).conj().swapaxes(0, 1)
    subbands = ConfinedSubbands(
        energies=energies[is_kept],
        masses=1 / (np.tile(bands.inverse_masses, periods) @ weights[:, is_kept]),
        first_node=-(periods // 2) * stack.monolayers,
        step=stack.period / stack.monolayers,
        nodes_in_a_period=stack.monolayers,
        products=np.array([by_shift[shift] for shift in sorted(by_shift)]),
        drop=slope * stack.period,
    )
    half = stack.monolayers // 2 + 1
    outer = subbands.densities[:, :half].sum(axis=1) + subbands.densities[:, -half:].sum(axis=1)
    return Ladder(subbands, float(outer.max(initial=0)))


def _position(parts: Complexes, phases: Complexes, z: Reals) -> Complexes:
    """The matrix of z over the cell, between the states (k_z, band)."""
    periods, grid, _, count = parts.shape
    matrix = np.zeros((periods, count, periods, count), np.complex128)
    for row, column in zip(*np.triu_indices(periods), strict=True):
        weights = (phases[row].conj() * z * phases[column]).mean(axis=0) / grid
        block = np.tensordot(weights, overlap(parts[row], parts[column]), 1)
        matrix[row, :, column] = block
        matrix[column, :, row] = block.conj().T
    return matrix.reshape(periods * count, -1)
