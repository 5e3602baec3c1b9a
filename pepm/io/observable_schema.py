"""The keys of the tables that ask for more than levels."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pepm.documents import Table
from pepm.io.fields import (
    Carriers,
    Channels,
    Energy,
    Level,
    Points,
    Span,
    Where,
    Whole,
    Word,
)

MAX_UNFOLDED = 10_000


class AnalysisInput(Table):
    band_edges: bool = False
    masses: bool = False
    luttinger: bool = False
    deformation_potentials: bool = False
    minibands: bool = False
    spin_splittings: bool = False


class SpectrumInput(Table):
    step_ev: float | None = Field(default=None, ge=1e-5, le=1)
    smearing_ev: float = Field(default=0.0, ge=0, le=1)
    tetrahedra: bool = True

    @model_validator(mode="after")
    def _some_width(self) -> Self:
        if not (self.tetrahedra or self.smearing_ev):
            raise ValueError("without tetrahedra, give smearing_ev, as in smearing_ev = 0.1")
        return self


class DosInput(SpectrumInput):
    below_ev: Span | None = None
    above_ev: Span | None = None
    joint_max_ev: Span | None = None


class OpticsInput(SpectrumInput):
    max_ev: Span | None = None
    refractive_index: float | None = Field(default=None, ge=1, le=20)
    electrons_per_cm3: Carriers = 0.0
    holes_per_cm3: Carriers = 0.0
    carrier_temperature_k: float | None = Field(default=None, ge=0, le=5000)
    intersubband: bool = True

    @model_validator(mode="after")
    def _a_range_for_carriers(self) -> Self:
        if (self.electrons_per_cm3 or self.holes_per_cm3) and self.max_ev is None:
            raise ValueError("with carriers, give the highest photon energy, as in max_ev = 0.3")
        return self


class ChargeInput(Table):
    valence_density: bool | None = None
    states: list[Level] = Field(default_factory=list, max_length=64)
    k: Where = None

    @property
    def of_all_valence(self) -> bool:
        return not self.states if self.valence_density is None else self.valence_density

    @model_validator(mode="after")
    def _some_density(self) -> Self:
        if not self.states and (self.k is not None or not self.of_all_valence):
            raise ValueError('name the states whose densities you want, as in states = ["c1"]')
        return self


class EmptyInput(Table):
    pass


class ComplexBandsInput(Table):
    from_ev: Energy | None = None
    to_ev: Energy | None = None
    energies: Whole = Field(default=101, ge=1, le=10_000)
    channels: Channels = 9

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.from_ev is not None and self.to_ev is not None and self.from_ev > self.to_ev:
            raise ValueError("from_ev lies above to_ev; exchange them")
        return self


class EnvelopesInput(Table):
    reference: str | None = None
    oscillation: list[Level] | None = Field(default=None, min_length=2, max_length=2)


class UnfoldInput(Table):
    points: Points = Field(default=None, min_length=1, max_length=MAX_UNFOLDED)
    path: str | None = None
    count: Whole | None = Field(default=None, ge=2, le=MAX_UNFOLDED)
    from_ev: Energy | None = None
    to_ev: Energy | None = None
    min_gap_ev: float = Field(default=0.05, ge=1e-3, le=10)
    min_probability: float = Field(default=0.001, ge=0, le=1)
    min_band_probability: float = Field(default=0.5, ge=0, le=10)
    method: Annotated[Literal["auto", "states", "lanczos"], Word] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.points and self.path is not None:
            raise ValueError("give only one of points and path")
        if self.count and self.path is None:
            raise ValueError('count goes with a path; add one, as in path = "GX"')
        if self.from_ev is not None and self.to_ev is not None and self.from_ev >= self.to_ev:
            raise ValueError("from_ev must lie below to_ev; exchange them")
        return self
