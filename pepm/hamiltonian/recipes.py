"""The terms that a structure has in a pseudopotential set, before they are tabulated."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.atoms import species_in
from pepm.hamiltonian.cells.grid import GridTable
from pepm.hamiltonian.channels import channels_by_shape
from pepm.hamiltonian.correction import CorrectedAtoms
from pepm.hamiltonian.local import local_sources
from pepm.hamiltonian.model import Model
from pepm.hamiltonian.nonlocal_wells import well_terms
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.table import FourierTable, Source
from pepm.hamiltonian.term import FactorsOf, Term
from pepm.structure.supercell import Structure

AnyTable = TypeVar("AnyTable", FourierTable, GridTable)


def recipes(
    structure: Structure, physics: Physics
) -> Iterator[tuple[list[Source], FactorsOf | None, Hashable]]:
    """Each term's sources, factors and the shape of its channels. The local term comes first."""
    species = species_in(structure, physics.parameters)
    if physics.correction and physics.correction.replaces_bowing:
        species = [kind for kind in species if kind.place[0] != "bowing"]
    corrected = CorrectedAtoms.of(structure, physics.correction)
    more_sources = corrected.local_sources(structure) if corrected else []
    yield local_sources(structure, species) + more_sources, None, None
    for source, factors in well_terms(structure, species):
        yield [source], factors, None
    for shape, group in channels_by_shape(structure, species, physics.spin_orbit).items():
        weights = np.sum([each.strength * each.weights for each in group], axis=0)
        if corrected:
            weights = corrected.channel_weights(weights, shape, structure, physics.parameters)
        yield [Source(weights)], group[0].factors, shape


def weights_on_atoms(sources: list[Source], factors: FactorsOf | None) -> Reals | None:
    """The weights of a separable term, whose table is a plain sum over the atoms. Else None."""
    return sources[0].weights if factors else None


def add_potential(
    terms: list[Term[AnyTable]], model: Model[Any], empty_table: Callable[[], AnyTable]
) -> None:
    """Add a model's potential V(z) to its terms in plane waves.

    With a sharp cutoff, V(z) joins the local term and costs nothing. A smooth cutoff would weaken
    it, so there it is a term of its own.
    """
    if model.potential is None:
        return
    if model.sphere.taper_from:
        table = empty_table()
        terms.append(Term(table, tapered=False))
    else:
        table = terms[0].table
    table.add_uniform(model.potential.coefficients(table.along))
