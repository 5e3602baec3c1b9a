"""Burt's exact envelope functions (J. Phys.: Condens. Matter 4, 6651, 1992), and their uses.

ψ = Σ_n f_n(z) u_n(r), where the u_n are one crystal's states at Γ, stretched with the planes, and
the f_n have wave vectors in the first zone only.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, Reals
from pepm.observables.annotations import AlongZ, Large, Ratios, Units
from pepm.states.partners import levels_in, shared_out, whole_levels
from pepm.states.sampled import SAMPLES, Sampled
from pepm.states.zone_centre import ZoneCentre

APPROXIMATIONS = ("exact", "double band edge", "single band edge")
PHASES = 8  # of an oscillation


@dataclass(frozen=True)
class Envelopes:
    """Envelope functions of the bands c, hh, lh and so, and what they give for dipoles.

    The approximations are those of `APPROXIMATIONS`.
    """

    z: Annotated[Reals, Units("angstrom")]
    # As [k, state, band, partner, z].
    functions: Annotated[Complexes, Units("1/sqrt(angstrom)"), Large]
    content: Ratios  # [k, state, band], averaged over a level's partners
    # |z| as [k, approximation, initial, final], with partners counted as in the transitions.
    dipole: Annotated[Reals, Units("angstrom")]
    # The density of two mixed states at the first k, as [approximation, phase, z].
    oscillation: Annotated[Reals | None, Units("1/angstrom")]


@dataclass(frozen=True)
class EnvelopesPart:
    """The fields of `Envelopes` at one k-point."""

    functions: Annotated[Complexes, AlongZ, Large]
    content: Reals
    dipole: Reals
    oscillation: Annotated[Reals | None, AlongZ, Large] = None


def expand(
    states: Sampled, energies: Reals, centre: ZoneCentre, pair: tuple[int, int] | None
) -> EnvelopesPart:
    """Expand the states of one k in the Bloch functions of `centre`.

    `pair` numbers the two states of an oscillation, if one is wanted.
    """
    bloch = _bloch_functions(states, centre)
    points = states.values.shape[3]
    series = scipy.fft.fft(np.einsum("bprsz,nrsz->nbpz", bloch.conj(), states.values))
    stack = states.stack
    along = (
        2 * scipy.fft.fftfreq(points, 1 / points) / stack.monolayers + states.k[2] * stack.stretch
    )
    functions = scipy.fft.ifft(series * ((along > -1 + 1e-9) & (along < 1 + 1e-9)))
    content = shared_out((np.abs(functions) ** 2).sum(axis=2) @ states.widths, energies)
    dominant = content == content.max(axis=1, keepdims=True)
    versions = [states] + [
        replace(states, values=np.einsum("bprsz,nbpz->nrsz", bloch, each))
        for each in (functions, functions * dominant[..., None, None])
    ]
    dipoles = np.array([each.between(each.values, states.from_the_middle) for each in versions])
    sizes = levels_in(energies)[1]
    squares = shared_out(shared_out(np.abs(dipoles) ** 2, energies, 1), energies, 2)
    oscillation = _oscillation(versions, dipoles[0], energies, pair) if pair else None
    return EnvelopesPart(functions, content, np.sqrt(squares * sizes.repeat(sizes)), oscillation)


def _bloch_functions(states: Sampled, centre: ZoneCentre) -> Complexes:
    """As [band, partner, rod, spin, point]."""
    h, k, along = centre.indices.T
    members = (states.rods[:, None] == np.column_stack([h, k])).all(axis=2)
    cycle = 4 * SAMPLES  # the u_n repeat after four planes
    phases = np.exp(
        0.5j * np.pi * np.outer(2 * along - k, (np.arange(cycle) + 0.5) / SAMPLES - 0.5)
    )
    spinors = centre.by_band().reshape(4, 2, len(h), -1)
    return np.einsum("rg,bpgs,gz->bprsz", members, spinors, phases, optimize=True)[
        ..., np.arange(states.values.shape[3]) % cycle
    ]


def _oscillation(
    versions: list[Sampled], dipoles: Complexes, energies: Reals, pair: tuple[int, int]
) -> Reals:
    """Equal parts of one state, and of that partner of the other which a field along z reaches."""
    first, second = pair
    partners = whole_levels(energies, slice(second, second + 1))
    mix = dipoles[partners, first] + 1e-12
    turns = np.exp(-2j * np.pi * np.arange(PHASES) / PHASES)[:, None, None, None]
    densities = []
    for each in versions:
        other = np.tensordot(mix / np.linalg.norm(mix), each.values[partners], 1)
        densities.append((np.abs(each.values[first] + turns * other) ** 2).sum(axis=(1, 2)) / 2)
    return np.array(densities)
