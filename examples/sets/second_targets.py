"""What remake.py fits its sets to, besides the DFT cells.

The DFT cells are compared with a set through a bulk correction, which is fitted too. That could
hide a false bowing or a false level at X. Most targets here rule that out, since they are compared
with the set itself.
"""

import itertools
import json
import tomllib
from functools import cache
from pathlib import Path

import numpy as np

from pepm.materials.band_table import band_table, tabulated
from pepm.materials.material import parse_material
from pepm.structure.network import connect

HERE = Path(__file__).resolve().parent
SIGMA_SHARES = np.array([1 / 8, 1 / 4])  # of its tolerance, between which a sigma begins
GAMMA, X = [0, 0, 0], [1, 0, 0]
# From X1 to X3 in eV, where DFT's is not taken. That of GaAs is measured (Aspnes, Phys. Rev. B 14,
# 5331). The tabulated L gaps of AlAs and AlSb are far from DFT's, and drag X3 with them.
X_SPACINGS = {"GaAs": 0.4, "AlAs": 0.5, "AlSb": 0.35}


def levels_file(key):
    """The path of the DFT levels. `key` is "iiiv" or "sige"."""
    return str(HERE / "dft" / f"{key}.json")


@cache
def dft_cells(key):
    """By name."""
    cells = json.loads(Path(levels_file(key)).read_text(encoding="utf-8"))["cells"]
    return {cell["name"]: cell for cell in cells}


def compounds(key):
    return [name for name, cell in dft_cells(key).items() if cell["family"] == "bulk"]


def point_at(name, k):
    """The k-point of a III-V cell onto which this cubic k folds."""
    cell = dft_cells("iiiv")[name]
    vectors = np.array(cell["cell"])
    lattice_constant = np.cbrt(8 * abs(np.linalg.det(vectors)) / len(cell["symbols"]))
    fractions = vectors @ k / lattice_constant
    return min(cell["points"], key=lambda x: np.abs((x["k"] - fractions + 0.5) % 1 - 0.5).sum())


def conduction_levels(name, k):
    """Those at that point, counted from the cell's valence top."""
    point, at_gamma = point_at(name, k), point_at(name, GAMMA)
    top = at_gamma["energies_ev"][at_gamma["valence"] - 1]
    return np.array(point["energies_ev"][point["valence"] :]) - top


def as_levels_file(cells):
    return json.dumps({"format": "pepm-dft-levels", "format_version": 1, "cells": cells})


def bulk_targets(key):
    """Those of the first set's pure compounds. DFT takes the place of its far-off guide levels."""
    listed = tomllib.loads((HERE / f"{key}.toml").read_text(encoding="utf-8"))["target"]
    targets = []
    for target in (each for each in listed if each["structure"] in compounds(key)):
        if "tolerance" in target:
            sigma = np.clip(target["sigma"], *target["tolerance"] * SIGMA_SHARES)
            targets.append(target | {"sigma": float(sigma)})
        elif "minus_k" in target:  # the shape of an X valley, which the tabulated L gaps distort
            targets.append(target | {"sigma": max(target["sigma"], 0.04)})
        elif "quantity" in target:
            targets.append(target)
        elif target["level"] == "c1":  # the Δ valley of Ge, which SiGe inherits; or X in InSb
            targets.append(target | {"sigma": 0.002} if key == "sige" else target)
    return targets


def x_levels():
    """The text of a file of levels with X1 and X3 of each III-V, each with DFT's symmetry.

    The lower one lies at the tabulated gap. InSb is left out, since its gap is in dispute.
    """
    kept = []
    for name in (each for each in compounds("iiiv") if each != "InSb"):
        row, point = band_table().compounds[name], point_at(name, [0, 0, 1])
        lower, upper = conduction_levels(name, [0, 0, 1])[:2]
        gap = row.x_gap_ev + row.delta_so_ev / 3  # without spin-orbit
        at_x = point | {"valence": 0, "irreps": point["irreps"][point["valence"] :][:2]}
        at_x["energies_ev"] = [gap, gap + X_SPACINGS.get(name, round(upper - lower, 3))]
        top = {"k": GAMMA, "valence": 1, "energies_ev": [0]}
        kept.append(dft_cells("iiiv")[name] | {"family": "X1 and X3", "points": [top, at_x]})
    return as_levels_file(kept)


