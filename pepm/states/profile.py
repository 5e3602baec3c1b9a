"""The band edges and the strain of each layer's bulk material."""

from functools import cache

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.choice import model_of
from pepm.hamiltonian.physics import Physics
from pepm.materials.material import Material
from pepm.structure.stack import VALENCE_BANDS, Stack
from pepm.structure.strain import bulk_in
from pepm.structure.valleys import DELTA_VALLEY


def band_edges(stack: Stack, material: Material, physics: Physics) -> list[float]:
    """A material's bulk edges as it is strained in the stack, in eV.

    They are the valence top, and the lowest conduction level at Γ, X(z), X(x) and L. In Si and Ge,
    the Δ valley stands for X.
    """
    bulk = bulk_in(stack, material, physics.parameters)
    model = model_of(bulk, physics)
    filled = VALENCE_BANDS * physics.spins
    x = DELTA_VALLEY if material.is_diamond else 1
    points = np.array([[0, 0, 0], [0, 0, x], [x, 0, 0], [0.5, 0.5, 0.5]]) / [1, 1, bulk.stretch]
    matrices = (model.at(k).whole().rows(slice(None)) for k in points)
    levels = [np.linalg.eigvalsh(matrix) for matrix in matrices]
    return [levels[0][filled - 1], *(at_k[filled] for at_k in levels)]


def band_edge_profile(stack: Stack, physics: Physics) -> Reals:
    """The `band_edges` of each layer, as [layer, its start and end, edge]."""
    edges = cache(lambda material: band_edges(stack, material, physics))
    return np.array([[edges(face) for face in layer.faces] for layer in stack.layers])


def layer_strains(stack: Stack, physics: Physics) -> Reals:
    """Each layer's strain in the plane and along z, as [layer, 2]. A graded layer has the mean of
    its ends.
    """

    @cache
    def strains(material: Material) -> list[float]:
        bulk = bulk_in(stack, material, physics.parameters)
        return [bulk.in_plane_strain[0], bulk.growth_strain[0]]

    return np.mean([[strains(face) for face in layer.faces] for layer in stack.layers], axis=1)
