"""A semi-infinite crystal: its channels, and what it adds to the monolayers at its end."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgees

from pepm.arrays import Booleans, Complexes, Reals
from pepm.errors import ConvergenceError
from pepm.transport.hoppings import at_energy, bloch_sum

PROPAGATING = 1e-6  # a wave that decays by less in one monolayer is a channel
DEGENERATE = 1e-10  # channels whose phases differ by less are partners
SHIFTS = (-0.55, 0.45, 0.6)  # the Bloch factors round which the eigenproblem may be inverted
# Exactly on a band's edge, a channel has no velocity. The energy is then moved by so many eV.
NUDGES_EV = (0, 1e-10, 1e-8, 1e-6)


@dataclass(frozen=True, eq=False)
class Channels:
    """A lead at one energy. Its self-energy is Σ = `shift` − (i/2) W W†, on the last monolayers.

    Every channel carries unit current. W† gives the outgoing amplitudes of a wave there.
    """

    shift: Reals
    couplings: Complexes  # W, as [row, outgoing channel]
    sources: Complexes  # an incoming wave drives the stack by W times this: [outgoing, incoming]
    direct: Complexes  # W† times the incoming waves themselves
    outgoing: Reals  # the phase of each channel across one monolayer along +z
    incoming: Reals
    phase: float  # that of det(Σ − i eV), over −π; it jumps where the cut crystal has a state

    @property
    def count(self) -> int:
        """The number of channels in each direction."""
        return len(self.outgoing)


class Lead:
    """A crystal with these `hoppings` [power, n, ...], which goes on towards `side` times z."""

    def __init__(self, hoppings: Reals, side: int) -> None:
        # From here on, n counts away from the stack.
        self._hoppings = hoppings if side > 0 else hoppings.swapaxes(2, 3).copy()
        self._side = side
        self.at = lru_cache(maxsize=512)(self._at)

    def _at(self, energy: float) -> Channels:
        """The lead at this value of its polynomials' variable."""
        for nudge in NUDGES_EV:
            hoppings = at_energy(self._hoppings, energy + nudge)
            decaying, angles = _decaying_waves(hoppings)
            angles, waves, velocities = _channels(hoppings, angles)
            leaving = int((velocities > 0).sum())
            if 2 * leaving == len(angles) and 2 * (leaving + decaying.shape[1]) == len(decaying):
                return self._joined(hoppings, decaying, angles, waves, velocities > 0)
        raise ConvergenceError("a lead's incoming and outgoing waves could not be told apart")

    def _joined(
        self, hoppings: Reals, decaying: Reals, angles: Reals, waves: Complexes, leaves: Booleans
    ) -> Channels:
        size = len(decaying) // 2
        reach = len(hoppings) - 1
        # From the stack's last `reach` monolayers to the lead's first.
        onward = np.block(
            [
                [hoppings[reach + j - i] if j <= i else 0 * hoppings[0] for j in range(reach)]
                for i in range(reach)
            ]
        )
        leaving = _with_unit_currents(waves[:, leaves], onward)
        away = np.hstack([leaving, decaying])
        inverse = np.linalg.inv(away[:size])
        self_energy = onward @ away[size:] @ inverse
        couplings = inverse[: leaves.sum()].conj().T
        arriving = _with_unit_currents(waves[:, ~leaves], -onward)
        drive = self_energy @ arriving[:size] - onward @ arriving[size:]
        shift = (self_energy.real + self_energy.real.T) / 2
        rows = np.arange(size).reshape(reach, -1)[:: self._side].ravel()
        return Channels(
            shift[np.ix_(rows, rows)],
            couplings[rows],
            leaving[:size].conj().T @ drive,
            couplings.conj().T @ arriving[:size],
            self._side * angles[leaves],
            self._side * angles[~leaves],
            _phase(shift, couplings),
        )


def _decaying_waves(hoppings: Reals) -> tuple[Reals, Reals]:
    """A basis of the waves that decay, over two reaches; and the phases of those that do not.

    The Bloch factors λ are the eigenvalues of A x = λ B x. The furthest hopping is nearly singular,
    so those of (A − σB)⁻¹ B are found instead, which are 1/(λ − σ).
    """
    width = hoppings.shape[1]
    size = 2 * (len(hoppings) - 1) * width
    a = np.eye(size, k=width)
    a[-width:] = -np.hstack([*hoppings[:0:-1].swapaxes(1, 2), *hoppings[:-1]])
    b = scipy.linalg.block_diag(np.eye(size - width), hoppings[-1])
    shift = min(SHIFTS, key=lambda each: np.linalg.cond(bloch_sum(hoppings, each)))

    def decays(real: float, imaginary: float) -> bool:
        value = complex(real, imaginary)
        return abs(1 + shift * value) < (1 - PROPAGATING) * abs(value)

    _, count, real, imaginary, vectors, *_ = dgees(
        decays, np.linalg.solve(a - shift * b, b), sort_t=1
    )
    values = (real + 1j * imaginary)[count:]
    values = values[np.abs(1 + shift * values) < (1 + PROPAGATING) * np.abs(values)]
    return vectors[:, :count], np.sort(np.angle(shift + 1 / values))


def _channels(hoppings: Reals, angles: Reals) -> tuple[Reals, Complexes, Reals]:
    """Each channel's phase, its wave with unit current over two reaches, and its velocity."""
    steps = np.arange(2 * (len(hoppings) - 1))
    waves = np.zeros((len(steps) * hoppings.shape[1], len(angles)), np.complex128)
    velocities = np.zeros(len(angles))
    for partners in np.split(
        np.arange(len(angles)), np.flatnonzero(np.diff(angles) > DEGENERATE) + 1
    ):
        if not partners.size:
            continue
        factor = np.exp(1j * angles[partners].mean())
        levels, states = np.linalg.eigh(bloch_sum(hoppings, factor))
        states = states[:, np.argsort(np.abs(levels))[: len(partners)]]
        slopes, turn = np.linalg.eigh(
            1j * states.conj().T @ bloch_sum(hoppings, factor, 1) @ states
        )
        velocities[partners] = slopes
        waves[:, partners] = np.kron(
            factor ** steps[:, None], states @ turn / np.abs(slopes) ** 0.5
        )
    return angles, waves, velocities


def _with_unit_currents(waves: Complexes, onward: Reals) -> Complexes:
    """Rounding mixes channels that are nearly degenerate. Löwdin's mixture parts their currents."""
    half = 1j * waves[: len(onward)].conj().T @ onward @ waves[len(onward) :]
    currents, turn = np.linalg.eigh(half + half.conj().T)
    return waves @ (turn / np.sqrt(currents)) @ turn.conj().T


def _phase(shift: Reals, couplings: Complexes) -> float:
    levels, states = np.linalg.eigh(shift)
    turned = states.T @ couplings
    small = np.eye(turned.shape[1]) - 0.5j * turned.conj().T / (levels - 1j) @ turned
    return -float(np.angle(levels - 1j).sum() + np.angle(np.linalg.eigvals(small)).sum()) / np.pi
