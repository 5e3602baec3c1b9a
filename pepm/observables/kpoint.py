"""The states of one k-point, in the one form in which every observable sees them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Complexes, Numbers, Reals, overlap
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.hamiltonian.transform import RodTransform
from pepm.hamiltonian.velocity import velocities
from pepm.layered.bound import BoundStates
from pepm.solvers.reduced.basis import ReducedStates
from pepm.solvers.states import States
from pepm.states.density import heights, layer_shares
from pepm.states.grid_density import summed_density
from pepm.states.partners import whole_levels
from pepm.states.sampled import Sampled
from pepm.structure.mesh import Mesh
from pepm.structure.symmetry import Symmetry

StateCounts = tuple[int, int]  # so many valence and so many conduction states


@dataclass(frozen=True)
class KPointStates(ABC):
    """The states that were found at one k, in a stack, a supercell or a single well.

    Its methods take slices of `energies`. A well may bind fewer states than were asked for, so
    pass what is kept through `as_reported` or `as_mesh_bands`, which fill in for those.
    """

    energies: Reals  # ascending, in eV
    filled: int  # how many of them are valence states
    reported_counts: StateCounts  # the states that the run reports
    mesh_counts: StateCounts  # the bands that the spectra take

    @property
    def reported(self) -> slice:
        """The states that the run reports. In a well, this may reach beyond either end."""
        valence, conduction = self.reported_counts
        return slice(self.filled - valence, self.filled + conduction)

    @property
    @abstractmethod
    def with_partners(self) -> slice:
        """The reported states and their degenerate partners. It takes `Need.WHOLE_LEVELS`."""

    @property
    @abstractmethod
    def mesh_bands(self) -> slice:
        """The states that the spectra take."""

    @abstractmethod
    def velocity(self, left: slice, right: slice) -> Complexes:
        """⟨i|ħv|j⟩ in eV Å, as [axis, i, j]. It takes `Need.VELOCITIES`."""

    @abstractmethod
    def layer_shares(self, states: slice) -> Reals:
        """Each state's weight in each layer, as [state, layer], averaged over the star of k."""

    @abstractmethod
    def sampled(self, states: slice) -> Sampled:
        """The wavefunctions between the atomic planes. A supercell has no such form."""

    @abstractmethod
    def transition_densities(self, states: slice) -> tuple[Reals, Reals, Complexes]:
        """Heights z, the stretch that each stands for, and ∫ψ_i* ψ_j dx dy as [z, i, j], in Å.

        In a single well, z counts from the first interface. A supercell has no such form.
        """

    def grid_density(self, states: slice) -> Reals:
        """Σ|ψ|² in 1/Å³, on a grid over the cell. A single well has no cell."""
        raise NotImplementedError

    def as_reported(self, values: Numbers, states: slice, axes: Sequence[int] = (0,)) -> Numbers:
        """From `states` to the reported states, along these axes. Any that lacks is NaN."""
        return _window(values, self.filled - states.start, self.reported_counts, axes, np.nan)

    def as_mesh_bands(
        self, values: Numbers, axes: Sequence[int] = (0,), fill: float = 0
    ) -> Numbers:
        """From states that begin at `mesh_bands` to exactly those bands, along these axes."""
        return _window(values, self.filled - self.mesh_bands.start, self.mesh_counts, axes, fill)


def _window(
    values: Numbers, filled: int, counts: StateCounts, axes: Sequence[int], fill: float
) -> Numbers:
    """So many states on either side of the gap, which comes after `filled` entries of each axis."""
    first = filled - counts[0]
    stop = filled + counts[1]
    kept = [slice(None)] * values.ndim
    margins = [(0, 0)] * values.ndim
    for axis in axes:
        kept[axis] = slice(max(first, 0), stop)
        margins[axis] = max(-first, 0), max(stop - values.shape[axis], 0)
    return np.pad(values[tuple(kept)], margins, constant_values=fill)


