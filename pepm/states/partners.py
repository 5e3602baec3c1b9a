"""Degenerate levels. Only sums over their partners have a meaning."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.solvers.states import Request

DEGENERATE_EV = 1e-6
PARTNER_GUARDS = 2  # states that are solved for beyond the last one, to see where its level ends


class _HasLevels(Protocol):
    @property
    def energies(self) -> Reals: ...


Found = TypeVar("Found", bound=_HasLevels)


def levels_in(energies: Reals) -> tuple[Integers, Integers]:
    """The first state of each level among ascending energies, and its number of partners."""
    firsts = np.flatnonzero(~(np.diff(energies, prepend=-np.inf) < DEGENERATE_EV))
    return firsts, np.diff(firsts, append=len(energies))


def shared_out(values: Reals, energies: Reals, axis: int = 0) -> Reals:
    """Values in which each state along this axis has the mean over its degenerate level."""
    firsts, sizes = levels_in(energies)
    sums = np.moveaxis(np.add.reduceat(values, firsts, axis), axis, -1)
    return np.moveaxis((sums / sizes).repeat(sizes, axis=-1), -1, axis)


def whole_levels(energies: Reals, states: slice) -> slice:
    """These states, together with any that are degenerate with them."""
    ends = np.append(levels_in(energies)[0], len(energies))
    return slice(int(ends[ends <= states.start].max()), int(ends[ends >= states.stop].min()))


def with_all_partners(
    hamiltonian: AnyHamiltonian,
    solve: Callable[[Request], Found],
    asked: Request,
    least: tuple[int, int] = (0, 0),
) -> tuple[Found, int]:
    """Solve for enough states to see where the outermost levels end.

    It returns them with the number that are valence states. There are at `least` so many on each
    side.
    """
    most = hamiltonian.valence_bands, hamiltonian.size - hamiltonian.valence_bands
    guards = PARTNER_GUARDS
    while True:
        valence, conduction = (
            min(max(count + guards if count else 0, floor), limit)
            for count, floor, limit in zip(
                (asked.valence, asked.conduction), least, most, strict=True
            )
        )
        states = solve(Request(valence, conduction, asked.tolerance))
        found = whole_levels(
            states.energies, slice(valence - asked.valence, valence + asked.conduction)
        )
        open_below = found.start == 0 and asked.valence and valence < most[0]
        open_above = (
            found.stop == valence + conduction and asked.conduction and conduction < most[1]
        )
        if not (open_below or open_above):
            return states, valence
        guards *= 3
