"""Gaps and masses of random AlGaAs against x: Figures 3 and 4 of Boykin et al. (2007).

    [mpirun -n N] python algaas_study.py [--sets NAME ...] [--x X ...] [--seeds N] [--length CUBES]

Each cell has 40 × 2 × 2 cubes. The paper's tight binding takes half a minute for each, and plane
waves five minutes. The seeds are shared among the ranks.
"""

import argparse
import sys

import numpy as np
from matplotlib.figure import Figure

import pepm

try:
    from mpi4py.MPI import COMM_WORLD
except ImportError:
    COMM_WORLD = None

parser = argparse.ArgumentParser()
parser.add_argument("--sets", nargs="+", default=["boykin-2007", "mader-zunger-1994"])
parser.add_argument(
    "--x", nargs="+", type=float, default=[0.15, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85]
)
parser.add_argument("--seeds", type=int, default=4)
parser.add_argument("--length", type=int, default=40)
arguments = parser.parse_args()
is_first = COMM_WORLD is None or COMM_WORLD.rank == 0
along_x = np.outer(np.arange(arguments.length + 1) / arguments.length, [1, 0, 0])


def measure(parameters, x):
    """The virtual crystal's Γ and X gaps; and each seed's, with its electron mass."""
    formula = f"Al{x}Ga{1 - x:.9g}As"
    virtual = pepm.solve(formula, kpoints=along_x, parameters=parameters)
    top, lowest = virtual.valence[0, -1], virtual.conduction[:, 0]
    valley = len(lowest) // 2 + lowest[len(lowest) // 2 :].argmin()
    seeds = pepm.sweep(
        formula,
        "seed",
        range(1, arguments.seeds + 1),
        cubes=[arguments.length, 2, 2],
        alloy="random",
        parameters=parameters,
        valence=0,
        conduction=1,
        unfold={"points": along_x[[0, 1, 2, valley]], "from_ev": top - 0.25},
        comm=COMM_WORLD,
    )
    if is_first:
        print(f"solved {formula} with {parameters}", file=sys.stderr, flush=True)
    samples = []
    for result in seeds.results:
        edges, masses = result.unfolded.edges_ev, result.summary()["unfolded_masses"]
        mass = next((each["mass"] for each in masses if each["band"] == "conduction"), np.nan)
        samples.append([*edges[[0, 3], 1] - edges[0, 0], mass])
    return lowest[[0, valley]] - top, np.array(samples)


def crossover(x, gaps):
    """Where the Γ gap, interpolated, first passes the X gap."""
    return np.interp(0, gaps[:, 0] - gaps[:, 1], x, np.nan, np.nan)


x, figure = (
    np.array(arguments.x),
    Figure(figsize=(8, 3.4 * len(arguments.sets)), layout="constrained"),
)
for parameters, (left, right) in zip(
    arguments.sets, figure.subplots(len(arguments.sets), 2, squeeze=False), strict=True
):
    virtual, samples = map(np.array, zip(*(measure(parameters, each) for each in x), strict=True))
    means, seeds = np.nanmean(samples, axis=1), np.isfinite(samples).sum(axis=1)
    errors = np.nanstd(samples, axis=1) / np.sqrt(np.where(seeds > 1, seeds - 1, np.nan))
    if not is_first:
        continue
    print(f"{parameters}\n   x  virtual Γ and X   random Γ gap    X gap           mass")
    for row in zip(x, virtual, means, errors, strict=True):
        cells = (f"{mean:.4f} ± {error:.4f}" for mean, error in zip(*row[2:], strict=True))
        print(f"{row[0]:4.2f}  {row[1][0]:.4f}  {row[1][1]:.4f}  ", *cells)
    print(f"crossover: virtual {crossover(x, virtual):.3f}, random {crossover(x, means):.3f}")
    if (known := np.isfinite(means[:, 2])).sum() > 1:
        print(
            "mass: {1:.3f} + {0:.3f} x".format(*np.polyfit(x[known], means[known, 2], 1)),
            flush=True,
        )
    for n, (name, colour) in enumerate((("Γ", "#D55E00"), ("X", "#0072B2"))):
        left.plot(x, virtual[:, n], "--", color=colour, label=f"{name}, virtual")
        left.errorbar(x, means[:, n], errors[:, n], fmt="o-", color=colour, label=f"{name}, random")
    right.errorbar(x, means[:, 2], errors[:, 2], fmt="o", color="black", label="random")
    right.plot(x, 0.069 + 0.070 * x, color="0.5", label="Boykin et al.")
    for axes, label in ((left, "Gap (eV)"), (right, "Electron mass at Γ (m₀)")):
        axes.set(xlabel="Aluminium fraction x", ylabel=label, title=parameters)
        axes.legend(frameon=False)
if is_first:
    figure.savefig("algaas_study.png", dpi=160)
