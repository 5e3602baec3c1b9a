"""The goals for jobs with many ranks, many k-points or large results."""

import os
import tempfile
from pathlib import Path

import numpy as np

import pepm
from benchmarks.cases import PUBLISHED, RESULTS, device, in_turns, python, run, settings

OVERSUBSCRIBED = 64
BULK = {"parameters": "cohen-bergstresser-1966", "g_max": 8**0.5, "path": "LGX", "conduction": 2}
SHORT = {"parameters": PUBLISHED}
ON_DISK = [
    ("(GaAs)16(AlAs)16", SHORT | {"path": "GM", "count": 40}),
    ("(InAs)14(GaSb)7", {"substrate": "GaSb", "path": "GZ", "count": 6, "wavefunctions": True}),
    ("(GaAs)8(AlAs)8", SHORT | {"path": "GM", "count": 20, "envelopes": True, "transitions": True}),
    ("(GaAs)1(AlAs)1", SHORT | {"mesh": [12, 12, 6], "charge": True}),
    ("(GaAs)2(AlAs)2", SHORT | {"mesh": [8, 8, 2], "dos": True, "optics": True}),
    ("GaAs", BULK | {"count": 2000}),
    ("(GaAs)20", {"barriers": "Al0.3Ga0.7As", "points": [[0, 0, 0], [0.01, 0, 0], [0.02, 0, 0]]}),
]


def large_result():
    formula = "(GaAs)32(AlAs)32"
    points = np.linspace([0, 0, 0], [0.1, 0, 0], 900)
    keys = SHORT | {"valence": 8, "conduction": 8, "envelopes": True, "wavefunctions": True}
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        path = Path(folder, "out.h5")
        case = device(formula, ranks=2, output=path, points=points.tolist(), **keys)
        result = pepm.load(path)
    some = [0, 449, 450, 899]
    alone = pepm.solve(formula, kpoints=points[some], **keys)
    norms = [np.linalg.norm(result.wavefunctions(k).coefficients) ** 2 for k in range(len(points))]
    weights = [
        (abs(x) ** 2).sum(axis=(1, 2, 3, 4))
        for x in (result.envelopes.functions, alone.envelopes.functions)
    ]
    yield "GiB of a result written on two ranks", case["file_bytes"] / 2**30, ">", 2
    yield "  a rank's peak memory over that", case["peak_bytes"] / case["file_bytes"], "<", 0.25
    yield (
        "  error of its levels in µeV",
        1e6 * abs(result.valence[some] - alone.valence).max(),
        "<",
        1,
    )
    yield "  largest error of its norms in ppm", 1e6 * abs(np.array(norms) / 16 - 1).max(), "<", 1
    yield (
        "  error of its envelopes in %",
        100 * abs(weights[0][some] / weights[1] - 1).max(),
        "<",
        0.1,
    )
    yield "  k-points without envelopes", int((weights[0] == 0).sum()), "<", 0
    yield "  check's disk over the truth, or its inverse", _disk_factor(case), "<", 1.5
    del result
    figures, _ = python("benchmarks.on_ranks", "large_answers", ranks=2)
    yield "ranks that got both of two answers of 2 GiB", figures["ranks_with_all"], ">", 2


def many_ranks():
    """On fewer cores than ranks, `PEPM_LAUNCHER` or scripts/with-mpi must allow that."""
    # Ranks that share a k-point wait for each other at every step, which is slow on few cores.
    for pools, keys in ((None, {"count": 160}), (20, {"count": 24, "method": "dense"})):
        keys = keys | SHORT | {"path": "RGM"}
        one = device("(GaAs)6(AlAs)6", **keys)["summary"]
        many = device("(GaAs)6(AlAs)6", ranks=OVERSUBSCRIBED, pools=pools, **keys)["summary"]
        errors = [np.subtract(many[key], one[key]) for key in ("valence_ev", "conduction_ev")]
        name = f"error in µeV of {many['ranks']} ranks in {many['pools']} pools"
        yield name, 1e6 * np.abs(errors).max(), "<", 1
    figures, _ = python("benchmarks.on_ranks", "sleeps", ranks=OVERSUBSCRIBED)
    yield f"share of the time that {OVERSUBSCRIBED} pools are busy", figures["busy"], ">", 0.95


def dense_pools():
    """LAPACK holds Python's lock, so no pool can answer another while it solves."""
    keys = {"method": "dense", "path": "RGM", "count": 40}
    one, two = in_turns(*(lambda r=r: run(9, ranks=r, **keys) for r in (1, 2)))
    yield "efficiency of 2 ranks on dense k-points", one["seconds"] / two["seconds"] / 2, ">", 0.9


def many_points():
    """The times are those of whole commands, with reading the input and writing the result."""
    few = device("GaAs", ranks=2, count=10_000, **BULK)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        path = Path(folder, "out.h5")
        many = device("GaAs", ranks=2, count=100_000, output=path, keeps_checkpoint=True, **BULK)
        # This leaves what a job would that was killed near its end.
        path.unlink()
        files = list(Path(folder, "out.h5.checkpoint").iterdir())
        for log in (each for each in files if each.suffix == ".parts"):
            os.truncate(log, int(0.9 * log.stat().st_size))
        words = "GaAs", "-o", path, "--json", "--resume", *settings(BULK | {"count": 100_000})
        again, _ = python("pepm", "run", *words, ranks=2)
    error = np.abs(np.subtract(again["conduction_ev"], many["summary"]["conduction_ev"])).max()
    yield (
        "time of 100,000 k-points over 10,000",
        many["command_seconds"] / few["command_seconds"],
        "<",
        12,
    )
    yield "  files in their checkpoint", len(files), "<", 4
    yield "  share that is resumed, of 0.9 that was left", again["resumed_kpoints"] / 1e5, ">", 0.89
    yield "  error of the resumed job in µeV", 1e6 * error, "<", 1
    yield "  check's disk over the truth, or its inverse", _disk_factor(many), "<", 1.5


def _disk_factor(case):
    ratio = case["estimated_disk_bytes"] / (case["file_bytes"] + case["checkpoint_bytes"])
    return max(ratio, 1 / ratio)


def disk():
    for source, keys in ON_DISK:
        yield (
            f"factor by which check's disk is off, {source}",
            _disk_factor(device(source, **keys)),
            "<",
            1.5,
        )


GROUPS = {
    each.__name__: each for each in (large_result, many_ranks, dense_pools, many_points, disk)
}
