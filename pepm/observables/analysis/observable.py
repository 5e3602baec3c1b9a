"""`[analysis]` in a run. Its results are plain values, which go into `Result.analysis`."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pepm.documents import Table
from pepm.errors import InputError, located
from pepm.hamiltonian.choice import model_of
from pepm.hamiltonian.physics import Physics
from pepm.materials.catalogue import require_gradients
from pepm.materials.material import Material
from pepm.observables.analysis.deformation import deformation_potentials
from pepm.observables.analysis.edge_search import search_edges
from pepm.observables.analysis.masses import edge_masses, luttinger_parameters
from pepm.observables.analysis.minibands import miniband_widths
from pepm.observables.base import Kind, Need, Observable, Outcome, Requirements
from pepm.observables.solved import SolvedPoints
from pepm.parallel.communicator import SERIAL
from pepm.parallel.pools import Pools
from pepm.solvers.sampler import Sampler
from pepm.structure.strain import crystal

_SIDES = {"valence": -1, "conduction": 1}
_ALONE = Pools(SERIAL, SERIAL, SERIAL, 0, 1)
_OF_THE_ZONE = ("band_edges", "masses", "minibands")  # the keys that explore the Brillouin zone


class AnalysisInput(Table):
    """The keys of `[analysis]`."""

    band_edges: bool = False
    masses: bool = False
    luttinger: bool = False
    deformation_potentials: bool = False
    minibands: bool = False
    spin_splittings: bool = False


class Analysis(Observable[AnalysisInput, None]):
    """Band edges, masses, deformation potentials, miniband widths and spin splittings."""

    name = "analysis"
    Input = AnalysisInput
    is_switch = False

    @classmethod
    def requirements(cls, table: AnalysisInput, is_patch: bool) -> Requirements:
        """Each key has its own limits, and is named if it meets one."""
        needs = Need.BULK_CRYSTALS
        unfit = {}
        if keys := [key for key in _OF_THE_ZONE if getattr(table, key)]:
            needs |= Need.PRIMITIVE_CELL
            unfit[Kind.SINGLE_WELL] = f"analysis.{keys[0]}"
        if table.band_edges:
            unfit[Kind.SUPERCELL] = "analysis.band_edges"
        if table.minibands:
            unfit[Kind.UNLAYERED_CELL] = "analysis.minibands"
        if table.deformation_potentials:
            unfit[Kind.TIGHT_BINDING] = "analysis.deformation_potentials"
        return Requirements(needs, unfit)

    @classmethod
    def check_set(cls, table: AnalysisInput, physics: Physics, compounds: list[str]) -> None:
        """Deformation potentials need a set that can be strained."""
        if table.deformation_potentials:
            with located("analysis.deformation_potentials"):
                require_gradients(physics.parameters, compounds)

    def check(self) -> None:
        """Minibands need a stack, and spin splittings need whole Kramers pairs."""
        system = self.system
        if self.table.minibands and system.stack.monolayers == 1:
            raise InputError("analysis.minibands: a bulk crystal has none. Give a stack.")
        is_odd = system.request.valence % 2 or system.request.conduction % 2
        if self.table.spin_splittings and (is_odd or not system.physics.spin_orbit):
            raise InputError(
                "analysis.spin_splittings: set model.spin_orbit = true, and ask for even numbers "
                "of valence and conduction states."
            )

    @property
    def own_kpoints(self) -> int:
        """The search for the edges takes most of them."""
        return 150 * self.table.band_edges + 60 * self.table.masses + 5 * self.table.minibands

    def assemble(self, solved: SolvedPoints) -> Outcome[None]:
        """Carry out each key, unless the checkpoint has the answers already."""
        compute = partial(self._as_text, solved)
        text = solved.store.remembered("analysis", compute, solved.pools.everyone)
        values, warnings, failures = json.loads(text)
        return Outcome(None, warnings, failures, values)

    def _as_text(self, solved: SolvedPoints) -> str:
        """The values, the warnings and the failures, as JSON for the checkpoint."""
        sampler = Sampler(solved.model, solved.method)
        values = self._of_the_structure(sampler, solved) | self._of_the_materials(solved.pools)
        warnings = [
            f"analysis.{key}: {name} depends on the step in k by over 10%, since the band is not "
            "parabolic there. Read it off a fine path instead."
            for key in ("masses", "luttinger")
            for name, entry in values.get(key, {}).items()
            if not entry["parabolic"]
        ]
        failures = sorted(set().union(*solved.pools.everyone.collect(sampler.failures)))
        return json.dumps([values, warnings, failures])

    def _of_the_structure(self, sampler: Sampler, solved: SolvedPoints) -> dict[str, Any]:
        pools = solved.pools
        request = self.system.request
        bands = dict(zip(_SIDES, np.split(solved.energies, [request.valence], axis=1), strict=True))
        values: dict[str, Any] = {}
        # Without a search, each edge is taken to lie at the best of the run's own k-points.
        edge_k = {
            name: self.system.kpoints.points[(_SIDES[name] * levels).min(axis=1).round(9).argmin()]
            for name, levels in bands.items()
            if levels.size
        }
        if self.table.band_edges:
            found = search_edges(sampler, pools)
            edge_k = {name: found[side].k for name, side in _SIDES.items()}
            values["band_edges"] = {
                name: {"k": found[side].k.tolist(), "energy_ev": found[side].energy}
                for name, side in _SIDES.items()
            } | {"gap_ev": found[1].energy - found[-1].energy}
        if self.table.masses:
            values["masses"] = {
                name: edge_masses(sampler, pools, k, _SIDES[name]) for name, k in edge_k.items()
            }
        if self.table.minibands:
            widths = miniband_widths(sampler, pools, request.valence, request.conduction)
            values["miniband_widths_ev"] = {
                "valence": widths[: request.valence].tolist(),
                "conduction": widths[request.valence :].tolist(),
            }
        if self.table.spin_splittings:
            values["spin_splittings_ev"] = {
                name: (levels[:, 1::2] - levels[:, ::2]).tolist() for name, levels in bands.items()
            }
        return values

    def _of_the_materials(self, pools: Pools) -> dict[str, Any]:
        """The properties of each material of the stack, as an unstrained bulk crystal."""
        physics = self.system.physics
        materials = self.system.stack.layering.materials

        def luttinger(material: Material) -> dict[str, Any]:
            model = model_of(crystal(material, physics.parameters), physics)
            return luttinger_parameters(Sampler(model), _ALONE)

        analyses: dict[str, Callable[[Material], dict[str, Any]]] = {
            "luttinger": luttinger,
            "deformation_potentials": partial(deformation_potentials, physics=physics),
        }
        names = [material.name for material in materials]
        return {
            key: dict(zip(names, pools.map(analyse, materials), strict=True))
            for key, analyse in analyses.items()
            if getattr(self.table, key)
        }
