"""The figures that pepm promises. Each group yields a name, a measurement, and its goal.

A machine's speed drifts, so the runs of a ratio take turns.
"""

import math
import statistics
import subprocess
import sys
import time

import numpy as np
import tomli_w

import pepm
from benchmarks.cases import ALLOY, PUBLISHED, RESULTS, in_turns, median, noted, python, run
from pepm.materials.catalogue import shipped_set


def speed_up(n, baseline):
    fast = [run(n), run(n)]
    slow = baseline()
    fast += [run(n) for _ in range(3)]
    if np.abs(np.subtract(slow["levels"], fast[0]["levels"])).max() > 1e-5:
        raise SystemExit(f"{slow['method']} and two-level found different levels at n = {n}")
    return slow["seconds"] / median(fast)["seconds"]


def baselines():
    def folded():
        case, _ = python("benchmarks.folded_spectrum")
        return noted(
            case
            | {"method": "folded spectrum", "name": "n = 64", "kpoints": 1, "ranks": 1, "keys": {}}
        )

    yield "speed over dense, n = 32", speed_up(32, lambda: run(32, method="dense")), ">", 50
    yield (
        "speed over shift-invert, n = 32",
        speed_up(32, lambda: run(32, method="shift-invert")),
        ">",
        1,
    )
    yield "speed over folded spectrum, n = 64", speed_up(64, folded), ">", 100


def growth():
    small, middle, large = in_turns(*(lambda n=n: run(n) for n in (128, 1024, 4096)))
    yield "time of n = 1024 over n = 128", middle["seconds"] / small["seconds"], "<", 12
    yield "time of n = 4096 over n = 1024", large["seconds"] / middle["seconds"], "<", 6
    yield "peak GB, n = 1024", middle["peak_bytes"] / 1e9, "<", 3
    yield "peak GB, n = 4096", large["peak_bytes"] / 1e9, "<", 6
    errors = [
        abs(case["estimated_bytes"] / case["peak_bytes"] - 1) for case in (small, middle, large)
    ]
    yield "largest error of the memory estimate", max(errors), "<", 0.3


def terms():
    """The strained set has made-up lattice constants: on 5.65 Å its layers have ±1.5%."""
    tables = shipped_set("mader-zunger-1994").model_dump(exclude_none=True)
    for name, strain in (("GaAs", 0.015), ("AlAs", -0.015)):
        tables["materials"][name]["lattice_constant"] = 5.65 / (1 + strain)
    RESULTS.mkdir(exist_ok=True)
    (path := RESULTS / "strained.toml").write_text(tomli_w.dumps(tables))
    plain, spinors = in_turns(lambda: run(256), lambda: run(256, spin_orbit=True))
    yield (
        "time with spin-orbit over without, n = 256",
        spinors["seconds"] / plain["seconds"],
        "<",
        8,
    )
    plain, own = in_turns(lambda: run(64), lambda: run(64, parameters="pepm-iiiv-2"))
    print(f"pepm-iiiv-2 takes {own['seconds'] / plain['seconds']:.1f} times as long, n = 64")
    plain, strained = in_turns(
        lambda: run(128), lambda: run(128, parameters=str(path), substrate=5.65)
    )
    yield (
        "time with ±1.5% strain over none, n = 128",
        strained["seconds"] / plain["seconds"],
        "<",
        4,
    )


DEVICES = [
    ("iiiv", "(GaAs)32(AlAs)32", {}),
    ("iiiv", "(InAs)14(GaSb)7", {"substrate": "GaSb", "temperature_k": 77}),
    ("iiiv", "(In0.53Ga0.47As)28(InP)34", {"substrate": "InP", "temperature_k": 300}),
    ("sige", "(Si)16(Si0.7Ge0.3)24", {"substrate": "Si0.7Ge0.3"}),
]


