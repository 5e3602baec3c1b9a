"""A crystal as slices round its atomic planes, each with a transfer matrix between its faces.

At a face, a wave is x = (ψ, dψ/dz) in the matched channels, with z in a/2π. A cut-off basis does
not conserve the current of x exactly. So the modes' x are changed by the least amount that restores
it, which leaves their k as it is, and makes the matching a Hermitian problem.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse

from pepm.arrays import Complexes, Reals
from pepm.errors import ConvergenceError
from pepm.layered.complex_bands import Modes, Pencil
from pepm.parallel.communicator import Communicator
from pepm.states.sampled import SAMPLES
from pepm.structure.stack import LATERAL_POSITIONS

GOOD_MISMATCH, MOST_MISMATCH = 0.15, 0.95  # at 1, a mode's current could change its sign
Panel = tuple[int, int]  # how often it has been halved, and its number among those of its width
PANEL_EV, MOST_HALVINGS, SMOOTH = 0.8, 6, 2e-4
NODES = (1 - np.cos(np.pi * np.arange(5) / 4)) / 2  # within a panel
ORIGIN_EV = -0.1 * np.pi  # no node may fall on a band edge, which a set can put at a round figure
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))


@dataclass(frozen=True)
class Slices:
    """The slices round a cation and round an anion, at one energy. Arrays act on x at the lower
    face.
    """

    transfer: Complexes  # across its lower half, and then across its upper
    samples: Complexes  # gives ψ, ħv_x ψ and ħv_y ψ, as [field, sample, rod and spin, x]
    mismatch: float  # the largest relative error of the current, before it was restored


class Medium:
    """The slices of one crystal at one k∥. They are smooth in energy, and so are interpolated."""

    def __init__(self, pencil: Pencil, channels: int) -> None:
        self.pencil = pencil
        self.channels = channels
        self.size = channels * pencil.spins
        self._slopes = [pencil.slope_along(axis) for axis in range(2)]
        members = (pencil.rods[:, None] == pencil.g[:: pencil.spins, :2]).all(axis=2)
        self._members = scipy.sparse.csr_matrix(np.kron(members, np.eye(pencil.spins)))
        matrices = np.array([pencil.at(0), pencil.at(1), *self._slopes])
        self._identity = hashlib.sha256(matrices.tobytes()).digest(), pencil.edge, channels
        self._panels: dict[Panel, list[Slices]] = {}
        self._nodes: dict[float, Slices] = {}

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Medium) and self._identity == other._identity

    def prepare(self, energies: Reals, comm: Communicator) -> None:
        """Solve the nodes that are needed for any energy between these two. All ranks
        must call it.
        """
        self._add(_panels_over(energies, 0), comm)

    def refine(self, energies: Reals, comm: Communicator) -> bool:
        """Halve any panel here that a change of the roots' zone makes rough; say if one was."""
        before = len(self._panels)
        for depth in range(MOST_HALVINGS):
            known = self._panels.keys() & _panels_over(energies, depth)
            rough = {number for _, number in known if self._roughness((depth, number)) > SMOOTH}
            self._add([x for x in _panels_over(energies, depth + 1) if x[1] // 2 in rough], comm)
        return len(self._panels) > before

    def _add(self, panels: list[Panel], comm: Communicator) -> None:
        if panels:  # all ranks have the same
            self._solve({node for panel in panels for node in _nodes_of(panel)}, comm)
        self._panels |= {each: [self._nodes[x] for x in _nodes_of(each)] for each in panels}

    def _solve(self, energies: set[float], comm: Communicator) -> None:
        """The ranks share them out."""
        found: dict[float, Slices | str] = {}
        for node in sorted(energies - set(self._nodes))[comm.rank :: comm.size]:
            try:
                found[node] = _remembered(self, node)
            except (ConvergenceError, np.linalg.LinAlgError) as error:
                found[node] = f"at {node:.3f} eV, {error}"
        for part in comm.collect(found):
            for node, slices in part.items():
                if isinstance(slices, str):
                    raise ConvergenceError(slices)
                self._nodes[node] = slices

    def _roughness(self, panel: Panel) -> float:
        """The last Chebyshev coefficient of its transfer matrices."""
        values = np.array([each.transfer for each in self._panels[panel]])
        return float(np.abs(np.tensordot([1, -2, 2, -2, 1], values, 1)).max() / 8)

    def transfer(self, energy: float, kind: int) -> Complexes:
        """The transfer matrices across the two halves of a cation's slice (`kind` 0) or an anion's
        (1).
        """
        return self._interpolated(energy, lambda slices: slices.transfer[kind])

    def samples(self, energy: float, kind: int, fields: int) -> Complexes:
        """The matrices that give the first `fields` of ψ, ħv_x ψ and ħv_y ψ inside that slice."""
        return self._interpolated(energy, lambda slices: slices.samples[kind, :fields])

    def _interpolated(self, energy: float, part: Callable[[Slices], Complexes]) -> Complexes:
        depth = 0
        place = (energy - ORIGIN_EV) / PANEL_EV
        while (depth + 1, int(2 * place // 1)) in self._panels:
            depth = depth + 1
            place = 2 * place
        number, within = divmod(place, 1)
        values = np.array([part(each) for each in self._panels[depth, int(number)]])
        weights = within ** np.arange(len(NODES)) @ _TO_POWERS
        return (weights @ values.reshape(len(NODES), -1)).reshape(values.shape[1:])

    @property
    def mismatch(self) -> float:
        """The largest relative error of the current at any node, before it was restored."""
        return max(each.mismatch for each in self._nodes.values())

    def exact(self, energy: float) -> Slices:
        """The slices at this energy, from the complex bands themselves."""
        stack = self.pencil.model.stack
        tried = []
        thickness = np.pi / 2 * stack.stretch
        # Two roots that are about to meet on the zone's face must come from the same side of it.
        for modes in self.pencil.choices(energy, self.channels):
            flux = self.pencil.flux(modes)
            found = [self._face(modes, flux, n // 2, (n - 1) / 2 * thickness) for n in range(5)]
            mismatch = float(np.abs(np.linalg.eigvals([ratio for _, ratio in found]) - 1).max())
            tried.append((mismatch, modes, found))
            if mismatch < GOOD_MISMATCH:
                break
        mismatch, modes, found = min(tried, key=lambda each: each[0])
        if mismatch > MOST_MISMATCH:
            raise ConvergenceError("the basis is too small to carry the current in these channels.")
        faces: Complexes = np.array([x @ scipy.linalg.sqrtm(ratio) for x, ratio in found], complex)
        inverses = np.linalg.inv(faces[:-1])
        length = stack.lattice_constant / (2 * np.pi)
        fields = [modes, *(Modes(modes.k, length * each @ modes.vectors) for each in self._slopes)]
        heights = ((np.arange(2 * SAMPLES).reshape(2, -1) + 0.5) / SAMPLES - 0.5) * thickness
        waves = [[[self._waves(x, n, z)[0] for z in heights[n]] for x in fields] for n in (0, 1)]
        return Slices(
            (faces[1:] @ inverses).reshape(2, 2, *inverses.shape[1:]),
            np.array(waves) @ inverses[::2, None, None],
            mismatch,
        )

    def _waves(self, modes: Modes, plane: int, z: float) -> Complexes:
        """ψ and dψ/dz as [rod and spin, mode], with the in-plane origin on that plane's atom."""
        g = self.pencil.g
        along = g[:, 2:] + modes.k
        lateral = 2 * np.pi * g[:, :2] @ LATERAL_POSITIONS[plane]
        waves = modes.vectors * np.exp(1j * (along * z + lateral[:, None]))
        return np.array([self._members @ each for each in (waves, 1j * along * waves)])

    def _face(
        self, modes: Modes, flux: Complexes, plane: int, z: float
    ) -> tuple[Complexes, Complexes]:
        """The modes' x, and their true current over that of x."""
        values, slopes = self._waves(modes, plane, z)[:, : self.size]
        current = (
            -1j * self.pencil.curvature * (values.conj().T @ slopes - slopes.conj().T @ values)
        )
        return np.vstack([values, slopes]), np.linalg.solve(current, flux)


@lru_cache(maxsize=64)
def _remembered(medium: Medium, energy: float) -> Slices:
    """A sweep over widths or fields meets the same crystals again."""
    return medium.exact(energy)


def _panels_over(energies: Reals, depth: int) -> list[Panel]:
    first, last = (int((each - ORIGIN_EV) / PANEL_EV * 2**depth // 1) for each in energies)
    return [(depth, number) for number in range(first, last + 1)]


def _nodes_of(panel: Panel) -> list[float]:
    return list(np.round(ORIGIN_EV + (panel[1] + NODES) * PANEL_EV / 2 ** panel[0], 12))
