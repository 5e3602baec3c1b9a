"""The relative permittivity of a material, from the shipped table or from the user."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

from pepm.documents import read_toml
from pepm.errors import InputError
from pepm.materials.catalogue import FOLDER
from pepm.materials.material import Material, binaries_of

Frequency = Literal["static", "optical"]
FREQUENCIES: tuple[Frequency, Frequency] = "static", "optical"


@cache
def _table() -> dict[str, dict[str, float]]:
    return read_toml(FOLDER / "permittivity.toml")


@dataclass(frozen=True)
class Permittivity:
    """The table, with any values of the user's own. Those hold at all frequencies."""

    own: tuple[tuple[str, float], ...] = ()  # by the name of a compound or an alloy
    everywhere: float | None = None  # for all others

    def of(self, material: Material, frequency: Frequency = "static") -> float:
        """That of one material. An alloy that has no value of its own takes its compounds' mean."""
        own = dict(self.own)
        if value := own.get(material.name):
            return value
        total = 0.0
        for name, share in binaries_of(material).items():
            value = own.get(name) or self.everywhere or _table().get(name, {}).get(frequency)
            if not value:
                raise InputError(
                    f"model.permittivity: pepm has none for {name}. Give it, as in "
                    f"permittivity = {{ {name} = 10.4 }}."
                )
            total += share * value
        return total
