"""What `[dos]`, `[optics]`, `[charge]` and `[transitions]` ask of the k-points and the bands."""

from dataclasses import dataclass

import numpy as np

from pepm.analysis.bands import Bands, Reach
from pepm.analysis.binning import Binning
from pepm.analysis.levels import level_number
from pepm.arrays import Reals
from pepm.errors import InputError, located
from pepm.io.observable_schema import SpectrumInput
from pepm.io.schema import RunInput
from pepm.solvers.states import Request
from pepm.structure.kpoints import point_of
from pepm.structure.supercell import Structure
from pepm.units import BOLTZMANN_EV

ABOVE_EV, PHOTON_EV = 5.0, 10.0  # the defaults over the whole zone
ZONE_STEP_EV, PATCH_STEP_EV = 0.01, 0.001
MAX_STEPS = 50_000
LEAST_KELVIN = 1.0
SMOOTH_TO = 1.2  # times the highest photon energy; ε1 feels the mesh's grain beyond


@dataclass(frozen=True)
class Demands:
    given: RunInput

    @property
    def is_patch(self) -> bool:
        return self.given.kpoints.extent is not None

    @property
    def valence_density(self) -> bool:
        return bool(self.given.charge and self.given.charge.of_all_valence)

    @property
    def on_mesh(self) -> bool:
        return bool(self.given.dos or self.given.optics or self.valence_density)

    @property
    def all_bands(self) -> bool:
        """For Kramers and Kronig's integral."""
        optics = self.given.optics
        return bool(optics and not self.is_patch and optics.refractive_index is None)

    @property
    def all_valence(self) -> bool:
        dos = self.given.dos
        whole_dos = bool(dos and not self.is_patch and dos.below_ev is None)
        return self.all_bands or self.valence_density or whole_dos

    @property
    def thermal_ev(self) -> float:
        """The carriers' kT."""
        own = self.given.optics.carrier_temperature_k if self.given.optics else None
        kelvin = self.given.model.temperature_k if own is None else own
        return BOLTZMANN_EV * max(kelvin, LEAST_KELVIN)

    @property
    def carriers(self) -> tuple[float, float]:
        """Holes and electrons in each cm³."""
        optics = self.given.optics
        return (optics.holes_per_cm3, optics.electrons_per_cm3) if optics else (0, 0)

    @property
    def within_bands(self) -> list[bool]:
        """Whether transitions among the valence bands, and among the conduction bands, count."""
        optics = self.given.optics
        return [bool(optics and optics.intersubband and each) for each in self.carriers]

    def binning(self, table: SpectrumInput) -> Binning:
        step = table.step_ev or (PATCH_STEP_EV if self.is_patch else ZONE_STEP_EV)
        return Binning(step, table.smearing_ev, table.tetrahedra)

    def dos_range(self, bands: Bands, limit: Reach) -> Reach:
        """`limit` is what the mesh covers. On a patch, that is the default."""
        if not (dos := self.given.dos):
            return Reach()
        margin, gap = self.binning(dos).margin, bands.bottom - bands.top
        # A side that the patch cannot cover is left out, by ending the range within the gap.
        most = Reach(*(max(x - margin, -max(gap, 0) / 2) for x in vars(limit).values()))
        below, above = dos.below_ev or most.below, dos.above_ev or min(most.above, ABOVE_EV)
        return Reach(below, above, dos.joint_max_ev or min(gap + min(below, above), most.photon))

    def highest_photon(self, limit: Reach) -> float:
        if not (optics := self.given.optics):
            return 0.0
        binning = self.binning(optics)
        return optics.max_ev or max(min(limit.photon - binning.margin, PHOTON_EV), binning.step)

    def photon_edges(self, limit: Reach) -> Reals:
        """With all bands, ever wider bins go on to beyond any cutoff."""
        binning = self.binning(self.given.optics or SpectrumInput())
        edges = binning.edges(0, self._photon_reach(limit))
        if not self.all_bands:
            return edges
        return np.append(edges, edges[-1] + np.cumsum(binning.step * 1.05 ** np.arange(1, 350)))

    def _photon_reach(self, limit: Reach) -> float:
        margin = self.binning(self.given.optics).margin if self.given.optics else 0
        return self.highest_photon(limit) * (SMOOTH_TO if self.all_bands else 1) + margin

    def of_the_mesh(self, bands: Bands, limit: Reach) -> dict[str, Reach]:
        """The energies in which each spectrum needs every state."""
        needs = {}
        if self.given.dos:
            margin = self.binning(self.given.dos).margin
            needs["dos"] = Reach(*(x + margin for x in vars(self.dos_range(bands, limit)).values()))
        if self.given.optics:
            needs["optics"] = Reach(-np.inf, -np.inf, self._photon_reach(limit))
        return needs

    def of_the_bands(self, bands: Bands, limit: Reach, filled_to: list[float]) -> Reach:
        """`filled_to` is how deep the holes and the electrons lie in their bands."""
        onward = self._photon_reach(limit) * np.array(self.within_bands)
        reach = Reach(*np.minimum(filled_to, [limit.below, limit.above]) + onward)
        for each in self.of_the_mesh(bands, limit).values():
            reach |= each
        return reach | Reach(below=np.inf if self.all_valence else 0)

    def likely_request(self, request: Request, filled: int, size: int) -> Request:
        """To plan with, before the bands are known."""
        if self.all_valence:
            conduction = (
                size - filled
                if self.all_bands
                else filled * bool(self.given.dos or self.given.optics)
            )
            return Request(filled, max(request.conduction, conduction), request.tolerance)
        counts = (request.valence, 12), (request.conduction, 6)
        valence, conduction = (max(asked, usual * self.on_mesh) for asked, usual in counts)
        return Request(valence, conduction, request.tolerance)

    def state_numbers(self) -> list[int]:
        """Of `charge.states`: −1 for v1, 1 for c1."""
        names = self.given.charge.states if self.given.charge else []
        return list(map(level_number, names))

    def state_k(self, stack: Structure) -> Reals:
        return point_of(self.given.charge.k if self.given.charge else None, stack)

    def check(self, stack: Structure, filled: int, size: int) -> None:
        given = self.given
        tables = {"dos": given.dos, "optics": given.optics, "charge": self.valence_density}
        if self.on_mesh and given.kpoints.mesh is None:
            name = next(name for name, table in tables.items() if table)
            raise InputError(f"{name}: this needs a mesh. Add one, as in kpoints.mesh = [8, 8, 8].")
        if self.valence_density and self.is_patch:
            raise InputError(
                "charge: the valence density needs the whole zone. Remove kpoints.extent, or name "
                "charge.states."
            )
        if self.all_bands and given.solver.method not in ("auto", "dense"):
            raise InputError(
                'solver.method: ε1 needs every band, which only "dense" finds. Remove this key, or '
                "give optics.refractive_index."
            )
        for name, table in (("dos", given.dos), ("optics", given.optics)):
            ends = [x for key, x in table or () if key.endswith(("max_ev", "below_ev", "above_ev"))]
            span = max(2 if self.is_patch else 20, *filter(None, ends), 0)
            if table and (span + self.binning(table).margin) / self.binning(table).step > MAX_STEPS:
                raise InputError(
                    f"{name}.step_ev: the spectrum would be past the limit of {MAX_STEPS:,} steps. "
                    f"Give at least {1.2 * (span + 5 * table.smearing_ev) / MAX_STEPS:.2g}."
                )
        with located("charge.k"):
            self.state_k(stack)
        if not all(-filled <= number <= size - filled for number in self.state_numbers()):
            raise InputError(
                f"charge.states: this cell has v{filled} to c{size - filled}. Name one of those."
            )
