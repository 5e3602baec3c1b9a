"""A parameter set at a temperature.

Lattice constants grow linearly. Each compound's atoms get one more smooth curve: Gaussians at q = 0
and on the next shells, as small as will move its gaps by their laws and leave its
valence top in place. Alloys, strain and confinement then follow from the potential.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from pepm.arrays import Reals, floats
from pepm.errors import InputError
from pepm.hamiltonian.model import Model, Physics
from pepm.materials.compound import Compound
from pepm.materials.curves import Gaussians
from pepm.materials.parameter_set import ParameterSet
from pepm.structure.stack import VALENCE_BANDS
from pepm.structure.strain import listed_crystal
from pepm.units import reciprocal_unit

VALLEYS = {"gamma": (0, 0, 0), "x": (0, 0, 1), "l": (0.5, 0.5, 0.5)}
SHELLS = (0, 3, 8, 11, 16, 19, 24)  # the first four alone can hardly move Γ, X and L apart
EXPONENT_BOHR2 = 10.0
TOLERANCE_EV = 1e-4


def expanded(parameters: ParameterSet, kelvin: float) -> ParameterSet:
    """With its lattice constants at this temperature, and its potentials as yet unchanged."""
    materials = {name: _grown(each, kelvin) for name, each in parameters.materials.items()}
    return parameters.model_copy(update={"materials": materials})


def _grown(compound: Compound, kelvin: float) -> Compound:
    growth = compound.thermal.expansion_per_k * kelvin if compound.thermal else 0
    return compound.model_copy(update={"lattice_constant": compound.lattice_constant + growth})


def at_temperature(
    parameters: ParameterSet, kelvin: float, compounds: Iterable[str]
) -> ParameterSet:
    """A set of just these compounds, which is no longer at 0 K and so has no thermal laws."""
    materials = {}
    for name in compounds:
        if parameters.materials[name].thermal is None or parameters.materials[name].correction:
            raise InputError(
                f"{parameters.name} does not know how {name} changes with temperature."
            )
        alone = {"materials": {name: parameters.materials[name]}, "bowing": {}, "fit": None}
        materials[name] = _warmed(parameters.model_copy(update=alone).model_dump_json(), kelvin)
    return parameters.model_copy(update={"materials": materials})


@lru_cache(maxsize=256)
def _warmed(one_compound: str, kelvin: float) -> Compound:
    cold = ParameterSet.model_validate_json(one_compound)
    [(name, compound)] = cold.materials.items()
    laws = {VALLEYS[key]: law for key in VALLEYS if (law := getattr(compound.thermal, key))}
    grown = _grown(compound, kelvin)
    centres = floats(reciprocal_unit(grown.lattice_constant) * np.sqrt(SHELLS))

    def with_curve(amplitudes: Reals) -> Compound:
        curve = Gaussians(
            kind="gaussians",
            amplitudes_ry=floats(amplitudes.round(10)),
            centres_per_bohr=centres,
            exponents_bohr2=[EXPONENT_BOHR2] * len(SHELLS),
        )
        return grown.model_copy(update={"correction": curve, "thermal": None})

    def edges(each: Compound) -> Reals:
        """The valence top, and the conduction level in each valley that has a law."""
        parameters = cold.model_copy(update={"materials": {name: each}})
        bulk = listed_crystal(name, parameters)
        model = Model(bulk, Physics(parameters, cold.basis, cold.spin_orbit))
        filled = VALENCE_BANDS * model.physics.spins
        levels = {
            k: np.linalg.eigvalsh(model.at(np.array(k, float)).rows(slice(None)))
            for k in {VALLEYS["gamma"], *laws}
        }
        return np.array([levels[VALLEYS["gamma"]][filled - 1], *(levels[k][filled] for k in laws)])

    goal = edges(compound) - [0, *(law.fall(kelvin) for law in laws.values())]
    amplitudes, nudges = np.zeros(len(SHELLS)), 1e-4 * np.eye(len(SHELLS))
    for step in range(20):
        found = edges(with_curve(amplitudes))
        if np.abs(found - goal).max() < TOLERANCE_EV:
            return with_curve(amplitudes)
        if step % 4 == 0:
            slopes = (
                np.transpose([edges(with_curve(amplitudes + x)) - found for x in nudges]) / 1e-4
            )
        amplitudes += np.linalg.lstsq(slopes, goal - found, rcond=None)[0]
    raise InputError(f"the gaps of {name} cannot be moved as far as {kelvin:g} K asks. Lower it.")
