"""Putting the k-points' parts together."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pepm.analysis.bands import Bands, Reach
from pepm.analysis.charge import Charge, grid_shape, summed_density, symmetrised
from pepm.analysis.dos import density_of_states
from pepm.analysis.envelopes import Envelopes
from pepm.analysis.optics import Optics, as_tensors, optical_constants, static_dielectric_constant
from pepm.analysis.partners import whole_levels
from pepm.analysis.sampled import heights_at, places
from pepm.analysis.transitions import transition_table
from pepm.arrays import Numbers, Reals
from pepm.hamiltonian.choice import AnyModel
from pepm.io.observable_schema import OpticsInput
from pepm.io.record import Observables
from pepm.materials.material import Material
from pepm.parallel.pools import Pools
from pepm.solvers.sampler import states_or_nan
from pepm.solvers.states import Request
from pepm.workflow.coverage import Coverage, gases, shortfall
from pepm.workflow.observer import Observer, Part, with_all_partners

MOST_IN_A_COLUMN = 0.25  # of the carriers


@dataclass
class Assembly:
    """Its calls are collective over all pools."""

    observer: Observer
    coverage: Coverage
    parts: list[Part]
    pools: Pools
    doubts: list[str] = field(default_factory=list)

    def observables(self, model: AnyModel, method: str) -> Observables:
        """Those that come from the k-points' parts."""
        job, comm = self.observer.job, self.pools.everyone
        # Each rank of a pool has taken in the same k-points.
        sums = {
            name: comm.sum(x * (self.pools.own.rank == 0)) for name, x in self.observer.sums.items()
        }
        dos = optics = charge = transitions = None
        if job.demands.on_mesh and (bands := self._checked_bands()):
            limit = self.coverage.limit(job, bands)
            if table := job.input.dos:
                reach, binning = job.demands.dos_range(bands, limit), job.demands.binning(table)
                dos = density_of_states(
                    job.the_mesh, bands, self._all("layers"), reach, binning, comm
                )
            if job.input.optics:
                optics = self._optics(job.input.optics, bands, limit, sums.get("high_bands"))
        if job.input.charge:
            total = symmetrised(sums["charge"], job.the_mesh.symmetry) if "charge" in sums else None
            levels, cell = np.array(job.demands.state_numbers(), int), job.structure.cell
            states = self._state_densities(model, method)
            charge = Charge(cell * job.stack.lattice_constant, total, levels, states)
        if job.input.transitions:
            transitions = transition_table(
                [part["rows"] for part in self.parts], self._all("velocity")
            )
        envelopes = None
        if job.input.envelopes:
            z = heights_at(model.stack, places(model.stack))
            fields = {name: self._all(name) for name in ("functions", "content", "dipole")}
            envelopes = Envelopes(z, **fields, oscillation=self.parts[0].get("oscillation"))
        return Observables(dos, optics, charge, transitions, envelopes)

    def _all(self, name: str) -> Numbers:
        return np.array([part[name] for part in self.parts])

    def _checked_bands(self) -> Bands | None:
        job, bands = self.observer.job, Bands(self._all("energies"), self.observer.counts[0])
        if not (np.isfinite(bands.energies).all() and np.isfinite(self.coverage.outside).all()):
            self.doubts.append("there are no spectra, since some k-points could not be solved")
            return None
        faults = self.coverage.refusal, shortfall(job, bands, self.coverage.limit(job, bands))
        self.doubts += filter(None, faults)
        if bands.bottom < bands.top - 1e-6 and (job.input.optics or job.demands.valence_density):
            self.doubts.append(
                "the valence and conduction bands overlap, and were filled by their index, not up "
                "to one Fermi level"
            )
        return bands

    def _optics(self, table: OpticsInput, bands: Bands, limit: Reach, high: Reals | None) -> Optics:
        job, (lower, upper) = self.observer.job, self.observer.pairs
        mesh, binning, edges = (
            job.the_mesh,
            job.demands.binning(table),
            job.demands.photon_edges(limit),
        )
        filling, fermi_levels = self._filling(bands, limit)
        gaps = bands.energies[:, upper] - bands.energies[:, lower]
        weights, found = filling[:, lower] - filling[:, upper], self._all("strengths")
        counts = (gaps.min(axis=0) < edges[-1]) & (np.abs(weights).max(axis=0) > 1e-14)
        across = (lower < bands.filled) & (upper >= bands.filled)
        interband, intersubband = (
            binning.summed(
                mesh,
                gaps[:, some],
                found[:, some] * weights[:, some, None],
                edges,
                self.pools.everyone,
            )
            for some in (counts & across, counts & ~across)
        )
        if high is not None:
            interband += binning.smoothed(high, edges)
        return optical_constants(
            edges,
            mesh.symmetry.averaged(as_tensors(interband)),
            mesh.symmetry.averaged(as_tensors(intersubband)),
            job.demands.highest_photon(limit),
            np.nan if high is not None else table.refractive_index or self._background_index(),
            direct_gap=bands.direct_gap,
            fermi_levels=fermi_levels,
        )

    def _filling(self, bands: Bands, limit: Reach) -> tuple[Reals, Reals]:
        """Each state's occupation, and the Fermi levels of the holes and the electrons."""
        mesh, (holes, electrons) = self.observer.job.the_mesh, gases(self.observer.job, bands)
        empty = holes.occupations(bands.top - bands.valence)
        taken = electrons.occupations(bands.conduction - bands.bottom)
        for name, gas, most, carriers in (
            ("holes", holes, limit.below, empty.sum(axis=1)),
            ("electrons", electrons, limit.above, taken.sum(axis=1)),
        ):
            if carriers.any() and gas.depth > most:
                self.doubts.append(
                    f"the {name} reach {gas.depth:.3f} eV into their band, but from {most:.3f} eV "
                    "on there are states outside the mesh. Widen or remove kpoints.extent."
                )
            if carriers.max() * mesh.column_weight > MOST_IN_A_COLUMN * (carriers @ mesh.weights):
                self.doubts.append(
                    f"one point of the mesh holds over {MOST_IN_A_COLUMN:.0%} of the {name}. Make "
                    "kpoints.mesh finer, or kpoints.extent smaller."
                )
        levels = np.array([bands.top - holes.fermi, bands.bottom + electrons.fermi])
        return np.hstack([1 - empty, taken]), np.where(np.isfinite(levels), levels, np.nan)

    def _background_index(self) -> float:
        """From the mean of the layers' static dielectric constants."""
        job = self.observer.job
        planes: Counter[Material] = Counter()
        for layer in job.stack.layers[1:-1] if job.well else job.stack.layers:
            for face in layer.faces:
                planes[face] += layer.planes
        constants = self.pools.map(
            lambda x: static_dielectric_constant(x, job.physics), list(planes)
        )
        return float(np.average(constants, weights=list(planes.values())) ** 0.5)

    def _state_densities(self, model: AnyModel, method: str) -> Reals:
        job, numbers = self.observer.job, self.observer.job.demands.state_numbers()
        if not numbers:
            return np.zeros((0, *grid_shape(job.structure, job.sphere)))

        def work(k: Reals) -> tuple[Reals, tuple[str, ...]]:
            hamiltonian = model.at(k)
            asked = Request(-min(0, *numbers), max(0, *numbers), job.request.tolerance)
            states, filled = with_all_partners(
                hamiltonian, lambda request: states_or_nan(hamiltonian, request, method), asked
            )
            chosen = (filled + number - (number > 0) for number in numbers)
            levels = [states[whole_levels(states.energies, slice(n, n + 1))] for n in chosen]
            means = [summed_density(hamiltonian, x.vectors) / len(x.energies) for x in levels]
            return np.array(means), states.doubts

        [(densities, doubts)] = self.pools.map(work, [job.demands.state_k(job.structure)])
        self.doubts += doubts
        return densities