def second_sets():
    """The solver meets other bands with each set, so a single case may go either way."""
    totals = np.zeros(2)
    for key, formula, keys in DEVICES:
        seconds = [
            [
                pepm.solve(formula, parameters=f"pepm-{key}-{n}", **keys).summary()["solve_seconds"]
                for n in (1, 2)
            ]
            for _ in range(3)
        ]
        first, second = np.median(seconds, axis=0)
        print(f"{formula}: {first:.1f} s with the first set, {second:.1f} s with the second")
        totals += first, second
    yield "time of the second sets over the first", totals[1] / totals[0], "<", 1.05


GRADES = [
    ("GaAs", "Al0.4Ga0.6As"),
    ("GaAs", "In0.2Ga0.8As"),
    ("In0.53Ga0.47As", "In0.52Al0.48As"),
    ("InP", "In0.72Ga0.28As0.6P0.4"),
]


def correction():
    """A whole `pepm run` of a graded stack at 300 K, since the correction precedes the solve.

    The baseline is a copy of the set under another name, which at 0 K is left as it is. Its levels
    are others, so the solver needs more or fewer coarse states for them, by chance. Hence two
    figures: for each stack, what the correction adds before the solve; and the ratio of all runs.
    """
    tables = shipped_set("pepm-iiiv-2").model_dump(exclude_none=True) | {"name": "uncorrected"}
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / "uncorrected.toml").write_text(tomli_w.dumps(tables))

    def seconds(layer, **model):
        """In all, and outside the solver."""
        source = RESULTS / "graded.toml"
        source.write_text(tomli_w.dumps({"structure": {"layers": [layer]}, "model": model}))
        started = time.perf_counter()
        output = source.with_suffix(".h5")
        summary, _ = python("pepm", "run", source, "-o", output, "--force", "--json")
        whole = time.perf_counter() - started
        return whole, whole - summary["solve_seconds"]

    totals = np.zeros(2)
    for start, end in GRADES:
        layer = {"material": start, "graded_to": end, "monolayers": 200}
        pairs = [
            (seconds(layer, temperature_k=300), seconds(layer, parameters="uncorrected.toml"))
            for _ in range(3)
        ]
        whole, outside = np.median(pairs, axis=0).T  # each with the correction, and without
        print(f"{start} to {end}: {whole[0]:.1f} s with the correction, {whole[1]:.1f} s without")
        totals += whole
        yield f"share added, {start} to {end}", (outside[0] - outside[1]) / whole[1], "<", 0.1
    yield "time of all grades, corrected over not", totals[0] / totals[1], "<", 1.1


def ranks():
    one, two = in_turns(*(lambda r=r: run(64, ranks=r, path="RGM", count=24) for r in (1, 2)))
    yield "efficiency of 2 ranks over k-points", one["seconds"] / two["seconds"] / 2, ">", 0.9
    one, two = in_turns(*(lambda r=r: run(1024, ranks=r) for r in (1, 2)))
    yield "speed of 2 ranks on one k-point, n = 1024", one["seconds"] / two["seconds"], ">", 1.5
    yield "their peak memory over one rank's", two["peak_bytes"] / one["peak_bytes"], "<", 0.65


def paths():
    """Cold points are every fifth of the path, in a shuffled order that keeps them apart."""
    points = np.linspace([0, 0, 0], [0.04, 0, 0], 41)
    apart = points[[2, 22, 7, 27, 12, 32, 17, 37]].tolist()
    warm, cold = in_turns(lambda: run(64, points=points.tolist()), lambda: run(64, points=apart))
    ratio = warm["seconds"] / warm["kpoints"] / (cold["seconds"] / cold["kpoints"])
    yield "time of a point on a dense path over a cold one", ratio, "<", 0.5
    line = np.linspace([0, 0, 0], [0.1, 0, 0], 50).tolist()
    few, many = (run(32, points=line * times) for times in (1, 10))
    yield "peak memory of 500 k-points over 50", many["peak_bytes"] / few["peak_bytes"], "<", 1.05