def x_shift(pair, n):
    """The X(xy) valley of an n + n superlattice, as far from the mean bulk one as in DFT."""
    formula = f"({pair[0]}){n}({pair[1]}){n}"
    in_bulk = np.mean([conduction_levels(name, [0, 0, 1])[0] for name in pair])
    shift = conduction_levels(formula, X)[0] - in_bulk
    measured = np.mean([band_table().compounds[name].x_gap_ev for name in pair])
    target = {"structure": formula, "level": "c1", "k": X, "value": round(measured + shift, 4)}
    return target | {"sigma": 0.008, "guide": True}


def half_alloys():
    """Each III-V ternary at 50%, with its two compounds."""
    for pair in itertools.combinations(map(parse_material, compounds("iiiv")), 2):
        if not pair[0].elements.isdisjoint(pair[1].elements):
            yield pair[0].mixed_with(pair[1], 0.5), pair


def virtual_edges():
    """DFT has no virtual atoms. These keep each alloy near enough for a run to correct it."""
    targets = []
    for alloy, pair in half_alloys():
        if {"P", "Sb"} <= alloy.elements:  # the table knows too little of their band edges
            continue
        table = tabulated(alloy, 0)
        common = {"structure": alloy.name, "sigma": 0.12, "guide": True}
        if {"Al", "Ga"} <= alloy.elements:  # without a mismatch, all bowing is from the disorder
            table["gap_ev"] = np.mean([tabulated(each, 0)["gap_ev"] for each in pair])
            common["sigma"] = 0.08
        top = {"level": "v1", "absolute": True, "value": round(table["valence_top_ev"], 3)}
        targets += [common | top, common | {"level": "c1", "value": round(table["gap_ev"], 3)}]
    return targets


def virtual_shear_potentials():
    """Likewise for b, which a run's correction moves only with difficulty."""
    common = {"quantity": "b", "sigma": 0.08, "guide": True}
    return [
        common | {"structure": alloy.name, "value": round(tabulated(alloy, 0)["b_ev"], 3)}
        for alloy, _ in half_alloys()
    ]


def alloy_gaps():
    """The text of a file of levels with each direct alloy's gap: DFT's, with a scissors shift."""
    table, kept = band_table().compounds, []
    for name, cell in dft_cells("iiiv").items():
        if "% " not in name or cell["family"] == "strained bulk" or cell.get("held_out"):
            continue
        if "CuPt" in name or "(111)" in name:  # these mix Γ with L, whose error is another
            continue
        vectors = np.array(cell["cell"])
        atoms = connect(cell["symbols"], cell["fractions"] @ vectors, vectors)
        shares = {compound: x.mean() for compound, x in atoms.bonding.bond_shares.items()}
        valleys = [[table[x].gap_ev, table[x].x_gap_ev, table[x].l_gap_ev] for x in shares]
        is_direct = (list(shares.values()) @ np.array(valleys)).argmin() == 0
        gap = conduction_levels(name, GAMMA)[0]
        for compound, share in shares.items():
            spinless = table[compound].gap_ev + table[compound].delta_so_ev / 3
            gap += share * (spinless - conduction_levels(compound, GAMMA)[0])
        if is_direct and gap > 0.1:
            point = {"k": GAMMA, "valence": 1, "energies_ev": [0, round(gap, 4)]}
            family = "the gap of AlGaAs" if "AlAs in GaAs" in name else "alloy gaps"
            kept.append(cell | {"family": family, "points": [point]})
    return as_levels_file(kept)
