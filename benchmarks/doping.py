"""The goals for self-consistent charges and for excitons, with the default sets."""

import statistics
import time
import warnings

import pepm
from benchmarks.doped_stacks import random_doped_stack

BARRIER = "Al0.3Ga0.7As"
GENERAL_K = [[0.02, 0.01, 0.003], [0.005, 0.03, 0.008], [-0.015, 0.01, 0.005]]
RANDOM_STACKS = 40


def modulation_doped(dopants):
    layers = [(BARRIER, 20), ("GaAs", 36), (BARRIER, 20), (BARRIER, 24)]
    layers = [{"material": name, "monolayers": count} for name, count in layers]
    layers[-1][dopants] = 1e18
    return layers


ON_INP = [
    {"material": "In0.53Ga0.47As", "monolayers": 40},
    {"material": "In0.52Al0.48As", "monolayers": 60, "donors_per_cm2": 2e12},
]
# Each period has 100 monolayers.
CASES = {
    "electrons at 4 K": (modulation_doped("donors_per_cm3"), 4, "poisson"),
    "electrons at 300 K": (modulation_doped("donors_per_cm3"), 300, "poisson"),
    "delta-doped InGaAs at 300 K": (ON_INP, 300, "poisson"),
    "holes at 77 K": (modulation_doped("acceptors_per_cm3"), 77, "poisson"),
    "holes at 300 K": (modulation_doped("acceptors_per_cm3"), 300, "poisson"),
    "a broken gap at 4 K": ("(InAs)46(GaSb)34(AlSb)20", 4, "poisson"),
    "the excitons of GaAs": (f"(GaAs)36({BARRIER})64", 4, "exciton"),
    "the excitons of InGaAs at 300 K": ("(In0.53Ga0.47As)30(InP)70", 300, "exciton"),
}


def seconds(structure, **keys):
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the dopants have no effect")
        result = pepm.solve(structure, **keys)
    if not result.converged:
        raise SystemExit(f"{result} did not converge")
    return time.perf_counter() - started


def self_consistent():
    """A cold k-point is a whole run at one general k, with 4 + 4 states. Three come before each
    case, and three after it."""
    for name, (structure, kelvin, table) in CASES.items():
        keys = {"temperature_k": kelvin}
        cold = [seconds(structure, kpoints=[k], **keys) for k in GENERAL_K]
        whole = seconds(structure, **keys, **{table: True})
        cold += [seconds(structure, kpoints=[k], **keys) for k in GENERAL_K]
        print(
            f"{name}: {whole:.1f} s, and {statistics.median(cold):.2f} s for a k-point", flush=True
        )
        yield f"cold k-points for {name}", whole / statistics.median(cold), "<", 30


def random_doping():
    iterations = []
    for seed in range(RANDOM_STACKS):
        layers, keys = random_doped_stack(seed)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "states .* lie at the field's jump")
            result = pepm.solve(layers, **keys)
        iterations.append(result.poisson.iterations if result.converged else float("inf"))
        print(f"seed {seed}: {iterations[-1]} iterations", flush=True)
    yield f"most iterations of {RANDOM_STACKS} random doped stacks", max(iterations), "<", 30


GROUPS = {each.__name__: each for each in (self_consistent, random_doping)}
