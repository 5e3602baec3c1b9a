"""`[kp]` in a run. It needs none of the run's own states."""

import math
from functools import partial

import numpy as np

from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.hamiltonian.potentials import Potential
from pepm.hamiltonian.stack_model import StackModel
from pepm.input_types import EmptyInput
from pepm.materials.material import Material
from pepm.observables.base import Kind, Need, Observable, Outcome
from pepm.observables.kp.models import KpBands, KpModel, constants_of
from pepm.observables.kp.report import draw_models, model_columns
from pepm.observables.solved import SolvedPoints
from pepm.parallel.pools import Pools
from pepm.states.zone_centre import kp_parameters
from pepm.structure.strain import crystal

MOST_MONOLAYERS = 1000
BARRIER_MONOLAYERS = 40  # that are added on each side of a single well


class KpObservable(Observable[EmptyInput, KpBands]):
    """The levels of k·p models whose parameters come from the pseudopotential, as [k, state] in eV.

    `single_band_ev` has the electrons. `ordered_ev` and `symmetrised_ev` have the holes, from six
    bands. The parameters are in `analysis["kp"]`. Ask for it with `[kp]`, or `kp=True`.
    """

    name = "kp"
    Input = EmptyInput
    Result = KpBands
    needs = Need.PRIMITIVE_CELL | Need.BULK_CRYSTALS
    unfit = (Kind.SUPERCELL, Kind.TIGHT_BINDING)
    plots = {"kp": draw_models}
    columns = {"kp": model_columns}

    def check(self) -> None:
        """The stack must not be too long."""
        if self.system.stack.monolayers > MOST_MONOLAYERS:
            raise InputError(f"kp: this is limited to {MOST_MONOLAYERS:,} monolayers. Give fewer.")

    def assemble(self, solved: SolvedPoints) -> Outcome[KpBands]:
        """Solve the models at the run's k-points, and find each material's parameters."""
        model = self._model(solved.pools)
        found = solved.pools.map(partial(self._levels, model), list(self.system.kpoints.points))
        electrons, *holes = map(np.array, zip(*found, strict=True))
        if solved.continuum is not None:
            electrons[electrons > solved.continuum[:, 1:]] = np.nan
            for each in holes:
                each[each < solved.continuum[:, :1]] = np.nan
        materials = self.system.stack.layering.materials
        parameters = solved.pools.map(self._parameters, materials)
        by_name = {each.name: values for each, values in zip(materials, parameters, strict=True)}
        return Outcome(KpBands(electrons, *holes), analysis={"kp": by_name})

    def _parameters(self, material: Material) -> dict[str, float]:
        physics = self.system.physics
        return kp_parameters(StackModel(crystal(material, physics.parameters), physics))

    def _model(self, pools: Pools) -> KpModel:
        stack = self.system.stack
        potential: Potential | None = self.system.potential
        if self.system.well:
            wide = self.system.well.widened(BARRIER_MONOLAYERS)
            stack = wide.stack
            potential = wide.potential
        materials = stack.layering.materials
        constants = pools.map(
            lambda each: constants_of(stack, each, self.system.physics), materials
        )
        on_planes = potential(stack.heights) if potential else np.zeros(stack.layering.planes)
        return KpModel(stack, dict(zip(materials, constants, strict=True)), on_planes)

    def _levels(self, model: KpModel, k: Reals) -> list[Reals]:
        """The fields of `KpBands` at one k, with as many states as the run reports."""
        spins = self.system.physics.spins
        asked = self.system.request
        electrons = model.single_band(k, math.ceil(asked.conduction / spins)).repeat(spins)
        electrons = np.append(electrons, np.full(asked.conduction, np.nan))[: asked.conduction]
        # Six bands always have both spins.
        holes = (model.six_bands(k, asked.valence * 2 // spins, x) for x in (True, False))
        return [electrons, *(levels[:: 2 // spins] for levels in holes)]
