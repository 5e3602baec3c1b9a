"""`[dos]`: the density of states, whole and in each layer, and the joint density of states.

g(E) = Σ_k w_k Σ_n δ(E − E_nk)
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.input_types import Span
from pepm.observables.annotations import Energies, Large, Units
from pepm.observables.base import Footprint, Need, Observable, Outcome, Requirements
from pepm.observables.kpoint import KPointStates
from pepm.observables.solved import SolvedPoints
from pepm.observables.spectra.bands import Bands, Reach
from pepm.observables.spectra.binning import Binning, centres_of
from pepm.observables.spectra.table import SpectrumInput
from pepm.parallel.communicator import Communicator
from pepm.plotting.axes import PHOTON_LABEL, start_near_the_onset
from pepm.records.columns import Columns
from pepm.records.record import Record
from pepm.records.view import View
from pepm.states.partners import shared_out
from pepm.structure.mesh import Mesh

if TYPE_CHECKING:
    from matplotlib.figure import Figure


ABOVE_EV = 5.0  # the default range above the conduction bottom, over the whole zone
MOST_CURVES = 8  # of materials, in a plot
PerEv = Annotated[Reals, Units("1/eV")]


class DosInput(SpectrumInput):
    """The keys of `[dos]`."""

    below_ev: Span | None = None
    above_ev: Span | None = None
    joint_max_ev: Span | None = None


@dataclass(frozen=True)
class DosPart:
    """What the density of states keeps of one k-point."""

    layers: Annotated[Reals, Large]  # each band's electrons in each layer, as [band, layer]


@dataclass(frozen=True)
class DensityOfStates:
    """States for one cell and both spins. Each value is the mean over one step of energy."""

    energy_ev: Energies
    states_per_ev: PerEv
    layers_per_ev: PerEv  # [energy, layer]
    joint_energy_ev: Energies
    joint_per_ev: PerEv  # pairs of a valence and a conduction state at one k


def density_of_states(
    mesh: Mesh,
    bands: Bands,
    batches: Iterable[tuple[Integers, Reals]],
    reach: Reach,
    binning: Binning,
    comm: Communicator,
) -> DensityOfStates:
    """The densities of states within `reach`. All ranks must call it, each with its own k-points.

    A batch has some k-points' numbers, and each band's electrons in each layer as [k, band, layer].
    """
    margin = binning.margin
    low = max(bands.top - reach.below, bands.energies.min() - margin)
    high = bands.bottom + reach.above
    edges = binning.edges(min(low, high) - margin, max(low, high) + margin)
    joint_edges = binning.edges(0, max(reach.photon, 0) + margin)
    pairs = np.mgrid[: bands.filled, bands.filled : bands.energies.shape[1]].reshape(2, -1)
    pairs = pairs[:, bands.come_within(pairs, joint_edges[-1])]
    gaps_at = partial(bands.differences, pairs)

    in_layers: Any = 0
    of_pairs: Any = 0
    for points, shares in batches:
        in_layers += binning.contents(mesh, points, shares, bands.energies.__getitem__, edges)
        electrons = shares.sum(axis=2, keepdims=True)
        for some in np.array_split(np.arange(len(points)), 1 + len(points) * pairs.size // 10**7):
            # Two Kramers pairs make four pairs of states, which count as the two that keep their
            # spin.
            each = electrons[some][:, pairs[0]] * electrons[some][:, pairs[1]] / 2
            of_pairs += binning.contents(mesh, points[some], each, gaps_at, joint_edges)
    layers = binning.smoothed(comm.sum(in_layers), edges)
    joint = binning.smoothed(comm.sum(of_pairs), joint_edges)[:, 0]

    energy = centres_of(edges)
    shown = (energy > low - binning.step) & (energy < high + binning.step)
    photon = centres_of(joint_edges)
    within = photon < reach.photon + binning.step
    return DensityOfStates(
        energy[shown], layers[shown].sum(axis=1), layers[shown], photon[within], joint[within]
    )


def _draw(figure: Figure, dos: DensityOfStates, record: Record, _view: View) -> None:
    whole, joint = figure.subplots(2)
    whole.plot(dos.energy_ev, dos.states_per_ev, color="black", linewidth=1, label="total")
    materials = list(dict.fromkeys(record.materials))
    for name in materials if 1 < len(materials) <= MOST_CURVES else ():
        part = dos.layers_per_ev[:, np.array(record.materials) == name].sum(axis=1)
        whole.plot(dos.energy_ev, part, linewidth=0.9, label=f"in {name}")
        whole.legend(frameon=False, fontsize="small")
    whole.set(xlabel="Energy (eV)", ylabel="States per eV and cell")
    joint.plot(dos.joint_energy_ev, dos.joint_per_ev, color="black", linewidth=1)
    joint.set(xlabel=PHOTON_LABEL, ylabel="Pairs per eV and cell")
    start_near_the_onset(joint, dos.joint_energy_ev, dos.joint_per_ev > 0)
    for axes in (whole, joint):
        axes.margins(x=0)
        axes.set_ylim(bottom=0)


def _columns(dos: DensityOfStates, _record: Record, _view: View) -> Columns:
    layers = {f"layer_{n}_per_ev": column for n, column in enumerate(dos.layers_per_ev.T)}
    return {"energy_ev": dos.energy_ev, "states_per_ev": dos.states_per_ev} | layers


def _joint_columns(dos: DensityOfStates, _record: Record, _view: View) -> Columns:
    return {"energy_ev": dos.joint_energy_ev, "joint_per_ev": dos.joint_per_ev}


class DosObservable(Observable[DosInput, DensityOfStates]):
    """The density of states: `energy_ev[n]` and `states_per_ev[n]`, for one cell and both spins.

    It also has `layers_per_ev[n, layer]`, and the joint density as `joint_energy_ev[n]` and
    `joint_per_ev[n]`. Ask for it with `[dos]`, or `dos=True`.
    """

    name = "dos"
    Input = DosInput
    Part = DosPart
    Result = DensityOfStates
    plots = {"dos": _draw}
    columns = {"dos": _columns, "joint-dos": _joint_columns}
    photon_key = "joint_max_ev"

    @classmethod
    def requirements(cls, table: DosInput, is_patch: bool) -> Requirements:
        """Over the whole zone, it reaches to the lowest valence band by default."""
        needs = Need.MESH | Need.SPECTRUM
        if not is_patch and table.below_ev is None:
            needs |= Need.ALL_VALENCE
        return Requirements(needs, {})

    def check(self) -> None:
        """The step must not be too fine for the range."""
        ends = self.table.below_ev, self.table.above_ev, self.table.joint_max_ev
        self.table.check_steps(self.name, self.system.is_patch, *ends)

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """Each band has a weight in each layer, and so has each step of energy."""
        layers = len(self.system.stack.layers)
        steps = self.table.likely_steps(self.system.is_patch)
        return Footprint(
            8.0 * steps * (layers + 4), part_bytes=8.0 * (valence + conduction) * layers
        )

    @property
    def _binning(self) -> Binning:
        return self.table.binning(self.system.is_patch)

    def _range(self, bands: Bands, limit: Reach) -> Reach:
        """The energies that are shown. By default they are all that the mesh covers."""
        gap = bands.bottom - bands.top
        # A side that a patch cannot cover is left out, by ending the range within the gap.
        most = Reach(*(max(x - self._binning.margin, -max(gap, 0) / 2) for x in astuple(limit)))
        below = self.table.below_ev or most.below
        above = self.table.above_ev or min(most.above, ABOVE_EV)
        photon = self.table.joint_max_ev or min(gap + min(below, above), most.photon)
        return Reach(below, above, photon)

    def mesh_reach(self, bands: Bands, limit: Reach) -> Reach:
        """The range that is shown, with a margin for the smearing."""
        return Reach(*(x + self._binning.margin for x in astuple(self._range(bands, limit))))

    def curve(self, result: DensityOfStates) -> tuple[Reals, Reals]:
        """The whole density of states."""
        return result.energy_ev, result.states_per_ev

    def measure(self, point: KPointStates) -> DosPart:
        """Each band's weight in each layer."""
        states = point.mesh_bands
        shares = shared_out(point.layer_shares(states), point.energies[states])
        return DosPart(point.as_mesh_bands(shares * 2 / self.system.physics.spins))

    def assemble(self, solved: SolvedPoints) -> Outcome[DensityOfStates]:
        """Sum the bands into bins of energy."""
        if not (bands := solved.bands):
            return Outcome()
        shares = solved.own_batches(DosPart, "layers")
        reach = self._range(bands, solved.limit)
        comm = solved.pools.everyone
        return Outcome(
            density_of_states(self.system.the_mesh, bands, shares, reach, self._binning, comm)
        )

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """One line, with the range of energy."""
        energies = summary["dos"]["energy_ev"]
        return [f"Density of states  from {energies[0]:.3f} to {energies[-1]:.3f} eV"]
