"""How thick the barriers of a supercell must be for its levels to be those of a single well.

A state that is bound by B decays into a barrier as exp(−κz). Its images, a thickness D of barrier
away, move its level by at most 4B exp(−κD). κ is taken from the barriers' lightest mass, which
makes it a lower bound.

A state whose tail is longer than the barrier may be squeezed out into the barrier's bands. Its
shape gives it away, whatever its mass: it does not rise with the distance from the well, as a state
of the continuum does.
"""

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.stack_model import StackModel
from pepm.layered.layout import WellLayout
from pepm.states.density import weights_between
from pepm.structure.stack import Stack
from pepm.units import KINETIC_EV_ANGSTROM2

# In monolayers of each barrier.
THINNEST, THICKEST = 16, 2048
USUAL = (16, 32, 96)  # what a run is expected to try
MOST_GROWTH = 4
SETTLED_EV = 1e-4
SLICES = 8  # of each barrier, in which a state's weight is compared
RISE = 1.2  # a state whose weight grows by more than this, away from the well, is not about to bind
STEP = 0.01  # 2π/a; long enough for a set whose bands have a kink at Γ


class BarrierGrowth:
    """The rule for thickening the barriers of one well at one k∥.

    The barriers have no states between the two energies of `window`.
    """

    def __init__(self, layout: WellLayout, window: Reals, tolerance: float) -> None:
        self._window = window
        self._tolerance = max(SETTLED_EV, tolerance)
        self._resolution = tolerance
        barriers = [
            layout.bulk(each) for each in {layout.stack.layers[n].material for n in (0, -1)}
        ]
        self._stiffness = max(map(_greatest_curvature, barriers))
        self._monolayer = min(each.stack.period for each in barriers)

    def has_settled(self, before: Reals, after: Reals, added: int) -> bool:
        """Whether the levels are within the tolerance, now that each barrier has grown by `added`.

        What is left of their change falls off with the thickness as the last change did.
        """
        if len(before) != len(after):
            return False
        ratios = np.exp(-2 * added * self._monolayer * self._decays(after))
        left = np.abs(after - before) * np.minimum(1, 2 * ratios / (1 - ratios))
        return bool(np.all(left < self._tolerance))

    def may_yet_bind(self, stack: Stack, energies: Reals, density: Reals) -> bool:
        """Whether thicker barriers might bind any of these states of the barriers' bands.

        One that lies within the solver's tolerance of them could be bound by no more than that.
        """
        outside = np.maximum(self._window[0] - energies, energies - self._window[1])
        ends = stack.boundaries
        lower, upper = (
            weights_between(density, stack.period, np.linspace(start, end, SLICES + 1))
            for start, end in (ends[:2], ends[-2:])
        )
        for weights in (lower[:, ::-1], upper):  # each from the well outwards
            raised = weights + 0.05 * weights.max(axis=1, keepdims=True)
            rises = (raised / np.minimum.accumulate(raised, axis=1)).max(axis=1)
            is_main = weights.sum(axis=1) > 0.3 * (lower + upper).sum(axis=1)
            if np.any((rises < RISE) & is_main & (outside > self._resolution)):
                return True
        return False

    def next_thickness(self, monolayers: int, energies: Reals) -> int:
        """Twice as much barrier, or as much as the most shallow of these levels should need."""
        bindings = np.minimum(energies - self._window[0], self._window[1] - energies)
        lengths = np.log(8 * bindings / self._tolerance) / self._decays(energies)
        needed = int(lengths.max(initial=0) / (2 * self._monolayer)) + 1
        return min(max(needed, 2 * monolayers), MOST_GROWTH * monolayers, THICKEST)

    def _decays(self, energies: Reals) -> Reals:
        """κ in 1/Å, by the two-band model of the barriers' gap."""
        above = energies - self._window[0]
        below = self._window[1] - energies
        return np.sqrt(above * below / (above + below) / self._stiffness)


def _greatest_curvature(model: StackModel) -> float:
    """ħ²/2m* along z in eV Å², for the lightest band at Γ that is next to the gap."""
    gamma = np.zeros(3)
    spins = model.physics.spins
    at_gamma, beside = (model.at(np.array([0, 0, k]), gamma) for k in (0, STEP))
    bands = slice(at_gamma.valence_bands - 3 * spins, at_gamma.valence_bands + spins)
    levels = [np.linalg.eigvalsh(each.rows(slice(None)))[bands] for each in (at_gamma, beside)]
    step = 2 * np.pi * STEP / model.stack.lattice_constant
    return max(float(np.abs(levels[1] - levels[0]).max()) / step**2, KINETIC_EV_ANGSTROM2)
