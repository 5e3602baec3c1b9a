"""The keys that every spectrum has, and their limits."""

from typing import Self

from pydantic import Field, model_validator

from pepm.documents import Table
from pepm.errors import InputError
from pepm.observables.spectra.binning import Binning

ZONE_STEP_EV, PATCH_STEP_EV = 0.01, 0.001  # the default steps
MAX_STEPS = 50_000


class SpectrumInput(Table):
    """How a spectrum is summed over the mesh."""

    step_ev: float | None = Field(default=None, ge=1e-5, le=1)
    smearing_ev: float = Field(default=0.0, ge=0, le=1)
    tetrahedra: bool = True

    @model_validator(mode="after")
    def _some_width(self) -> Self:
        if not (self.tetrahedra or self.smearing_ev):
            raise ValueError("without tetrahedra, give smearing_ev, as in smearing_ev = 0.1")
        return self

    def binning(self, is_patch: bool) -> Binning:
        """The bins that these keys ask for. A patch of the zone has finer ones by default."""
        step = self.step_ev or (PATCH_STEP_EV if is_patch else ZONE_STEP_EV)
        return Binning(step, self.smearing_ev, self.tetrahedra)

    def likely_steps(self, is_patch: bool, span: float | None = None) -> float:
        """About how many steps a spectrum has, over this span in eV or over the usual one."""
        return (span or (1 if is_patch else 15)) / self.binning(is_patch).step

    def check_steps(self, name: str, is_patch: bool, *ends: float | None) -> None:
        """Refuse a step that is too fine for the range. `ends` are the table's limits, in eV."""
        binning = self.binning(is_patch)
        span = max([2 if is_patch else 20, *filter(None, ends)])
        if (span + binning.margin) / binning.step > MAX_STEPS:
            raise InputError(
                f"{name}.step_ev: the spectrum would be past the limit of {MAX_STEPS:,} steps. "
                f"Give at least {1.2 * (span + 5 * self.smearing_ev) / MAX_STEPS:.2g}."
            )
