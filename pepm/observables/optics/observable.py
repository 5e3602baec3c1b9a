"""`[optics]` in a run: the bands that it needs, and the sum over the mesh."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from pepm.arrays import Booleans, Integers, Reals
from pepm.errors import InputError
from pepm.materials.material import Material
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome, Requirements
from pepm.observables.kpoint import KPointStates
from pepm.observables.optics.carriers import Carriers, self_consistent_densities
from pepm.observables.optics.constants import (
    Optics,
    as_tensors,
    optical_constants,
    static_dielectric_constant,
    strengths,
)
from pepm.observables.optics.depolarisation import Batch, Depolarisation
from pepm.observables.optics.report import (
    absorption_columns,
    constant_columns,
    draw_absorption,
    draw_constants,
    optics_lines,
)
from pepm.observables.optics.table import OpticsInput, OpticsPart
from pepm.observables.solved import SolvedPoints
from pepm.observables.spectra.bands import WHOLE_ZONE, Bands, Reach
from pepm.observables.spectra.binning import Binning, at_points
from pepm.parallel.pools import Pools
from pepm.units import thermal_energy

PHOTON_EV = 10.0  # the default range over the whole zone
INFRARED_EV = 1.0  # up to this `max_ev`, the carriers of [poisson] absorb within their bands
SMOOTH_TO = 1.2  # times the highest photon energy; ε1 feels the mesh's grain beyond


class OpticsObservable(Observable[OpticsInput, Optics]):
    """The optical spectra: `energy_ev[n]` and `absorption_per_cm[n, polarisation]`.

    The polarisations are [110], [1-10] and [001]. It also has the tensors `epsilon1[n, 3, 3]` and
    `epsilon2[n, 3, 3]`, the refractive index, and `cutoff_um`. Ask for it with `[optics]`, or
    `optics=True`.
    """

    name = "optics"
    Input = OpticsInput
    Part = OpticsPart
    Result = Optics
    plots = {"optics": draw_constants, "absorption": draw_absorption}
    columns = {"optics": constant_columns, "absorption": absorption_columns}

    @classmethod
    def requirements(cls, table: OpticsInput, is_patch: bool) -> Requirements:
        """Over the whole zone, ε1 takes every band, unless an index is given."""
        needs = Need.MESH | Need.SPECTRUM | Need.GAP | Need.VELOCITIES
        if not is_patch and table.refractive_index is None:  # for Kramers and Kronig's integral
            needs |= Need.ALL_VALENCE | Need.ALL_BANDS
        if not table.depolarisation:
            return Requirements(needs, {})
        unfit = dict.fromkeys((Kind.SUPERCELL, Kind.TIGHT_BINDING), "optics.depolarisation")
        return Requirements(needs | Need.POLAR_AXIS, unfit)

    @property
    def _takes_all_bands(self) -> bool:
        return Need.ALL_BANDS in self.own_needs

    def check(self) -> None:
        """The method must be able to find those bands, and the step must not be too fine."""
        if self._takes_all_bands and self.system.method not in ("auto", "dense"):
            raise InputError(
                'solver.method: ε1 needs every band, which only "dense" finds. Remove this key, or '
                "give optics.refractive_index."
            )
        self.table.check_steps(self.name, self.system.is_patch, self.table.max_ev)
        if self.table.depolarisation:
            self.system.permittivities(self.system.stack)

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """Each pair of bands has six strengths at every k, and so has each bin of the others."""
        steps = self.table.likely_steps(self.system.is_patch, self.table.max_ev)
        rows = self._pairs(valence, conduction).shape[1]
        if self._takes_all_bands:
            rows += len(self._bin_edges(WHOLE_ZONE))
        part_bytes = 8.0 * 6 * rows
        if self._depolarisation:
            part_bytes += (
                8 * self._is_within(valence, conduction).sum() * self._depolarisation.cells
            )
        return Footprint(8.0 * 32 * steps, part_bytes=part_bytes)

    @property
    def is_as_in_version_0_1(self) -> bool:
        """Its absorption with a constant index has been corrected."""
        return self._takes_all_bands

    @property
    def _binning(self) -> Binning:
        return self.table.binning(self.system.is_patch)

    @property
    def _per_cm3(self) -> tuple[float, float]:
        """The holes and the electrons: those of this table, or else those of `[poisson]`."""
        own = self.table.holes_per_cm3, self.table.electrons_per_cm3
        return own if any(own) else self_consistent_densities(self.system)

    @cached_property
    def _depolarisation(self) -> Depolarisation | None:
        """By default it comes with `[poisson]`, whose field it is."""
        is_asked = self.table.depolarisation
        if is_asked is None:
            is_asked = bool(self.system.equilibrium and not self.system.prepared)
        return Depolarisation(self.system) if is_asked and any(self._within_bands) else None

    @property
    def _thermal_ev(self) -> float:
        """The carriers' kT."""
        return thermal_energy(self.system.temperature_k, self.table.carrier_temperature_k)

    @property
    def _within_bands(self) -> list[bool]:
        """Whether transitions among the valence bands, and among the conduction bands, count."""
        table = self.table
        # With the carriers of [poisson], a spectrum at a wide gap would need very many subbands.
        is_meant = (
            table.holes_per_cm3
            or table.electrons_per_cm3
            or (table.max_ev or np.inf) <= INFRARED_EV
        )
        return [bool(table.intersubband and is_meant and x > 0) for x in self._per_cm3]

    def _pairs(self, valence: int, conduction: int) -> Integers:
        """The initial and the final band of each transition that counts, as two rows."""
        lower, upper = np.triu_indices(valence + conduction, 1)
        among_holes, among_electrons = self._within_bands
        kept = ((lower < valence) | among_electrons) & ((upper >= valence) | among_holes)
        return np.array([lower[kept], upper[kept]])

    def _is_within(self, valence: int, conduction: int) -> Booleans:
        """Which of those pairs do not cross the gap."""
        lower, upper = self._pairs(valence, conduction)
        return (lower >= valence) | (upper < valence)

    def _highest_photon(self, limit: Reach) -> float:
        """The end of the spectra that are shown."""
        covered = min(limit.photon - self._binning.margin, PHOTON_EV)
        return self.table.max_ev or max(covered, self._binning.step)

    def _photon_reach(self, limit: Reach) -> float:
        """The end of the even bins."""
        beyond = SMOOTH_TO if self._takes_all_bands else 1
        return self._highest_photon(limit) * beyond + self._binning.margin

    def _bin_edges(self, limit: Reach) -> Reals:
        """With all bands, ever wider bins go on to beyond any cutoff."""
        edges = self._binning.edges(0, self._photon_reach(limit))
        if not self._takes_all_bands:
            return edges
        widths = self._binning.step * 1.05 ** np.arange(1, 350)
        return np.append(edges, edges[-1] + np.cumsum(widths))

    def mesh_reach(self, bands: Bands, limit: Reach) -> Reach:
        """Only the photon energy counts, and not where the states lie."""
        return Reach(-np.inf, -np.inf, self._photon_reach(limit))

    def band_reach(self, bands: Bands, limit: Reach, is_survey: bool) -> Reach:
        """The carriers' states are needed too, and any that they can absorb into."""
        if is_survey:  # a few k-points give no Fermi level
            depths = (5 * self._thermal_ev + 0.03) * (np.array(self._per_cm3) > 0)
        else:
            depths = Carriers.of(self._per_cm3, self._thermal_ev, bands, self.system).depths
        photon = self._photon_reach(limit)
        filled_to = np.minimum(depths, [limit.below, limit.above])
        below, above = filled_to + photon * np.array(self._within_bands)
        return Reach(below, above, photon)

    def curve(self, result: Optics) -> tuple[Reals, Reals]:
        """The absorption in all polarisations."""
        return result.energy_ev, result.absorption_per_cm

    def measure(self, point: KPointStates) -> OpticsPart:
        """The strengths of all transitions that count at this k."""
        valence, conduction = point.mesh_counts
        first = point.mesh_bands.start
        final = slice(first, None)
        initial = slice(first, point.mesh_bands.stop if self._within_bands[1] else point.filled)
        energies = point.energies[final]
        velocity = point.velocity(final, initial)
        found = strengths(self.system.volume, self.system.physics.spins, energies, velocity)
        lower, upper = self._pairs(valence, conduction)
        among_mesh_bands = point.as_mesh_bands(found, axes=(0, 1))[upper, lower]
        moments = None
        if self._depolarisation:
            own = point.mesh_bands
            moments = self._depolarisation.moments(point, own, velocity[2, : own.stop - first])
            is_within = self._is_within(valence, conduction)
            moments = point.as_mesh_bands(moments, axes=(0, 1))[upper[is_within], lower[is_within]]
        if not self._takes_all_bands:
            return OpticsPart(among_mesh_bands, moments=moments)
        gaps = energies[valence + conduction :, None] - energies[:valence]
        high = found[valence + conduction :, :valence].reshape(-1, 6)
        edges = self._bin_edges(WHOLE_ZONE)
        return OpticsPart(among_mesh_bands, at_points(gaps.ravel(), high, edges), moments)

    def assemble(self, solved: SolvedPoints) -> Outcome[Optics]:
        """Fill the bands, sum the strengths over the mesh, and derive the constants."""
        if not (bands := solved.bands):
            return Outcome()
        mesh = self.system.the_mesh
        edges = self._bin_edges(solved.limit)
        carriers = Carriers.of(self._per_cm3, self._thermal_ev, bands, self.system)
        interband, intersubband = self._binned(solved, carriers, edges)
        if self._takes_all_bands:
            high_bands = solved.total(OpticsPart).high_bands
            assert high_bands is not None
            interband += self._binning.smoothed(high_bands, edges)
            index = np.nan
        else:
            index = self.table.refractive_index or self._background_index(solved.pools)
        optics = optical_constants(
            edges,
            mesh.symmetry.averaged(as_tensors(interband)),
            mesh.symmetry.averaged(as_tensors(intersubband)),
            self._highest_photon(solved.limit),
            index,
            direct_gap=bands.direct_gap,
            fermi_levels=carriers.fermi_levels,
        )
        return Outcome(optics, failures=carriers.failures(mesh, solved.limit, solved.continuum))

    def _binned(self, solved: SolvedPoints, carriers: Carriers, edges: Reals) -> list[Reals]:
        """The strengths across the gap, and those within the bands, each as [bin, 6]."""
        bands = carriers.bands
        binning = self._binning
        mesh = self.system.the_mesh
        pairs = self._pairs(bands.filled, bands.conduction.shape[1])
        lower, upper = pairs
        is_near = bands.come_within(pairs, edges[-1])
        is_across = ~self._is_within(bands.filled, bands.conduction.shape[1])
        occupations = carriers.occupations
        totals = np.zeros((2, len(edges) - 1, 6))
        for points, found in solved.own_batches(OpticsPart, "strengths"):
            weights = occupations[points][:, lower] - occupations[points][:, upper]
            counts = is_near & (np.abs(weights).max(axis=0, initial=0) > 1e-14)
            for total, some in zip(totals, (counts & is_across, counts & ~is_across), strict=True):
                values = found[:, some] * weights[:, some, None]
                gaps_at = partial(bands.differences, pairs[:, some])
                total += binning.contents(mesh, points, values, gaps_at, edges)
        comm = solved.pools.everyone
        totals = comm.sum(totals)

        def batches() -> Iterator[Batch]:
            some = is_near & ~is_across
            gaps_at = partial(bands.differences, pairs[:, some])
            for points, moments in solved.own_batches(OpticsPart, "moments"):
                weights = occupations[points][:, lower[some]] - occupations[points][:, upper[some]]
                binned = partial(binning.contents, mesh, points, energies_at=gaps_at, edges=edges)
                yield moments[:, some[~is_across]], weights, binned

        if self._depolarisation:
            totals[1, :, -1] = self._depolarisation.shifted(totals[1, :, -1], edges, batches, comm)
        return [binning.smoothed(each, edges) for each in totals]

    def _background_index(self, pools: Pools) -> float:
        """The root of the mean of the layers' static dielectric constants."""
        system = self.system
        planes: Counter[Material] = Counter()
        for layer in system.stack.layers[1:-1] if system.well else system.stack.layers:
            for face in layer.faces:
                planes[face] += layer.planes
        constants = pools.map(
            partial(static_dielectric_constant, physics=system.physics), list(planes)
        )
        return float(np.average(constants, weights=list(planes.values())) ** 0.5)

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """The range, the cut-off, and the onsets."""
        return optics_lines(summary["optics"])
