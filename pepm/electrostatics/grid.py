"""Linear finite elements along z, with one node for each monolayer.

A charge is held as its integral with each node's hat function, in 1/Å². Hats that lie a monolayer
apart average out the atomic detail of a density, and leave its envelope.
"""

import itertools
from functools import cached_property

import numpy as np
import scipy.sparse

from pepm.arrays import Reals
from pepm.structure.stack import Stack


class NodeGrid:
    """The nodes of one period, and its *sites*: the part of each node's hat in each layer."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.count = stack.monolayers
        self.step = stack.period / self.count
        self.z: Reals = self.step * np.arange(self.count)
        ends = stack.boundaries / self.step
        spans = [
            np.arange(np.floor(start), np.ceil(end) + 1).astype(int)
            for start, end in itertools.pairwise(ends)
        ]
        self._places = np.concatenate(spans)  # each site's node, before it is brought into the cell
        self.site_node = self._places % self.count
        self.site_layer = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
        self._start = ends[self.site_layer]
        self._end = ends[self.site_layer + 1]
        inside = _hat_below(self._end - self._places) - _hat_below(self._start - self._places)
        self.site_width: Reals = self.step * inside  # Å
        # The point of each site's layer that is nearest to its node.
        self.site_z: Reals = self.step * self._places.clip(self._start + 1e-6, self._end - 1e-6)

    @property
    def sheet_shares(self) -> Reals:
        """What each site gets of a sheet in the middle of its layer."""
        return np.maximum(1 - np.abs((self._start + self._end) / 2 - self._places), 0)

    def on_sites(self, at_faces: Reals) -> Reals:
        """A property that is straight within each layer, from [layer, start and end, ...]."""
        onward = (self.site_z / self.step - self._start) / np.maximum(self._end - self._start, 1e-9)
        onward = onward.clip(0, 1).reshape(-1, *[1] * (at_faces.ndim - 2))
        return (1 - onward) * at_faces[self.site_layer, 0] + onward * at_faces[self.site_layer, 1]

    def to_nodes(self, on_sites: Reals) -> Reals:
        """The sum over each node's sites, from [site, ...]."""
        return self._gather @ on_sites

    @cached_property
    def _gather(self) -> scipy.sparse.csr_matrix:
        sites = np.arange(len(self.site_node))
        return scipy.sparse.csr_matrix((np.ones(len(sites)), (self.site_node, sites)))

    def over_elements(self, at_faces: Reals) -> Reals:
        """The mean from each node to the next, of a property [layer, start and end]."""
        lower = np.maximum(self._places, self._start)
        upper = np.minimum(self._places + 1, self._end)
        return self.to_nodes(np.maximum(upper - lower, 0) * self.on_sites(at_faces))


def _hat_below(x: Reals) -> Reals:
    """The area of a hat of height 1 on [−1, 1], up to x."""
    x = x.clip(-1, 1)
    return 0.5 + x - x * np.abs(x) / 2
