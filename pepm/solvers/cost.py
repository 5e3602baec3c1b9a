"""What each method is expected to cost. docs/performance.md explains the model."""

from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.physics import Physics
from pepm.solvers.coarse_states import GUARDS
from pepm.solvers.davidson import search_space
from pepm.solvers.envelope.problem import FEWEST_MONOLAYERS
from pepm.solvers.states import Request
from pepm.solvers.window import coarse_order
from pepm.structure.stack import Stack

COMPLEX_BYTES = 16
WELL_PROJECTORS = 20  # about
PROJECTOR_COST = 0.1  # in a sum over the atoms of a stack, over that of the local term


def count_terms(physics: Physics, compounds: list[str]) -> tuple[int, int]:
    """The number of terms of H, and of their projectors."""
    atoms = physics.parameters.atoms_of(compounds)
    cores = len({atom.spin_orbit.core for atom in atoms if atom.spin_orbit}) * physics.spin_orbit
    wells = sum(len(atom.wells) for atom in atoms)
    shapes = {(key, each.radius) for atom in atoms for key, each in atom.projectors.items()}
    projectors = sum(2 * "spd".index(letter) + 1 for letter, _ in shapes)
    return 1 + cores + wells + len(shapes), 3 * cores + WELL_PROJECTORS * wells + projectors


