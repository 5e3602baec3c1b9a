"""What a design can aim at, and how each target is read from a run's summary."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pepm.designing.schema import DesignTargetInput
from pepm.documents import plain_key
from pepm.errors import InputError, nearest
from pepm.units import HC_EV_UM

Summary = Mapping[str, Any]
ENERGY_TOLERANCE_EV = 2e-4
STRAIN_TOLERANCE = 2e-5
RELATIVE_TOLERANCE = 1e-3  # of any other value
NAMES = ("gap_ev", "cutoff_um", "net_strain", "e1_h1_um", "e2_e1_um", "e2_e1_ev")
_TRANSITION = re.compile(r"([eh])([1-9]\d*)_([eh])([1-9]\d*)_(ev|um)")


@dataclass(frozen=True)
class DesignTarget:
    """One value to meet. A wavelength is sought as its energy, which has no pole at a zero gap."""

    name: str
    value: float  # as it was given
    tolerance: float  # of what `read` gives
    read: Callable[[Summary], float | None]
    is_wavelength: bool = False
    subbands: tuple[int, int] = (0, 0)  # of holes and of electrons, that it needs

    def error(self, found: float) -> float:
        """How far a value of `read` is off, in tolerances."""
        return (
            found - (HC_EV_UM / self.value if self.is_wavelength else self.value)
        ) / self.tolerance

    def shown(self, found: float) -> float:
        """A value of `read` in the target's own unit. A closed gap has no wavelength."""
        if self.is_wavelength:
            return HC_EV_UM / found if found > 0 else np.nan
        return found

    def shown_slope(self, found: float, slope: float) -> float:
        """Likewise for its derivative."""
        return -self.shown(found) * slope / found if self.is_wavelength else slope


def design_target(given_name: str, given: DesignTargetInput) -> DesignTarget:
    """The target that a name stands for."""
    name = plain_key(given_name)
    read: Callable[[Summary], float | None] = partial(_at_path, name)
    tolerance = ENERGY_TOLERANCE_EV
    subbands = [0, 0]
    if name in ("gap_ev", "cutoff_um"):
        read = partial(_at_path, "gap_ev")
        subbands = [1, 1]
    elif name == "net_strain":
        read = partial(_at_path, "mismatch")
        tolerance = STRAIN_TOLERANCE
    elif match := _TRANSITION.fullmatch(name):
        levels = (match[1], int(match[2])), (match[3], int(match[4]))
        read = partial(_transition, *levels)
        subbands = [max((n for kind, n in levels if kind == x), default=0) for x in "he"]
    elif not re.search(r"[.\[]", name):
        raise InputError(
            f'there is no such target. Did you mean "{nearest(name, NAMES)}"? There are '
            f"{', '.join(NAMES)} and the like, and paths in the JSON summary such as "
            '"cascade.peak_gain_ev".'
        )
    elif not name.endswith("_ev"):
        tolerance = RELATIVE_TOLERANCE * (abs(given.value) or 1)
    is_wavelength = name == "cutoff_um" or bool(_TRANSITION.fullmatch(name) and name.endswith("um"))
    if is_wavelength and given.value <= 0:
        raise InputError("a wavelength must be above 0. Give it in µm.")
    if given.tolerance:
        tolerance = given.tolerance * (HC_EV_UM / given.value**2 if is_wavelength else 1)
    return DesignTarget(
        name, given.value, tolerance, read, is_wavelength, (subbands[0], subbands[1])
    )


def _transition(first: tuple[str, int], second: tuple[str, int], summary: Summary) -> float | None:
    """The distance between two subbands at the first k-point. A Kramers pair is one subband."""
    spins = 2 if summary["spin_orbit"] else 1
    energies = []
    for kind, number in (first, second):
        levels = summary["conduction_ev"][0] if kind == "e" else summary["valence_ev"][0][::-1]
        pair = levels[spins * (number - 1) : spins * number]
        if len(pair) < spins or None in pair:
            return None
        energies.append(sum(pair) / spins)
    # Electrons count upwards and holes downwards. So this keeps its sign if the gap closes.
    is_rising = [n if kind == "e" else -n for kind, n in (first, second)]
    return float((energies[0] - energies[1]) * np.sign(is_rising[0] - is_rising[1]))


def _at_path(path: str, summary: Summary) -> float | None:
    """The number at a path such as excitons[0].energy_ev, or None where this run has none."""
    place: Any = summary
    for part in re.findall(r"[^.\[\]]+", path):
        if isinstance(place, Mapping) and part not in place:
            raise InputError(
                f'design.targets: the summary has no "{part:.40}" in {path:.60}. Did you mean '
                f'"{nearest(part, place)}"?'
            )
        if isinstance(place, list) and part.isdigit():
            place = place[int(part)] if int(part) < len(place) else None
        elif isinstance(place, Mapping):
            place = place[part]
        if place is None:
            return None
    if not isinstance(place, int | float):
        raise InputError(f"design.targets: {path:.60} is no single number. Add a key or an index.")
    return float(place)
