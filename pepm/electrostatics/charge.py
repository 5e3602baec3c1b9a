"""The Fermi level and the charge of a stack in one potential."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from pepm.arrays import Reals
from pepm.electrostatics.bulk_valleys import Carrier
from pepm.electrostatics.exchange import exchange_correlation
from pepm.electrostatics.poisson import LocalResponse
from pepm.electrostatics.problem import ChargeProblem
from pepm.electrostatics.subbands import Subbands

NEUTRAL_SHARE = 1e-11  # of the dopants: a net charge below this is none
NEUTRAL_PER_AREA = 1e-22  # 1/Å²; likewise where there are no dopants
FURTHEST_EV = 4.0  # that the Fermi level may lie beyond a band edge
NEAR_EV = 0.005  # the Fermi level is first sought within this and kT of a guess
RISE_RATIO = 1.5  # between the successive rises of the Fermi level in the predictor's table


class ChargeState:
    """The carriers and the ionised dopants for one bending. All amounts are in 1/Å².

    A carrier has its atomistic `subbands` as far as they reach, and the local bulk bands beyond.
    One that has none has the bulk bands alone, from as far above their edge as `confinements` says.
    """

    def __init__(
        self,
        problem: ChargeProblem,
        bending: Reals,
        confinements: Mapping[Carrier, float],
        subbands: Mapping[Carrier, Subbands],
        fermi_guess: float,
    ) -> None:
        self._guess = fermi_guess
        self.problem = problem
        self.bending = bending
        self.subbands = subbands
        self.bands = problem.local_bands(bending)
        # The depth of each carrier's lowest level, and that at which its bulk bands take over.
        self.floors = {x: bands.edge + confinements.get(x, 0) for x, bands in self.bands.items()}
        self.floors |= {x: float(found.depths(x.side).min()) for x, found in subbands.items()}
        self.cuts = self.floors | {x: found.cut(x.side) for x, found in subbands.items()}
        self.negligible = max(NEUTRAL_PER_AREA, NEUTRAL_SHARE * problem.dopants.amounts.sum())

    def tail(self, carrier: Carrier, fermi: float, cut: float | None = None) -> float:
        """The carriers that the bulk bands hold, beyond the present cut or beyond another."""
        beyond = self.cuts[carrier] if cut is None else cut
        levels = np.array([fermi])
        return float(self.bands[carrier].carriers(levels, self.problem.thermal, beyond).sum())

    def count(self, carrier: Carrier, fermi: float) -> float:
        """All carriers of one kind, by band index."""
        found = self.subbands.get(carrier)
        in_subbands = found.count(carrier.side, fermi, self.problem.thermal) if found else 0
        return in_subbands + self.tail(carrier, fermi)

    def _on_nodes(self, side: int, fermi: Reals) -> Reals:
        """The carriers of one side, as [node, Fermi level]."""
        thermal = self.problem.thermal
        total = np.zeros((len(self.bending), len(fermi)))
        for carrier in (each for each in Carrier if each.side == side):
            total += self.bands[carrier].carriers(fermi, thermal, self.cuts[carrier])
            if found := self.subbands.get(carrier):
                total += found.carriers(side, fermi, thermal)
        return total

    @cached_property
    def _site_edges(self) -> Reals:
        bottom = np.min([self.bands[x].site_depths for x in Carrier if x.side > 0], axis=0)
        return np.array([bottom, -self.bands[Carrier.HOLES].site_depths])

    def ions(self, fermi: Reals) -> Reals:
        """The ionised donors and acceptors, as [kind, node, Fermi level]."""
        return self.problem.dopants.ionised(fermi, self._site_edges, self.problem.thermal)

    def net(self, fermi: float) -> float:
        """The whole charge, in units of e."""
        donors, acceptors = self.ions(np.array([fermi])).sum(axis=(1, 2))
        return float(donors - acceptors - sum(x.side * self.count(x, fermi) for x in Carrier))

    @cached_property
    def neutral_range(self) -> dict[int, float]:
        """For each side, the Fermi level nearest to it at which the charge is still negligible.

        The two differ in a cold insulator, whose few carriers are lost in rounding. The tails of
        the Fermi function are symmetric, so the true level lies midway between them.
        """
        low = min(self._site_edges.min(), -self.cuts[Carrier.HOLES]) - FURTHEST_EV
        high = max(self._site_edges.max(), self.cuts[Carrier.ELECTRONS]) + FURTHEST_EV
        # On this scale, the charge is about straight in the Fermi level.
        amounts = self.problem.dopants.amounts.sum(axis=1)
        scale = max(0.3 * abs(amounts[0] - amounts[1]), self.negligible)

        def excess(fermi: float, side: int) -> float:
            return float(np.arcsinh((self.net(fermi) + side * self.negligible) / scale))

        def root(side: int, start: float) -> float:
            near = start + (self.problem.thermal + NEAR_EV) * np.array([-1, 1])
            ends = near if excess(near[0], side) > 0 > excess(near[1], side) else (low, high)
            return brentq(excess, *ends, args=(side,), xtol=1e-13, maxiter=500)

        upper = root(1, self._guess)
        is_sharp = excess(upper - 1e-11, -1) > 0
        return {1: upper, -1: upper if is_sharp else root(-1, upper)}

    @property
    def fermi(self) -> float:
        """The Fermi level at which the stack is neutral, in eV."""
        return sum(self.neutral_range.values()) / 2

    @cached_property
    def _transferred(self) -> Reals:
        found = self.subbands.get(Carrier.ELECTRONS)
        return found.transfer_by_stretch.sum(axis=0) if found else 0 * self.bending

    @cached_property
    def gross(self) -> float:
        """The electrons and holes together, by which a share of them is judged. It is never 0."""
        by_index = sum(self.count(each, self.neutral_range[each.side]) for each in Carrier)
        return by_index + float(np.abs(self._transferred).sum()) + self.negligible

    def tail_share(self, carrier: Carrier, cut: float | None = None) -> float:
        """That `tail` as a share of all carriers."""
        return self.tail(carrier, self.neutral_range[carrier.side], cut) / self.gross

    @cached_property
    def electrons_and_holes(self) -> tuple[Reals, Reals]:
        """Those on each node. What a broken gap transfers counts by its sign there."""
        electrons, holes = (self._on_nodes(side, np.array([self.fermi]))[:, 0] for side in (1, -1))
        if not self._transferred.any():
            return electrons, holes
        # A band index no longer tells an electron from a hole, so only their difference is known.
        difference = electrons - holes + self._transferred
        return difference.clip(0), (-difference).clip(0)

    @cached_property
    def exchange(self) -> Reals:
        """The energy of exchange and correlation on each node. Holes push the bands up."""
        problem = self.problem
        total = np.zeros(len(self.bending))
        if not problem.has_exchange:
            return total
        inverse = problem.grid.over_elements(1 / problem.permittivity)
        for side, amounts in zip((1, -1), self.electrons_and_holes, strict=True):
            lowest = min((x for x in Carrier if x.side == side), key=self.floors.__getitem__)
            mass = self.bands[lowest].at_the_edge("mass")
            permittivity = 1 / float(np.average(inverse, weights=amounts + 1e-300))
            total += side * exchange_correlation(amounts / problem.grid.step, mass, permittivity)
        return total

    @cached_property
    def predicted(self) -> Reals:
        """The next bending, which is the present one once the loop has converged."""
        first = self.problem.thermal / 3
        steps = int(np.log(FURTHEST_EV / first) / np.log(RISE_RATIO)) + 2
        upward = 2 * first * (RISE_RATIO ** np.arange(steps) - 1)
        rises = np.append(-upward[:0:-1], upward)
        levels = self.fermi + rises
        donors, acceptors = self.ions(levels)
        charges = donors - acceptors + self._on_nodes(-1, levels) - self._on_nodes(1, levels)
        response = LocalResponse(rises, charges - self._transferred[:, None])
        return self.problem.equation.hartree(response, self.bending - self.exchange) + self.exchange