@dataclass(frozen=True)
class StackShape:
    """The sizes that the cost of a k-point depends on."""

    rows: int
    monolayers: int
    spins: int
    rods: int
    points: int  # of the grid along z
    terms: int
    transforms: float  # that one product with H takes, or its like in other work
    on_axis: float  # the share of the k-points with k∥ = 0, which halves a problem with spin
    in_plane: float  # the share with k_z = 0, which makes it real
    in_envelopes: bool  # whether the envelope model is likely to serve
    repeats: float  # of a pair of layers, unless a field parts their levels
    has_strong_interfaces: bool
    is_even: bool  # the planes are evenly spaced
    is_path: bool

    @classmethod
    def of(
        cls, stack: Stack, physics: Physics, kpoints: Reals, waves: int, has_field: bool = False
    ) -> "StackShape":
        """The sizes for a stack with `waves` plane waves, solved at these k-points."""
        sphere = Sphere.of(physics.rule, stack)
        compounds = list(stack.layering.atom_shares())
        terms, projectors = count_terms(physics, compounds)
        return cls(
            rows=waves * physics.spins,
            monolayers=stack.monolayers,
            spins=physics.spins,
            rods=max(len(sphere.rods(k)[0]) for k in kpoints[:: 1 + len(kpoints) // 20]),
            points=2 * sphere.reach[1] + 1,
            terms=terms,
            transforms=physics.spins * (1 + PROJECTOR_COST * projectors),
            on_axis=float(np.mean(~kpoints[:, :2].any(axis=1))),
            in_plane=float(np.mean(kpoints[:, 2] == 0)),
            in_envelopes=bool(sphere.taper_from) and stack.monolayers >= FEWEST_MONOLAYERS,
            repeats=1 if has_field else max(len(stack.layers) / 2, 1),
            has_strong_interfaces=len({name.endswith("Sb") for name in compounds}) > 1,
            is_even=stack.is_even,
            is_path=len(kpoints) > 1,
        )

    @property
    def table_bytes(self) -> float:
        """The memory of the terms' tables, each with half of the differences between rods."""
        return COMPLEX_BYTES * self.terms * 2.2 * self.rods * self.points

    @property
    def mixing_bytes(self) -> float:
        """The memory of the matrices that mix the rods at each z."""
        return self.rods**2 * self.points * 8.0 * (1 + self.monolayers % 2)


@dataclass(frozen=True)
class Cost:
    """The time and the memory that one k-point needs."""

    seconds: float
    shared_bytes: float  # divided among the ranks of a pool
    root_bytes: float = 0  # on the pool's first rank alone
    each_bytes: float = 0


def stored_cost(method: str, rows: int, states: int, block: int, ranks: int) -> Cost:
    """The cost of a method that stores a dense H. Shift-invert has two triangular factors too."""
    if method == "dense":
        seconds = 2e-3 + 8e-8 * rows**2 + 3e-10 * rows**2 * (rows + 3 * states)
        return Cost(seconds, 0, COMPLEX_BYTES * rows * (rows + 2 * states))
    seconds = 0.05 + (1.9e-10 * rows + 5e-9 * states) * rows**2 / ranks
    return Cost(seconds, COMPLEX_BYTES * rows * (2.1 * rows + 5 * block))


def estimate(method: str, shape: StackShape, request: Request, ranks: int) -> Cost:
    """The cost of one k-point of a stack. The constants were measured on one core with OpenBLAS."""
    rows = shape.rows
    states = request.valence + request.conduction
    block = max(request.valence, request.conduction) + GUARDS * shape.spins
    block = max(block, shape.spins * shape.monolayers // 700)  # levels within the tolerance
    always = shape.table_bytes + shape.mixing_bytes + 250 * rows
    checking = COMPLEX_BYTES * (4 * states * rows + 8 * shape.rods * shape.points)
    whole = 3.5 * shape.table_bytes
    if method != "two-level":
        cost = stored_cost(method, rows, states, block, ranks)
        return Cost(cost.seconds, always + checking + cost.shared_bytes, cost.root_bytes, whole)
    if shape.in_envelopes:
        return _in_envelopes(shape, states, ranks)
    if shape.spins == 2 and shape.on_axis == 1:  # one state of each Kramers pair
        half = replace(shape, rows=rows // 2, spins=1, transforms=shape.transforms / 2)
        return estimate(
            method, half, Request(-(-request.valence // 2), -(-request.conduction // 2), 0), ranks
        )
    fold = rows / shape.monolayers
    share = 1 - shape.in_plane / 2
    coarse = min(rows, coarse_order(shape.monolayers, shape.spins) + 4 * block)
    # The average crystal's states, an inverse made of them, and the coarse matrix with its factors.
    bulk = 8 * 1.15 * fold * rows * share
    set_up = (1.15 * bulk + 1.8 * COMPLEX_BYTES * coarse**2) * (1.5 if shape.is_path else 1)
    refining = (
        COMPLEX_BYTES
        * rows
        * ((2 * search_space(block) + 5 * block) * share + 8 * block * shape.is_path)
    )
    warping = 0 if shape.is_even else 3 * shape.table_bytes + 400 * rows
    memory = always + bulk + set_up + max(refining + checking / 3, checking) + warping
    products = 25 + 5 * states * share  # with H, counting a complex vector as one
    seconds = (
        products * shape.transforms * shape.rods * shape.points * (1.7e-8 + 8e-10 * shape.rods)
    )
    seconds += rows * (4e-9 * share * fold**2 + products * (1e-9 * fold + 6e-9 * block))
    seconds *= (1.9 if shape.is_even else 2.8) * (1 + 6e-7 * rows)  # long vectors leave the cache
    seconds += 6e-10 * coarse**3
    seconds += 0.05 * (shape.terms - 1) * shape.spins  # the bulk bands, with their many terms
    return Cost(0.07 + seconds / _speed_up(shape, ranks), memory)


def _speed_up(shape: StackShape, ranks: int) -> float:
    """The transforms are shared by rod, and a pool loses some time in exchanges."""
    helpers = min(ranks, shape.rods)
    return helpers / (1 + 0.2 * float(np.log2(helpers)))


def _in_envelopes(shape: StackShape, states: int, ranks: int) -> Cost:
    """The cost with the envelope model. Everything is in proportion to the plane waves."""
    waves = shape.rows / shape.spins
    off_axis = (shape.spins - 1) * (1 - shape.on_axis)
    pairs = states / shape.spins
    # Over the work of a real problem without spin.
    work = (1.5 - shape.in_plane / 2) * (1 + 1.9 * off_axis)
    # Identical wells give clusters of levels, and strong interfaces make the model rough.
    clusters = float(np.log(shape.repeats))
    difficulty = (1 + 0.22 * clusters) * (1.5 if shape.has_strong_interfaces else 1)
    seconds = 3.3e-5 * waves * work * (0.5 + pairs / 8) * difficulty * (1 + 6e-7 * shape.rows)
    set_up = 0.1 + 0.07 * work
    size = (1 if shape.in_plane == 1 else 1.3) * (2.2 if off_axis else 1) * (0.6 + pairs / 10)
    memory = (
        (2400 if shape.is_even else 2900)
        * waves
        * size
        * (1 + 0.1 * clusters)
        * (1.25 if shape.is_path else 1)
    )
    return Cost(set_up + seconds / _speed_up(shape, ranks), memory, 0, 3e7)
