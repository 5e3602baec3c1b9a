"""The goals for real devices, with the default sets. Release 1 runs with its own default set."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cases import (
    PUBLISHED,
    RESULTS,
    ROOT,
    device,
    environment,
    in_turns,
    noted,
    python,
    settings,
)
from benchmarks.devices import CASCADE, NAMED, ON_GASB, random_device

GENERAL_K = [[0.02, 0.01, 0.013], [0.005, 0.03, 0.04], [-0.015, 0.01, 0.025]]
RANDOM_INGAAS = {"alloy": "random", "seed": 1}
COLD = {
    "(GaAs)256(AlAs)256": ("(GaAs)256(AlAs)256", {}),
    "(InAs)14(GaSb)7, general k": ("(InAs)14(GaSb)7", ON_GASB | {"points": GENERAL_K}),
    "(InAs)10(GaSb)10, general k": ("(InAs)10(GaSb)10", ON_GASB | {"points": GENERAL_K}),
    "cascade, 20 states": (
        CASCADE,
        {"substrate": "InP", "temperature_k": 300, "field_kv_per_cm": 50}
        | {"valence": 0, "conduction": 20},
    ),
    "512 random atoms": ("In0.5Ga0.5As", RANDOM_INGAAS | {"cubes": [4, 4, 4]}),
}
RANDOM_DEVICES = 20
WITHIN_THE_GAP = {"optics.step_ev": 0.002, "optics.refractive_index": 3.5}
MESHES = {
    "(InAs)6(GaSb)6": ON_GASB
    | {"temperature_k": 77, "mesh": [24, 24, 6], "extent": 0.05, "optics.max_ev": 0.45}
    | WITHIN_THE_GAP,
    "(InAs)40(GaSb)20": ON_GASB  # its bands are inverted
    | {"mesh": [32, 32, 2], "extent": 0.05, "optics.max_ev": 0.14}
    | WITHIN_THE_GAP,
    "(In0.53Ga0.47As)30(InP)170": {"substrate": "InP", "mesh": [44, 44, 1], "extent": 0.04}
    | {"optics.max_ev": 1.0}
    | WITHIN_THE_GAP,
}
TIMED_POINTS = 12  # of a mesh, in release 1


def _estimates(cases):
    """How far `pepm check` was off in these cases."""
    times, peaks = (
        np.array([case[guess] / case[truth] for case in cases])
        for guess, truth in (("estimated_seconds", "seconds"), ("estimated_bytes", "peak_bytes"))
    )
    yield (
        "  largest factor by which check's time is off",
        np.maximum(times, 1 / times).max(),
        "<",
        2,
    )
    yield "  largest error of check's memory", np.abs(peaks - 1).max(), "<", 0.3


def cold():
    cases = []
    for name, (source, keys) in COLD.items():
        runs = [lambda x=x, s=source, k=keys: device(s, old=x, **k) for x in (True, False)]
        old, new = in_turns(*runs, times=1 if "atoms" in name else 3)
        cases.append(new)
        yield f"speed over release 1, {name}", old["seconds"] / new["seconds"], ">", 4
        yield "  memory over release 1's", new["peak_bytes"] / old["peak_bytes"], "<", 1
    yield from _estimates(cases)


def _against_two_layers(source, keys):
    """A case, with its time and memory over those of (GaAs)n(AlAs)n of as many monolayers."""
    estimate, _ = python("pepm", "check", source, "--json", *settings(keys))
    half, odd = divmod(estimate["monolayers"], 2)
    two_layers = f"(GaAs){half + odd}(AlAs){half}"
    case, plain = in_turns(lambda: device(source, **keys), lambda: device(two_layers))
    return case, *(case[key] / plain[key] for key in ("seconds", "peak_bytes"))


def cliffs():
    named = [_against_two_layers(*each) for each in NAMED.values()]
    for name, (_, seconds, memory) in zip(NAMED, named, strict=True):
        yield f"time over two layers', {name}", seconds, "<", 3
        yield "  memory over theirs", memory, "<", 2
    drawn = [_against_two_layers(*random_device(seed)) for seed in range(RANDOM_DEVICES)]
    cases, seconds, memory = zip(*drawn, strict=True)
    yield "time over two layers', median of random devices", np.median(seconds), "<", 3
    yield "  and the largest", max(seconds), "<", 3
    yield "  largest memory over theirs", max(memory), "<", 2
    yield from _estimates([*cases, *(each[0] for each in named)])


def periods():
    counts = 6, 12, 25, 50, 100
    cases = [device(f"((InAs)14(GaSb)7){count}", **ON_GASB) for count in counts]
    powers = np.diff(np.log([case["seconds"] for case in cases])) / np.diff(np.log(counts))
    yield "largest growth of time as the periods double", 2 ** powers.max(), "<", 3
    yield from _estimates(cases)


def _mesh_in_release_1(formula, keys, points):
    """Its seconds for the whole mesh, from those for its set-up and its first few k-points.

    The whole would take hours.
    """
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        words = ["-P", "-m", "pepm", "run", formula, "-o", f"{folder}/out.h5", *settings(keys)]
        started = time.time()
        process = subprocess.Popen(
            [sys.executable, *words], env=environment(old=True), stderr=subprocess.DEVNULL
        )
        parts = [Path(f"{folder}/out.h5.checkpoint/0-{k}.npz") for k in (0, TIMED_POINTS)]
        while not parts[1].exists():
            if process.poll() is not None:
                raise SystemExit(f"release 1 could not solve {formula}")
            time.sleep(0.5)
        process.kill()
        process.wait()
        first, last = (part.stat().st_mtime - started for part in parts)
    each = (last - first) / TIMED_POINTS
    print(f"{formula} in release 1: {first:.0f} s to the first k-point, then {each:.2f} s each")
    return first + each * (points - 1)


def meshes():
    cases = []
    for formula, keys in MESHES.items():
        cases.append(new := device(formula, interpolate=True, **keys))
        old = _mesh_in_release_1(formula, keys, new["kpoints"])
        yield (
            f"speed over release 1, {new['kpoints']} points, {formula}",
            old / new["seconds"],
            ">",
            60,
        )
    yield from _estimates(cases)


def mesh_errors():
    """Against exact solves at every point, which take about an hour on one core."""
    for formula, keys in MESHES.items():
        fast = device(formula, interpolate=True, **keys)["summary"]
        # A level's error goes as the square of its residual, so this leaves about a µeV.
        exact = device(formula, tolerance_ev=2e-4, **keys)["summary"]
        errors = [np.subtract(fast[key], exact[key]) for key in ("valence_ev", "conduction_ev")]
        yield f"largest error in meV, {formula}", 1e3 * np.abs(np.hstack(errors)).max(), "<", 0.5
        ours, theirs = (np.array(each["optics"]["absorption_per_cm"]) for each in (fast, exact))
        yield (
            "  error of the absorption, % of its area",
            100 * np.abs(ours - theirs).sum() / theirs.sum(),
            "<",
            2,
        )
        yield (
            "  largest error, % of its peak",
            100 * np.abs(ours - theirs).max() / theirs.max(),
            "<",
            2,
        )


def _strained(monolayers, ranks=1):
    formula = f"(In0.6Ga0.4As){monolayers // 2}(In0.44Al0.56As){monolayers // 2}"
    return device(formula, substrate="InP", ranks=ranks)


def long_period():
    short, long = in_turns(lambda: _strained(1024), lambda: _strained(4096))
    yield "time of 4,096 strained monolayers over 1,024", long["seconds"] / short["seconds"], "<", 5
    yield "  peak GB", long["peak_bytes"] / 1e9, "<", 8
    yield from _estimates([short, long])


def large_cell():
    case = device("In0.5Ga0.5As", cubes=[16, 16, 16], **RANDOM_INGAAS)
    yield "peak GB, 32,768 random atoms", case["peak_bytes"] / 1e9, "<", 20
    yield from _estimates([case])


def two_ranks():
    points = np.random.default_rng(0).uniform(0, 0.03, (24, 3)).tolist()
    keys = ON_GASB | {"points": points}
    over_k = in_turns(*(lambda r=r: device("(InAs)28(GaSb)14", ranks=r, **keys) for r in (1, 2)))
    yield "efficiency of 2 ranks over k", over_k[0]["seconds"] / over_k[1]["seconds"] / 2, ">", 0.9
    one, two = in_turns(*(lambda r=r: _strained(4096, r) for r in (1, 2)))
    yield "speed of 2 ranks on 4,096 monolayers", one["seconds"] / two["seconds"], ">", 1.6
    yield from _estimates([*over_k, two])


def examples():
    """Every example that is an input of `pepm run`."""
    paths = sorted((ROOT / "examples").rglob("*.toml"))
    inputs = [path for path in paths if "[structure]" in path.read_text()]
    yield from _estimates([device(str(path.relative_to(ROOT))) for path in inputs])


def other_sets():
    for source, keys in (
        ("(GaAs)256(AlAs)256", {"parameters": PUBLISHED}),
        ("(GaAs)64(AlAs)64", {"parameters": PUBLISHED, "spin_orbit": True, "points": GENERAL_K}),
        ("(InAs)14(GaSb)7", ON_GASB | {"parameters": "pepm-iiiv-1"}),
        ("Al0.25Ga0.75As", {"parameters": PUBLISHED, "alloy": "random", "cubes": [4, 4, 4]}),
        ("Al0.25Ga0.75As", {"parameters": "boykin-2007", "alloy": "random", "cubes": [8, 8, 8]}),
    ):
        old, new = in_turns(
            *(lambda x=x, s=source, k=keys: device(s, old=x, **k) for x in (True, False))
        )
        yield (
            f"time over release 1's, {source}, {keys['parameters']}",
            new["seconds"] / old["seconds"],
            "<",
            1.05,
        )


def other_methods():
    """Dense diagonalisation and the folded spectrum, where they finish within minutes."""

    def speed_over(slow, fast):
        if np.abs(np.subtract(slow["levels"], fast["levels"])).max() > 1e-5:
            raise SystemExit(f"{slow['method']} found other levels in {fast['name']}")
        return (
            f"speed over {slow['method']}, {fast['name']}",
            slow["seconds"] / fast["seconds"],
            ">",
            1,
        )

    for formula, keys in (("(InAs)14(GaSb)7", ON_GASB), ("(GaAs)16(AlAs)16", {})):
        [fast] = in_turns(lambda f=formula, k=keys: device(f, **k))
        yield speed_over(device(formula, method="dense", **keys), fast)
    slow, _ = python("benchmarks.folded_spectrum", formula)
    yield speed_over(noted(fast | slow | {"method": "folded spectrum", "summary": None}), fast)


GROUPS = {
    each.__name__: each
    for each in (cold, cliffs, periods, meshes, mesh_errors, long_period, large_cell, two_ranks)
}
GROUPS |= {each.__name__: each for each in (examples, other_sets, other_methods)}
