"""The charge of the donors and acceptors of a stack."""

import numpy as np
from scipy.special import expit

from pepm.arrays import Reals
from pepm.electrostatics.grid import NodeGrid

DEGENERACY = {1: 2, -1: 4}  # of a neutral donor, and of a neutral acceptor


class DopantSites:
    """The impurities on the sites of a grid. Arrays run over [donors and acceptors, site]."""

    def __init__(self, grid: NodeGrid) -> None:
        self._grid = grid
        layers = grid.stack.layers
        in_volume, in_sheet = np.zeros((2, 2, len(layers)))
        bindings = np.full((2, len(layers)), np.nan)
        for index, layer in enumerate(layers):
            # What only makes the period whole holds no dopants of its own.
            share = 2 * layer.monolayers / (layer.planes + layer.excess)
            for dopant in layer.dopants:
                place = int(dopant.charge < 0), index
                in_volume[place] = 1e-24 * dopant.per_cm3 * share
                in_sheet[place] = 1e-16 * dopant.per_cm2
                bindings[place] = np.nan if dopant.binding_ev is None else dopant.binding_ev
        layer_of = grid.site_layer
        self.amounts: Reals = (  # 1/Å²
            in_volume[:, layer_of] * grid.site_width + in_sheet[:, layer_of] * grid.sheet_shares
        )
        self._bindings = bindings[:, layer_of]

    def ionised(self, fermi: Reals, edges: Reals, thermal: float) -> Reals:
        """The ionised donors and acceptors in 1/Å², as [kind, node, Fermi level].

        `edges` are the conduction and the valence edge on each site, with the potential.
        """
        found = []
        for charge, amounts, bindings, edge in zip(
            (1, -1), self.amounts, self._bindings, edges, strict=True
        ):
            depth = charge * (edge[:, None] - fermi) - bindings[:, None]
            shares = expit(depth / thermal - np.log(DEGENERACY[charge]))
            found.append(self._grid.to_nodes(amounts[:, None] * np.nan_to_num(shares, nan=1.0)))
        return np.array(found)
