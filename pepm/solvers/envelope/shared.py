"""The envelope models of a stack at one k∥, which all k_z share."""

import logging

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.stack_model import StackHamiltonian, StackModel
from pepm.hamiltonian.warp import Frame
from pepm.solvers.envelope.assembly import envelope_hops
from pepm.solvers.envelope.chain import Chain
from pepm.solvers.envelope.line import BulkLine
from pepm.solvers.envelope.space import EnvelopeSpace
from pepm.solvers.envelope.valley import ValleyModel, valley_arrays

progress = logging.getLogger("pepm.progress")


class Valleys:
    """What the envelope models of a stack share for all k_z at one k∥.

    The first rank of a pool solves the bulk bands, so that all ranks agree on every choice.
    """

    def __init__(self, model: StackModel, k: Reals) -> None:
        self.line = BulkLine(model, k, 0)
        self.band_edges: Reals = model.comm.on_root(lambda: self.line.band_edges)
        self._made: dict[int, tuple[ValleyModel, Reals]] = {}

    def serve(self, hamiltonian: StackHamiltonian) -> bool:
        """Whether they are those of this Hamiltonian."""
        is_same_line = np.array_equal(self.line.k[:2], hamiltonian.k[:2])
        return self.line.model is hamiltonian.model and is_same_line

    def at(self, frame: Frame, centre: int) -> tuple[EnvelopeSpace, Chain]:
        """The model of one valley, at the k of this frame. All ranks of the pool must call it."""
        comm = frame.exact.comm
        if centre in self._made:
            valley, hops = self._made[centre]
            space = EnvelopeSpace(frame, valley)
        else:
            progress.info("making the envelope model")
            line = BulkLine(self.line.model, self.line.k, 1) if centre else self.line
            space = EnvelopeSpace(
                frame, ValleyModel(line, *comm.on_root(lambda: valley_arrays(line)))
            )
            self._made[centre] = space.valley, (hops := envelope_hops(space))
        return space, Chain(hops, space.sites, space.phase, comm)
