"""`[transmission]` in a run. It solves all that it needs by itself."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pepm.arrays import Reals
from pepm.errors import ConvergenceError
from pepm.layered.continuum import gap_along_z
from pepm.layered.layout import WellLayout
from pepm.observables.base import Footprint, Need, Observable, Outcome
from pepm.observables.solved import SolvedPoints
from pepm.observables.transmission import report
from pepm.observables.transmission.currents import biases_of, currents_of
from pepm.observables.transmission.result import Transmission, gathered
from pepm.observables.transmission.spectrum import EnergyScan, spectrum_at
from pepm.observables.transmission.table import TransmissionInput
from pepm.parallel.communicator import Communicator
from pepm.records.record import Record
from pepm.solvers.cost import Cost
from pepm.solvers.states import Request
from pepm.transport.cell import Cell, with_room_for_leads
from pepm.transport.current import Bias
from pepm.transport.sharing import in_groups
from pepm.units import thermal_energy

DEFAULT_RANGE_EV = 0.4
MOST_LOST_CURRENT = 1e-6
MOST_LEVEL_ERROR_EV = 5e-3
MOST_RING_ERROR = 0.15  # of the largest current
MOST_ELSEWHERE = 0.05  # of a lead's carriers
ADDED_ENERGIES, ENERGIES_OF_A_RING = 100, 70  # that the refinement usually takes


class TransmissionObservable(Observable[TransmissionInput, Transmission]):
    """The transmission between the leads: `total[k, n]` at `energy_ev[n]`, for both spins.

    It also has T by channel and by valley, the resonances, and any `current_a_per_cm2` at each
    `bias_v`. Ask for it with `[transmission]`, or `transmission=True`.
    """

    name = "transmission"
    Input = TransmissionInput
    Result = Transmission
    needs = Need.LEADS
    plots = {"transmission": report.draw_transmission, "current": report.draw_current}
    columns = {
        "transmission": report.transmission_columns,
        "resonances": report.resonance_columns,
        "current": report.current_columns,
    }

    @cached_property
    def _layout(self) -> WellLayout:
        assert self.system.well
        return with_room_for_leads(self.system.well)

    @property
    def _rings(self) -> int:
        return self.table.rings if self.table.biases_v else 0

    @property
    def own_kpoints(self) -> int:
        """Each energy at each k∥ is a problem of its own."""
        table = self.table
        each_k = table.energies + ADDED_ENERGIES * table.resonances
        for_the_current = ENERGIES_OF_A_RING * self._rings * len(table.biases_v or [])
        return each_k * len(self.system.basis_sizes) + for_the_current

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """Some 50 numbers for each energy."""
        each_k = 400.0 * self.table.energies + 16 * ADDED_ENERGIES
        return Footprint(
            point_bytes=each_k,
            kept_bytes=1500.0 * self.own_kpoints,
            own_bytes=300.0 * self.own_kpoints,
        )

    def own_cost(self, method: str, request: Request, ranks: int) -> Cost:
        """That of one energy, with its share of the downfolding of each k∥."""
        physics = self.system.physics
        monolayers = self._layout.stack.monolayers
        size = physics.spins**2 / 4
        lines = len(self.system.basis_sizes) + self._rings
        set_up = 0 if physics.is_tight_binding else size * (1 + 0.05 * monolayers) * lines
        seconds = size * (8e-3 + 8e-5 * monolayers) + set_up / self.own_kpoints
        return Cost(seconds, 0, 0, size * (3e7 + 7e5 * monolayers))

    def assemble(self, solved: SolvedPoints) -> Outcome[Transmission]:
        """Solve the energies of each k∥, and then those of each bias."""
        comm = solved.pools.everyone
        cell = Cell(self._layout)
        thermal = thermal_energy(self.system.temperature_k)
        energies = comm.on_root(self._energies)
        biases = comm.on_root(lambda: biases_of(self.table, self._layout, thermal))
        points = self.system.kpoints.points

        def at_k(k: Reals, group: Communicator) -> EnergyScan:
            return spectrum_at(cell, k, energies, self.table.resonances, solved.store, group)

        try:
            spectra = in_groups(at_k, list(points), comm, solved.progress)
            currents = currents_of(cell, biases, self.table.rings, solved.store, comm)
        except ConvergenceError as error:
            return Outcome(failures=[f"transmission: {error}"])
        result = gathered(energies, points, spectra, self.system.physics.spins, biases, currents)
        warnings = comm.on_root(lambda: self._closed_leads(result))
        return Outcome(result, warnings, _failures(result, biases))

    def _gaps(self, k: Reals) -> Reals:
        """Each lead's valence top and conduction bottom at k∥, with the field's potential."""
        edges = np.array([gap_along_z(self._layout.end(side), k) for side in (0, -1)])
        return edges + self._layout.barrier_potentials[:, None]

    def _energies(self) -> Reals:
        """By default they begin where both leads have electrons, at the first k∥."""
        low = self.table.from_ev
        high = self.table.to_ev
        if low is None:
            low = float(self._gaps(self.system.kpoints.points[0])[:, 1].max()) + 1e-3
            if high is not None and high <= low:
                low = high - DEFAULT_RANGE_EV
        return np.linspace(
            low, low + DEFAULT_RANGE_EV if high is None else high, self.table.energies
        )

    def _closed_leads(self, result: Transmission) -> list[str]:
        """A warning for each lead that has no channel at any energy of some k∥."""
        warnings = []
        for side, name in enumerate(("first", "second")):
            closed = np.flatnonzero(~result.channels[..., side].any(axis=1))
            if closed.size:
                low, high = self._gaps(self.system.kpoints.points[closed[0]])[side]
                where = f" at {closed.size} of the k-points" * (closed.size < len(result.total))
                warnings.append(
                    f"the {name} lead, {self._layout.stack.layers[-side].name}, has no propagating "
                    f"state at these energies{where}, so T is 0. At k-point {closed[0]}, its gap "
                    f"runs from {low:.3f} to {high:.3f} eV."
                )
        return warnings

    @classmethod
    def summarise(cls, result: Transmission | None, record: Record) -> dict[str, Any]:
        """Its fields without the largest, and with `resonances` as a list."""
        return {"transmission": result and report.transmission_summary(result)}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """The range of T, the first resonances, and the current."""
        return report.transmission_lines(summary["transmission"])


def _failures(result: Transmission, biases: Sequence[Bias]) -> list[str]:
    failures = []
    if not result.conservation_error <= MOST_LOST_CURRENT:
        failures.append(
            f"the current is conserved to {result.conservation_error:.0e} only. Move the energies "
            "away from the leads' band edges"
        )
    if result.level_error_ev > MOST_LEVEL_ERROR_EV:
        failures.append(
            f"the orbitals give the bands to {1e3 * result.level_error_ev:.0f} meV only. Ask for a "
            "narrower range of energy or bias, and use a set with a smooth cutoff"
        )
    if biases:
        error = result.current_error_a_per_cm2.max()
        if error > MOST_RING_ERROR * (largest := np.abs(result.current_a_per_cm2).max()):
            failures.append(
                f"the current is uncertain by {error / largest:.0%} of its largest value. Give "
                "more transmission.rings"
            )
        if (share := max(x.emitter.elsewhere for x in biases)) > MOST_ELSEWHERE:
            failures.append(
                f"the current leaves out the emitter's valleys away from k∥ = 0, which hold "
                f"{share:.0%} of its electrons. Give their k-points, and sum T over those"
            )
        if beyond := [abs(x.volts) for x in biases if x.reaches_across_the_gap]:
            failures.append(
                f"from {min(beyond):g} V the emitter's other band can tunnel too, which the "
                "current leaves out. Give lower biases"
            )
    return [f"transmission: {failure}" for failure in failures]