@dataclass(frozen=True)
class PeriodicStates(KPointStates):
    """The states of a stack or a supercell. All ranks of the pool must call each method."""

    hamiltonian: AnyHamiltonian
    found: States | ReducedStates
    mesh: Mesh | None

    def vectors(self, states: slice) -> Complexes:
        """The coefficients of some states, as [this rank's row, state]."""
        if isinstance(self.found, ReducedStates):
            return self.found.in_plane_waves(self.hamiltonian, states)
        return self.found.vectors[:, states]

    @property
    def with_partners(self) -> slice:
        """The reported states, and any others that are degenerate with them."""
        return whole_levels(self.energies, self.reported)

    @property
    def mesh_bands(self) -> slice:
        """Exactly the bands that the spectra take."""
        valence, conduction = self.mesh_counts
        return slice(self.filled - valence, self.filled + conduction)

    def velocity(self, left: slice, right: slice) -> Complexes:
        """The elements of ħv = ∂H/∂k. Their cost goes with the states on the `right`."""
        if isinstance(self.found, ReducedStates):
            return self.found.velocities(left, right)
        bras = self.vectors(left)
        return velocities(self.hamiltonian, bras, bras if right == left else self.vectors(right))

    def layer_shares(self, states: slice) -> Reals:
        """The weights in the layers, averaged over the mesh's symmetry."""
        group = self.mesh.symmetry if self.mesh else Symmetry.none(self.hamiltonian.model.structure)
        return layer_shares(self.hamiltonian, self.vectors(states), group)

    def sampled(self, states: slice) -> Sampled:
        """The wavefunctions of a stack, interpolated from their plane waves."""
        assert isinstance(self.hamiltonian, StackHamiltonian)
        return Sampled.of(self.hamiltonian, self.vectors(states))

    def transition_densities(self, states: slice) -> tuple[Reals, Reals, Complexes]:
        """Those of a stack, on the even grid that holds them exactly."""
        hamiltonian = self.hamiltonian
        assert isinstance(hamiltonian, StackHamiltonian)
        model = hamiltonian.model
        z = heights(model.stack, model.sphere)
        vectors = self.vectors(states).astype(np.complex64)
        columns = vectors.reshape(
            len(vectors) // hamiltonian.spins, hamiltonian.spins * vectors.shape[1]
        )
        values = RodTransform(hamiltonian.basis, len(z), hamiltonian.comm).to_rods(columns)
        values = values.swapaxes(0, 1).reshape(
            len(z), hamiltonian.spins * len(values), vectors.shape[1]
        )
        products: Complexes = hamiltonian.comm.overlap(values, values)
        return z, np.full(len(z), z[1]), products / model.stack.period

    def grid_density(self, states: slice) -> Reals:
        """The density of these states, by a Fourier transform of each."""
        return summed_density(self.hamiltonian, self.vectors(states))


@dataclass(frozen=True)
class WellStates(KPointStates):
    """The states that a single well binds. They are all on one rank, and come as whole levels."""

    bound: BoundStates

    @property
    def with_partners(self) -> slice:
        """All states that were found."""
        return slice(0, len(self.energies))

    @property
    def mesh_bands(self) -> slice:
        """All states that were found, of which `as_mesh_bands` takes its share."""
        return slice(0, len(self.energies))

    def velocity(self, left: slice, right: slice) -> Complexes:
        """A block of the elements that were found along with the states."""
        assert self.bound.velocity is not None
        return self.bound.velocity[:, left, right]

    def layer_shares(self, states: slice) -> Reals:
        """The weights in the layers. Each barrier counts as one."""
        return self.bound.states.layer_weights()[states]

    def sampled(self, states: slice) -> Sampled:
        """The wavefunctions, which reach as far into the barriers as they need to."""
        return replace(self.bound.states, values=self.bound.states.values[states])

    def transition_densities(self, states: slice) -> tuple[Reals, Reals, Complexes]:
        """Those of the sampled wavefunctions."""
        sampled = self.sampled(states)
        count, rods, spins, points = sampled.values.shape
        values = sampled.values.reshape(count, rods * spins, points).T
        return sampled.z - sampled.stack.boundaries[1], sampled.widths, overlap(values, values)
