"""The hoppings of a stack with a stretch of each lead, in plane waves or in tight binding."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.cells.slater_koster import ROTATION_PARITIES
from pepm.hamiltonian.cells.tight_binding import TightBindingModel
from pepm.hamiltonian.choice import AnyModel, model_of
from pepm.hamiltonian.stack_model import StackModel
from pepm.layered.layout import WellLayout
from pepm.parallel.communicator import Communicator
from pepm.solvers.constituents import representatives
from pepm.transport.chain import LEAD_MONOLAYER
from pepm.transport.crystals import ANGLES, BulkLevels
from pepm.transport.downfolding import Downfolding
from pepm.transport.hoppings import Hoppings, real_basis, shorter_shares
from pepm.transport.orbitals import COMB, from_combs
from pepm.transport.sharing import shared_map

REACHES = (3, 4, 5)  # of the hoppings, in monolayers; the first that is good enough is taken
GOOD_ENOUGH_EV = 8e-4
LAST_ATOMS = 1e-3  # a segregating element's tail is followed down to this share


def with_room_for_leads(layout: WellLayout) -> WellLayout:
    """The layout with enough of each lead, and with a whole number of combs."""
    segregation = layout.stack.layering.segregation
    coefficient = max((x for _, x in segregation.coefficients), default=0) if segregation else 0
    tail = int(np.log(LAST_ATOMS) / np.log(coefficient)) if coefficient else 0
    first = 2 * LEAD_MONOLAYER - layout.stack.layers[0].planes // 2
    last = first + tail
    spare = -(layout.stack.monolayers + first + last) % COMB
    return layout.widened(first + spare // 2, last + spare - spare // 2)


class Cell:
    """A layout that has room for its leads. Its potential is added later, in a `OpenChain`."""

    def __init__(self, layout: WellLayout) -> None:
        self.layout = layout
        self._stack = layout.stack

    @cached_property
    def _model(self) -> AnyModel:
        return model_of(self._stack, self.layout.physics)

    def hoppings(self, k: Reals, window: Reals, comm: Communicator) -> Hoppings:
        """Those at k∥, for E − V within the window. All ranks of `comm` must call it."""
        model = self._model
        if isinstance(model, TightBindingModel):
            return self._of_tight_binding(model, k)
        assert isinstance(model, StackModel)
        leads = [self._stack.layers[side].material for side in (0, -1)]
        chosen = representatives(self._stack.layering.materials).values()
        materials = list(dict.fromkeys([*leads, *chosen]))
        crystals = shared_map(lambda x: BulkLevels.of(self.layout.bulk(x), k), materials, comm)
        downfolding = Downfolding(model.at(k), crystals, window)
        matrices = from_combs(np.array(shared_map(downfolding.on_comb, range(COMB), comm)))

        weights = np.max([each.weights(window) for each in crystals], axis=0)
        choices = [shorter_shares(reach, COMB // 2, ANGLES, weights) for reach in REACHES]
        errors = np.array([max(x.shortening_error(y, window) for x in crystals) for y in choices])
        best = int(np.argmax(errors < max(GOOD_ENOUGH_EV, 1.3 * errors.min())))
        error = float(errors[best])
        found = Hoppings(matrices, downfolding.centre, self._heights(matrices))
        found = found.shortened(choices[best])
        for lead, place in zip(leads, (LEAD_MONOLAYER, -1 - LEAD_MONOLAYER), strict=True):
            crystal = crystals[materials.index(lead)]
            error = max(error, crystal.error_of(found.centred_on(place), found.centre, window))
        return replace(found, error=error)

    def _heights(self, matrices: Reals) -> Reals:
        return self._stack.heights.reshape(-1, 2).repeat(matrices.shape[-1] // 2, axis=1)

    def _of_tight_binding(self, model: TightBindingModel, k: Reals) -> Hoppings:
        """Only neighbouring monolayers are coupled, and nothing need be folded down."""
        basis = real_basis(np.tile(ROTATION_PARITIES, 2), model.physics.spins)
        width = len(basis)
        monolayers = self._stack.monolayers
        # The cell lists its atoms by tile, which is a monolayer, but not in the order of growth.
        layer_of_tile = np.argsort(np.argsort(model.cell.positions[::2, 2]))
        blocks = model.at(k).sparse().tobsr((width, width))
        first = layer_of_tile.repeat(np.diff(blocks.indptr))
        steps = (layer_of_tile[blocks.indices] - first) % monolayers
        kept = steps <= 1
        matrices = np.zeros((2, monolayers, 2, width, width))
        matrices[0, first[kept], steps[kept]] = (basis.conj().T @ blocks.data[kept] @ basis).real
        matrices[1, :, 0] = -np.eye(width)
        return Hoppings(matrices, 0.0, self._heights(matrices))
