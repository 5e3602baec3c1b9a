"""Running one case: a fresh process, with one thread for each rank."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

RESULTS = Path("results")
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
LAUNCHER = shlex.split(os.environ.get("PEPM_LAUNCHER", "mpirun -n"))
history = []

PUBLISHED = "mader-zunger-1994"
ALLOY = "Al0.25Ga0.75As"


def python(*words, ranks=1):
    """The JSON that a module prints, and what `probe` reports of each rank."""
    launcher = [*LAUNCHER, str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, "-m", *map(str, words)]
    done = subprocess.run(command, env=ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{shlex.join(command)[:200]} failed:\n{done.stderr[-2000:]}")
    lines = done.stderr.splitlines()
    return json.loads(done.stdout), [json.loads(x[6:]) for x in lines if x.startswith("probe ")]


def run(n, *, ranks=1, pools=None, method="two-level", formula="(GaAs){0}(AlAs){0}", **keys):
    """(GaAs)n(AlAs)n, by default at Γ: 4 + 4 states to a residual of 1e-5 eV."""
    words = [formula.format(n), "--json", *["--pools", pools] * bool(pools)]
    for key, value in {"method": method, "parameters": PUBLISHED, **keys}.items():
        words += ["--set", f"{key}={json.dumps(value)}"]
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        summary, probes = python(
            "benchmarks.probe", "run", *words, "-o", f"{folder}/out.h5", ranks=ranks
        )
    estimate, _ = python("pepm", "check", *words, ranks=ranks)
    case = {
        "n": n,
        "method": method,
        "keys": {key: value for key, value in keys.items() if key != "points"},
        "kpoints": len(summary["kpoints"]),
        "ranks": ranks,
        "pools": summary["pools"],
        "plane_waves": summary["basis_size"],
        "seconds": summary["solve_seconds"],
        "estimated_seconds": estimate["estimated_seconds"],
        "estimated_bytes": estimate["memory_bytes"],
        **{key: max(probe[key] for probe in probes) for key in probes[0]},
        "levels": summary["valence_ev"][-1] + summary["conduction_ev"][-1],
    }
    return noted(case)


def noted(case):
    history.append(case)
    name = "{method}, n = {n}, k-points {kpoints}, ranks {ranks} {keys}".format(**case)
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
    print(f"Saved {path}")
