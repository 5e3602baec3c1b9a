"""The keys of `[optics]`, and what it keeps of each k-point."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from pepm.arrays import Complexes, Reals
from pepm.input_types import CarrierDensity, Span
from pepm.observables.annotations import Large, Summed
from pepm.observables.spectra.table import SpectrumInput


class OpticsInput(SpectrumInput):
    """The keys of `[optics]`."""

    max_ev: Span | None = None
    refractive_index: float | None = Field(default=None, ge=1, le=20)
    electrons_per_cm3: CarrierDensity = 0.0
    holes_per_cm3: CarrierDensity = 0.0
    carrier_temperature_k: float | None = Field(default=None, ge=0, le=5000)
    intersubband: bool = True
    depolarisation: bool | None = None

    @model_validator(mode="after")
    def _a_range_for_carriers(self) -> Self:
        if (self.electrons_per_cm3 or self.holes_per_cm3) and self.max_ev is None:
            raise ValueError("with carriers, give the highest photon energy, as in max_ev = 0.3")
        return self


@dataclass(frozen=True)
class OpticsPart:
    """What the optical spectra keep of one k-point."""

    # Those of the transitions among the mesh's bands, as [pair, 6].
    strengths: Annotated[Reals, Large]
    # Those into all higher bands, which only ε1 needs. They are binned at once, as [bin, 6].
    high_bands: Annotated[Reals | None, Summed] = None
    # For the depolarisation shift, those of the transitions within the bands: [pair, 1 + cell].
    moments: Annotated[Complexes | None, Large] = None
