"""The keys of `[transmission]`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from pepm.input_types import EnergyRange, Whole

Doping = Annotated[float, Field(ge=1e10, le=1e21)]
Volts = Annotated[float, Field(ge=-5, le=5)]


def _listed(value: Any) -> Any:
    """One bias is a list of one."""
    return [value] if isinstance(value, int | float) else value


class TransmissionInput(EnergyRange):
    """The keys of `[transmission]`."""

    resonances: bool = True
    biases_v: Annotated[list[Volts] | None, BeforeValidator(_listed)] = Field(
        default=None, min_length=1, max_length=1000
    )
    donors_per_cm3: Doping | None = None
    acceptors_per_cm3: Doping | None = None
    rings: Whole = Field(default=3, ge=1, le=101)

    @model_validator(mode="after")
    def _doped_for_a_current(self) -> Self:
        if self.donors_per_cm3 and self.acceptors_per_cm3:
            raise ValueError("give donors_per_cm3 or acceptors_per_cm3, not both")
        is_doped = bool(self.donors_per_cm3 or self.acceptors_per_cm3)
        if self.biases_v and not is_doped:
            raise ValueError("a current needs doped leads; add donors_per_cm3 = 1e18, for example")
        if is_doped and not self.biases_v:
            raise ValueError("the leads' doping is for a current; add biases_v = [0.1, 0.2]")
        return self
