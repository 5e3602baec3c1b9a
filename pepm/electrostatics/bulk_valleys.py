"""The valleys of a strained bulk crystal as ellipsoids, measured on its atomistic bands.

A valley has ε (1 + αε) = ħ²k²/2m. The masses are those of a chord to about 0.1 eV, and not those of
the very edge, since they serve for the carriers that lie high in the bands.
"""

from dataclasses import astuple, dataclass
from enum import Enum

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyModel
from pepm.structure.stack import VALENCE_BANDS
from pepm.units import KINETIC_EV_ANGSTROM2

LIGHT_STEP, HEAVY_STEP = 0.05, 0.1  # 2π/a
HEAVIEST = 3.0  # m₀; a band that is flatter than this is no ellipsoid
AT_THE_FACE = 0.95  # of ΓX; a valley that lies further out is one with its image


class Carrier(Enum):
    """The kinds of carrier, by their side of the gap and their place in the plane of k∥."""

    ELECTRONS = "electrons"  # of Γ and X(z), which both lie at k∥ = 0
    HOLES = "holes"
    X_ELECTRONS = "X(x, y) electrons"
    L_ELECTRONS = "L(110) electrons"
    OTHER_L_ELECTRONS = "L(1-10) electrons"

    @property
    def side(self) -> int:
        """+1 for the conduction band, and −1 for the valence band."""
        return -1 if self is Carrier.HOLES else 1


@dataclass(frozen=True)
class Ellipsoid:
    """One valley, with all that are like it."""

    edge: float  # eV
    alpha: float  # 1/eV
    count: float  # of such valleys, with their spins
    mass: float  # of the density of states
    long_mass: float  # in the plane
    short_mass: float
    place: float = 0  # of an X valley along its axis, in 2π/a


# The carrier that each of the ellipsoids of `bulk_valleys` holds.
CARRIER_OF_VALLEY = (
    Carrier.ELECTRONS,
    Carrier.ELECTRONS,
    Carrier.X_ELECTRONS,
    Carrier.L_ELECTRONS,
    Carrier.OTHER_L_ELECTRONS,
    *[Carrier.HOLES] * 3,
)


def bulk_valleys(model: AnyModel) -> Reals:
    """The fields of each `Ellipsoid` of a bulk crystal, as [valley, field]."""
    bands = _BulkLevels(model)
    valleys = [bands.gamma(), bands.x(2), bands.x(0), *[bands.l()] * 2, *bands.holes()]
    return np.array([astuple(valley) for valley in valleys])


class _BulkLevels:
    def __init__(self, model: AnyModel) -> None:
        self._model = model
        self._zone = np.array([1, 1, 1 / model.stack.stretch])
        self._at_gamma = self._levels(np.zeros(3))

    def _levels(self, k: Reals, held: Reals | None = None) -> Reals:
        """The three top valence bands and the lowest conduction band, each without its spin."""
        spins = self._model.physics.spins
        held = None if self._model.sphere.taper_from else held
        levels = np.linalg.eigvalsh(self._model.at(k, held).whole().rows(slice(None)))
        return levels[spins : (VALENCE_BANDS + 1) * spins].reshape(-1, spins).mean(axis=1)

    def _mass(self, rise: Reals | float, step: float) -> Reals:
        free = KINETIC_EV_ANGSTROM2 * (2 * np.pi * step / self._model.stack.lattice_constant) ** 2
        return free / np.maximum(rise, free / HEAVIEST)

    def _electron_mass(self, k: Reals, edge: float, way: list[int], step: float) -> float:
        beside = k + step * np.array(way) / np.linalg.norm(way)
        return float(self._mass(self._levels(beside, k)[-1] - edge, step))

    def gamma(self) -> Ellipsoid:
        *_, top, edge = self._at_gamma
        alpha = 0.8 / max(edge - top, 0.15)
        rise = self._levels(np.array([LIGHT_STEP, 0, 0]), np.zeros(3))[-1] - edge
        mass = float(self._mass(rise * (1 + alpha * abs(rise)), LIGHT_STEP))
        if rise <= 0:  # as in Si, where this band falls all the way to the X valleys
            return Ellipsoid(edge, 0, 0, mass, 0, 0)
        return Ellipsoid(edge, alpha, 2, mass, mass, mass)

    def x(self, axis: int) -> Ellipsoid:
        end = np.eye(3)[axis] * self._zone
        places = np.array([0.7, 0.8, 0.9, 1.0])
        levels = np.array([self._levels(place * end, end)[-1] for place in places])
        first = min(max(int(levels.argmin()) - 1, 0), 1)
        a, b, c = np.polyfit(places[first : first + 3], levels[first : first + 3], 2)
        place = float(np.clip(-b / (2 * a), 0.7, 1)) if a > 0 else 1.0
        place = 1.0 if place > AT_THE_FACE else place
        edge = min(a * place**2 + b * place + c, levels.min())
        along = self._electron_mass(place * end, edge, list(-np.eye(3, dtype=int)[axis]), 0.2)
        across = self._electron_mass(place * end, edge, [0, 1, 0], LIGHT_STEP)
        # Two valleys that hardly dip below the face share their states, as a single one would.
        count = 2 * (1 + min((levels[-1] - edge) / 0.05, 1)) * (1 if axis == 2 else 2)
        mass = float(np.cbrt(along * across**2))
        return Ellipsoid(edge, 0, count, mass, across if axis == 2 else along, across, place)

    def l(self) -> Ellipsoid:  # noqa: E743
        k = self._zone / 2
        edge = float(self._levels(k)[-1])
        along = self._electron_mass(k, edge, [-1, -1, -1], HEAVY_STEP)
        across = self._electron_mass(k, edge, [1, -1, 0], LIGHT_STEP)
        mass = float(np.cbrt(along * across**2))
        return Ellipsoid(edge, 0, 4, mass, (across + 2 * along) / 3, across)

    def holes(self) -> list[Ellipsoid]:
        """Their bands are warped, so the masses are means over two general directions."""
        tops = self._at_gamma[:3]

        def masses(way: list[float]) -> Reals:
            k = HEAVY_STEP * np.array(way) / np.linalg.norm(way)
            return self._mass(tops - self._levels(k, np.zeros(3))[:3], HEAVY_STEP)

        mean = np.sqrt(masses([2.4, 1, 0.5]) * masses([1.2, 0.5, 2]))
        in_plane = masses([1, 1, 0])
        return [Ellipsoid(tops[n], 0, 2, mean[n], in_plane[n], in_plane[n]) for n in range(3)]
