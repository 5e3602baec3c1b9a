"""Running one case: a fresh process, with one thread for each rank."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
RESULTS = Path("results")
RELEASE_1 = "c1b5bb9"
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
LAUNCHER = shlex.split(os.environ.get("PEPM_LAUNCHER", "mpirun -n"))
history = []

PUBLISHED = "mader-zunger-1994"
ALLOY = "Al0.25Ga0.75As"


@cache
def release_1():
    """A folder with the package as it was released, taken from the repository's history."""
    folder = (RESULTS / "release-1").resolve()
    archive = subprocess.run(["git", "archive", RELEASE_1, "pepm"], capture_output=True, cwd=ROOT)
    if archive.returncode:
        raise SystemExit(f"this needs a clone that has commit {RELEASE_1}")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def environment(old):
    return ONE_THREAD | {"PYTHONPATH": f"{release_1()}:{ROOT}" if old else str(ROOT)}


def settings(keys):
    return [word for key, x in keys.items() for word in ("--set", f"{key}={json.dumps(x)}")]


def python(*words, ranks=1, old=False, launcher=LAUNCHER):
    """The JSON that a module prints, and what `probe` reports of each rank.

    With `old`, the package is that of release 1.
    """
    launcher = [*launcher, str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, "-P", "-m", *map(str, words)]
    done = subprocess.run(command, env=environment(old), capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{shlex.join(command)[:200]} failed:\n{done.stderr[-2000:]}")
    lines = done.stderr.splitlines()
    return json.loads(done.stdout), [json.loads(x[6:]) for x in lines if x.startswith("probe ")]


def run(n, *, ranks=1, pools=None, method="two-level", formula="(GaAs){0}(AlAs){0}", **keys):
    """(GaAs)n(AlAs)n, by default at Γ: 4 + 4 states to a residual of 1e-5 eV."""
    keys = {"method": method, "parameters": PUBLISHED, **keys}
    return device(formula.format(n), ranks=ranks, pools=pools, **keys) | {"n": n}


def device(source, *, ranks=1, pools=None, old=False, output=None, keeps_checkpoint=False, **keys):
    """A formula or an input file, by default with the default set. `old` takes release 1.

    Its result is thrown away, unless an `output` is named.
    """
    words = [source, "--json", *["--pools", pools] * bool(pools), *settings(keys)]
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        output = output or Path(folder, "out.h5")
        words_of_run = *["--keep-checkpoint"] * keeps_checkpoint, "run", *words, "-o", output
        started = time.perf_counter()
        summary, probes = python("benchmarks.probe", *words_of_run, ranks=ranks, old=old)
        command_seconds = time.perf_counter() - started
        file_bytes = output.stat().st_size
    estimate, _ = python("pepm", "check", *words, ranks=ranks, old=old)
    points = summary.get("points", [summary])  # of a sweep
    last = points[-1]
    case = {
        "name": source + " by release 1" * old,
        "method": last["method"],
        "keys": {key: value for key, value in keys.items() if key not in ("points", "method")},
        "monolayers": estimate["monolayers"],
        "kpoints": len(last["kpoints"]),
        "ranks": ranks,
        "pools": last["pools"],
        "plane_waves": last["basis_size"],
        "seconds": summary["solve_seconds"],
        "command_seconds": command_seconds,
        "estimated_seconds": estimate["estimated_seconds"],
        "estimated_bytes": estimate["memory_bytes"],
        "estimated_disk_bytes": estimate.get("disk_bytes"),
        "file_bytes": file_bytes,
        **{key: max(probe[key] for probe in probes) for key in probes[0]},
        "levels": last["valence_ev"][-1] + last["conduction_ev"][-1],
    }
    return noted(case) | {"summary": summary}


def noted(case):
    history.append(case)
    name = "{name:.70}, {method}, k-points {kpoints}, ranks {ranks} {keys}".format(**case)
    print(
        f"{case['seconds']:8.2f} s{case['peak_bytes'] / 1e9:7.3f} GB  {name.removesuffix('{}')}",
        flush=True,
    )
    return case


def median(cases):
    return sorted(cases, key=lambda case: case["seconds"])[len(cases) // 2]


def save(name, figures):
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{name}.json"
    path.write_text(json.dumps({"figures": figures, "cases": history}, indent=1))
    print(f"Saved {path}", flush=True)


def in_turns(*cases, times=3):
    """The median run of each."""
    return [
        median(runs)
        for runs in zip(*([case() for case in cases] for _ in range(times)), strict=True)
    ]
