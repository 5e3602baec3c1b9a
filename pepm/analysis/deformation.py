"""Deformation potentials of a bulk crystal, by central differences in a basis held fixed."""

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.model import Model, Physics
from pepm.hamiltonian.operator import Hamiltonian
from pepm.materials.material import Material
from pepm.solvers.sampler import Sampler
from pepm.structure.strain import crystal

STRAIN = 1e-4


def strained_model(material: Material, physics: Physics, in_plane: float, growth: float) -> Model:
    """A taper is smooth, and must follow the strain; a sharp sphere must keep its waves."""
    sphere = Sphere.of(physics.rule, crystal(material, physics.parameters))
    stack = crystal(material, physics.parameters, in_plane, growth)
    return Model(stack, physics, sphere=None if sphere.taper_from else sphere)


def heavy_and_light(hamiltonian: Hamiltonian, top: Complexes) -> tuple[int, int]:
    """A heavy and a light hole among the top valence states at Γ, under strain along z."""
    # Of the three p states, only p_z, which the light hole is mostly made of, has G along z.
    on_axis = ~hamiltonian.basis.indices[:, :2].any(axis=1).repeat(hamiltonian.spins)
    weights = (np.abs(top[on_axis]) ** 2).sum(axis=0)
    return int(weights.argmin()), int(weights.argmax())


def x_valleys(model: Model) -> Reals:
    """X(z) and X(x)."""
    return np.array([[0, 0, 1 / model.stack.stretch], [1, 0, 0]])


def deformation_potentials(material: Material, physics: Physics) -> dict[str, float | None]:
    """In eV: a = dE/d(ln V) at Γ; b for the valence top, and Ξ_u for the X valleys."""
    gamma = np.zeros(3)

    def dilated(strain: float) -> Reals:
        sampler = Sampler(strained_model(material, physics, strain, strain))
        return sampler.states(gamma, 1, 1).energies

    def sheared(shear: float) -> Reals:
        """Light minus heavy holes, and X(z) minus X(x), where ε_zz − ε_xx is `shear`."""
        sampler = Sampler(model := strained_model(material, physics, -shear / 3, 2 * shear / 3))
        top = sampler.states(gamma, 2 + sampler.spins, 0)
        heavy, light = heavy_and_light(model.at(gamma), top.vectors)
        x_z, x_x = (sampler.levels(k, +1, 1)[0] for k in x_valleys(model))
        return np.array([top.energies[light] - top.energies[heavy], x_z - x_x])

    valence, conduction = (dilated(STRAIN) - dilated(-STRAIN)) / (6 * STRAIN)
    holes, valleys = (sheared(STRAIN) - sheared(-STRAIN)) / (2 * STRAIN)
    pinned = physics.parameters.pins_the_top(material.compounds)
    return {
        "a_gap": float(conduction - valence),
        "a_conduction": None if pinned else float(conduction),
        "a_valence": None if pinned else float(valence),
        "b": float(holes) / (2 if physics.spin_orbit else 3),
        "xi_u": float(valleys),
    }
