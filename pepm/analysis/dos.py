"""Densities of states: whole, for each layer, and joint."""

from dataclasses import dataclass

import numpy as np

from pepm.analysis.bands import Bands, Reach
from pepm.analysis.binning import Binning, centres_of
from pepm.analysis.density import plane_averaged_density, weights_between
from pepm.arrays import Complexes, Reals
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.parallel.communicator import Communicator
from pepm.structure.mesh import Mesh
from pepm.structure.symmetry import Symmetry


@dataclass(frozen=True)
class DensityOfStates:
    """For each cell, with both spins. Each value is the mean over one step of energy."""

    energy_ev: Reals
    states_per_ev: Reals
    layers_per_ev: Reals  # [energy, layer]
    joint_energy_ev: Reals
    joint_per_ev: Reals  # pairs of a valence and a conduction state at one k


def layer_shares(hamiltonian: AnyHamiltonian, vectors: Complexes, group: Symmetry) -> Reals:
    """As [state, layer], averaged over the star of k, some of which turns the stack over."""
    stack = hamiltonian.model.stack
    if len(stack.layers) == 1:
        return np.ones((vectors.shape[1], 1))
    density = plane_averaged_density(hamiltonian, vectors)
    moves = np.column_stack([group.rotations[:, 2, 2].round(), group.translations[:, 2].round(12)])
    moves, counts = np.unique(moves, axis=0, return_counts=True)
    shares = [
        sign
        * weights_between(density, stack.period, sign * stack.boundaries + shift * stack.period)
        for sign, shift in moves
    ]
    return np.average(shares, axis=0, weights=counts)


def density_of_states(
    mesh: Mesh, bands: Bands, shares: Reals, reach: Reach, binning: Binning, comm: Communicator
) -> DensityOfStates:
    """`shares` is the number of each state's electrons in each layer, as [k, state, layer]."""
    margin = binning.margin
    low = max(bands.top - reach.below, bands.energies.min() - margin)
    high = bands.bottom + reach.above
    edges = binning.edges(min(low, high) - margin, max(low, high) + margin)
    layers = binning.summed(mesh, bands.energies, shares, edges, comm)
    energy = centres_of(edges)
    shown = (energy > low - binning.step) & (energy < high + binning.step)

    gaps = bands.conduction[:, :, None] - bands.valence[:, None]
    edges = binning.edges(0, max(reach.photon, 0) + margin)
    # Two Kramers pairs make four pairs of states, which count as the two that keep their spin.
    electrons = shares.sum(axis=2)
    each = electrons[:, bands.filled :, None] * electrons[:, None, : bands.filled] / 2
    gaps, each = gaps[:, (near := gaps.min(axis=0) < edges[-1])], each[:, near, None]
    joint, photon = binning.summed(mesh, gaps, each, edges, comm)[:, 0], centres_of(edges)
    within = photon < reach.photon + binning.step
    return DensityOfStates(
        energy[shown], layers[shown].sum(axis=1), layers[shown], photon[within], joint[within]
    )