def spectra():
    """DOS, ε(ω) and charge from every band of a short period; and near a long one's edges."""
    zone = {"method": "dense", "dos": True, "optics": True, "charge": True}
    patch = {"mesh": [20, 20, 2], "extent": 0.06, "dos": True, "optics": True}
    for name, n, keys in (("the zone", 2, zone | {"mesh": [16, 16, 4]}), ("a patch", 24, patch)):
        one, two = in_turns(*(lambda r=r, n=n, keys=keys: run(n, ranks=r, **keys) for r in (1, 2)))
        yield (
            f"efficiency of 2 ranks, spectra on {name}",
            one["seconds"] / two["seconds"] / 2,
            ">",
            0.85,
        )
    few, many = (run(2, mesh=[size, size, 4], **zone) for size in (8, 24))
    held = 16 * many["plane_waves"] ** 2 * (many["kpoints"] - few["kpoints"])
    growth = (many["peak_bytes"] - few["peak_bytes"]) / held
    yield "memory of more k-points over their wavefunctions'", growth, "<", 0.2


def wells():
    keys = {"method": "auto", "formula": "(InAs){}", "parameters": "coles-1999", "barriers": "AlSb"}
    keys |= {"substrate": "GaSb", "valence": 0, "conduction": 2}
    thin, thick = in_turns(*(lambda n=n: run(n, **keys) for n in (20, 500)))
    yield "time of a level, 500 monolayers over 20", thick["seconds"] / thin["seconds"], "<", 2


def random_cell(cubes, parameters):
    keys = {"formula": ALLOY, "cubes": cubes, "alloy": "random", "parameters": parameters}
    return run(8 * math.prod(cubes), **keys)


def cost_against_size(name, cases):
    """`n` counts the atoms."""
    atoms, seconds = (np.log([case[key] for case in cases]) for key in ("n", "seconds"))
    yield f"peak GB, {cases[-1]['n']:,} atoms, {name}", cases[-1]["peak_bytes"] / 1e9, "<", 16
    yield f"time as a power of the atoms, {name}", np.polyfit(atoms, seconds, 1)[0], "<", 1.5


def alloy_baseline():
    fast = [random_cell([8] * 3, PUBLISHED)]
    slow, _ = python("benchmarks.folded_spectrum", 8)
    noted(
        slow
        | {"method": "folded spectrum", "name": "4,096 atoms", "kpoints": 1, "ranks": 1, "keys": {}}
    )
    fast += [random_cell([8] * 3, PUBLISHED) for _ in range(2)]
    if np.abs(np.subtract(slow["levels"], fast[0]["levels"])).max() > 1e-5:
        raise SystemExit("folded spectrum and two-level found different levels in the alloy")
    yield (
        "speed over folded spectrum, 4,096 atoms",
        slow["seconds"] / median(fast)["seconds"],
        ">",
        5,
    )


def alloy_waves():
    cases = [random_cell([side] * 3, PUBLISHED) for side in (4, 8, 12, 16)]
    yield from cost_against_size("plane waves", cases)


def alloy_orbitals():
    cases = [
        random_cell(cubes, "boykin-2007") for cubes in ([4] * 3, [8] * 3, [16] * 3, [25, 25, 20])
    ]
    yield from cost_against_size("tight binding", cases)


def start_up():
    def seconds(*words):
        started = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started

    ratios = [seconds("-m", "pepm", "--help") / seconds("-c", "import numpy") for _ in range(9)]
    yield "time of pepm --help over import numpy", statistics.median(ratios), "<", 3


def fits():
    race, _ = python("benchmarks.fits", "race")
    print(f"seconds from each start: {race}")
    yield "speed of a fit over leastsq's own differences", race["ratio"], ">", 20
    one, two = in_turns(
        *(lambda r=r: python("benchmarks.fits", "columns", ranks=r)[0] for r in (1, 2))
    )
    yield (
        "efficiency of 2 ranks over Jacobian columns",
        one["seconds"] / two["seconds"] / 2,
        ">",
        0.85,
    )


GROUPS = {
    each.__name__: each
    for each in (baselines, growth, terms, correction, ranks, paths, spectra, wells, start_up, fits)
}
GROUPS |= {
    each.__name__: each for each in (second_sets, alloy_baseline, alloy_waves, alloy_orbitals)
}
