"""What each method is expected to cost in a supercell. docs/performance.md has measurements."""

import math
from dataclasses import dataclass

import numpy as np

from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.cells.atom_sum import MOST_PHASES
from pepm.hamiltonian.cells.waves import Waves
from pepm.hamiltonian.physics import Physics
from pepm.solvers.cells.two_level import GUARDS, cell_coarse_order
from pepm.solvers.cost import COMPLEX_BYTES, Cost, count_terms, stored_cost
from pepm.solvers.davidson import search_space
from pepm.solvers.states import Request
from pepm.structure.supercell import Supercell

LANCZOS_STEPS_EV = 90  # times the resolution


@dataclass(frozen=True)
class CellShape:
    """The sizes that the cost of a k-point depends on."""

    rows: int
    spins: int
    atoms: int
    wall: float  # the atoms that cut the cell in two
    is_sparse: bool
    product_seconds: float  # of H and one vector, in single precision
    table_bytes: float  # on every rank

    @classmethod
    def of(cls, cell: Supercell, sphere: Sphere, physics: Physics, size: int) -> "CellShape":
        """The sizes for a cell with `size` plane waves or orbitals."""
        rows = size * physics.spins
        sides = np.linalg.norm(cell.cell, axis=1)
        seconds = 1.6e-8 * rows
        tables = 12_000.0 * cell.atoms
        if not physics.is_tight_binding:
            points = float(np.prod(2.0 * Waves(cell, sphere).reach + 1))
            terms, projectors = count_terms(physics, list(cell.bonding.bond_shares))
            seconds = 1.2e-8 * points * physics.spins
            tables = points * (30 * terms + 40.0)
            if projectors and cell.atoms * size <= MOST_PHASES:  # the sum over the atoms
                seconds += 1e-10 * cell.atoms * rows * projectors
                tables += 4.0 * cell.atoms * size
            else:
                # A large grid leaves the cache, and its cell takes more steps.
                seconds *= (1 + 0.7 * projectors) * (1 + points / 1e7)
        wall = cell.atoms / sides.max() / 2
        return cls(rows, physics.spins, cell.atoms, wall, physics.is_tight_binding, seconds, tables)


def estimate_cell(
    method: str, shape: CellShape, request: Request, ranks: int, at_gamma: bool = False
) -> Cost:
    """The cost of one k-point. The constants were measured on one core of an Intel Xeon with
    OpenBLAS.
    """
    rows = shape.rows
    states = request.valence + request.conduction
    block = states + 2 * GUARDS * shape.spins
    checking = 4 * COMPLEX_BYTES * states * rows
    if method == "dense" or (method == "shift-invert" and not shape.is_sparse):
        cost = stored_cost(method, rows, states, block, ranks)
        copies = 3 if shape.is_sparse else 1
        return Cost(
            cost.seconds, cost.shared_bytes + checking, copies * cost.root_bytes, shape.table_bytes
        )
    if method == "shift-invert":
        front = shape.wall * rows / shape.atoms
        factors = min(4.0 * rows * front, rows * (300 + 25 * math.sqrt(rows * front) ** 0.5))
        seconds = 0.2 + 1e-4 * rows + factors * (6e-9 * states + 1e-9 * front)
        vectors = COMPLEX_BYTES * rows * (3 * block + 40)
        return Cost(
            seconds,
            1.5 * COMPLEX_BYTES * factors + vectors,
            80 * front**2 + 3000 * rows,
            shape.table_bytes,
        )
    fold = 2 * rows / shape.atoms / shape.spins  # the average crystal is taken without spin
    share = 0.5 if at_gamma and shape.spins == 2 else 1  # one of each Kramers pair is worked on
    order = 2 * cell_coarse_order(shape.atoms // 2, shape.spins) + 3 * block
    vectors = COMPLEX_BYTES * rows * (2 * search_space(block) + 6 * block)
    seconds = (22 * share * block + 50) * shape.product_seconds + rows * (
        3e-7 * share * block**2 + 2e-7 * fold * (1 + block / 5)
    )
    each = shape.table_bytes + 80 * min(order, rows) ** 2
    return Cost(
        0.1 + seconds / min(ranks, block), vectors + 10 * fold * rows / shape.spins, 0, each
    )


def lanczos_cost(shape: CellShape, resolution: float, ranks: int) -> Cost:
    """The cost of one unfolded point, with about five bands in its window."""
    starts = -(-5 * shape.spins // ranks)
    steps = LANCZOS_STEPS_EV / resolution
    seconds = steps * starts * (shape.product_seconds + 5e-9 * shape.rows)
    # Those of the recursion's own matrix. With a fine resolution, it settles before its last step.
    eigenvectors = 8 * min(steps, shape.rows, 10_000) ** 2
    vectors = 6 * COMPLEX_BYTES * starts * shape.rows
    return Cost(seconds, 0, 0, shape.table_bytes + vectors + eigenvectors)
