"""The outcome of the self-consistent loop."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Reals
from pepm.electrostatics.bulk_valleys import Carrier
from pepm.electrostatics.charge import ChargeState
from pepm.electrostatics.pocket import Pocket
from pepm.electrostatics.survey import SHARE_EV

MOST_SHARES = 3  # times the share that the bulk bands may hold of one kind of carrier
MOST_SPILT = 0.01  # of a well's carriers, in the outer half of its barriers
FEWEST_CARRIERS = 1e-10  # 1/Å²; so few bend no band, wherever they are


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The potential and the charges on the nodes of a stack. Amounts are in 1/Å²."""

    z: Reals  # Å; in a single well, from its first interface
    step: float  # between the nodes, Å
    bending: Reals  # eV, all that the charges add to the applied potential
    electrostatic: Reals  # the Hartree and the applied potential
    exchange: Reals
    electrons: Reals
    holes: Reals
    donors: Reals  # the ionised ones
    acceptors: Reals
    fermi: float
    by_carrier: Reals  # the amount of each `Carrier`, by band index
    semiclassical_share: float  # of the carriers, in the bulk bands
    iterations: int
    kpoints: int
    level_error: float  # eV, that the last exact solves found; NaN if there were none
    failures: str  # one to a line
    further_bending: Reals  # in the further cell of a period that is not whole; or empty

    def towards(self, further: "Equilibrium", weight: float) -> "Equilibrium":
        """The state of a period that is not whole. The Fermi level is interpolated like a level."""
        failures = dict.fromkeys([*self.failures.splitlines(), *further.failures.splitlines()])
        return replace(
            self,
            fermi=self.fermi + weight * (further.fermi - self.fermi),
            iterations=max(self.iterations, further.iterations),
            level_error=max(self.level_error, further.level_error),
            failures="\n".join(failures),
            further_bending=further.bending,
        )


def equilibrium_of(
    charge: ChargeState, pockets: Sequence[Pocket], iterations: int, failures: list[str]
) -> Equilibrium:
    """The state of this charge, with any further reasons to doubt it."""
    problem = charge.problem
    grid = problem.grid
    electrons, holes = charge.electrons_and_holes
    donors, acceptors = charge.ions(np.array([charge.fermi]))[..., 0]
    share = sum(map(charge.tail_share, Carrier))
    failures = failures or _doubts(charge, share)
    # The applied potential jumps at the cell's ends in a well, and not between these points.
    applied = (
        problem.applied(grid.z.clip(max=problem.stack.boundaries[-1] - 1e-6))
        if problem.applied
        else 0
    )
    return Equilibrium(
        z=grid.z - problem.stack.boundaries[1] * problem.is_well,
        step=grid.step,
        bending=charge.bending,
        electrostatic=charge.bending - charge.exchange + applied,
        exchange=charge.exchange,
        electrons=electrons,
        holes=holes,
        donors=donors,
        acceptors=acceptors,
        fermi=charge.fermi,
        by_carrier=np.array([charge.count(each, charge.fermi) for each in Carrier]),
        semiclassical_share=share,
        iterations=iterations,
        kpoints=sum(pocket.mesh.points.size // 3 for pocket in pockets),
        level_error=max((pocket.error for pocket in pockets), default=np.nan),
        failures="\n".join(failures),
        further_bending=np.zeros(0),
    )


def _doubts(charge: ChargeState, share: float) -> list[str]:
    problem = charge.problem
    doubts = []
    if share > MOST_SHARES * problem.tolerance / SHARE_EV:
        doubts.append(
            f"{share:.0%} of the carriers lie beyond the subbands that were solved for, and were "
            "taken from the bulk bands. Raise poisson.max_subbands"
        )
    if not all(found.is_balanced for found in charge.subbands.values()):
        doubts.append("electron and hole states could not be told apart where their bands overlap")
    if problem.is_well:
        carriers = np.sum(charge.electrons_and_holes, axis=0)
        ends = problem.stack.boundaries
        is_outer = (problem.grid.z < ends[:2].mean()) | (problem.grid.z > ends[-2:].mean())
        if carriers[is_outer].sum() > MOST_SPILT * carriers.sum() + FEWEST_CARRIERS:
            doubts.append(
                f"{carriers[is_outer].sum() / carriers.sum():.0%} of the carriers lie deep in the "
                "barriers, so the well does not hold them. Give some of each barrier as a layer, "
                "or give a period in place of structure.barriers"
            )
    return doubts
