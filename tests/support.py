"""What several test files share."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import pepm
from pepm.input.checks import read_job
from pepm.materials.catalogue import FOLDER
from pepm.parallel.communicator import SERIAL
from pepm.storage.checkpoint import fingerprint
from pepm.storage.part_log import parts_in

ROOT = Path(__file__).parents[1]
GAMMA, X, L = [0, 0, 0], [0, 0, 1], [0.5, 0.5, 0.5]
METHODS = ["dense", "shift-invert", "two-level"]
PUBLISHED = "mader-zunger-1994"
WITH_PUBLISHED = ("--set", f"parameters={PUBLISHED}")
MAIN = "\nimport sys; from pepm.cli.main import main; sys.exit(main())"
SHIPPED_TEXT = (FOLDER / f"{PUBLISHED}.toml").read_text()
REFERENCE = json.loads((ROOT / "tests/data/reference_levels.json").read_text())


def solve(structure, **keys):
    """Unless told otherwise with the published set, which the reference levels belong to."""
    return pepm.solve(structure, **{"parameters": PUBLISHED} | keys)


def sweep(*arguments, **keys):
    return pepm.sweep(*arguments, **{"parameters": PUBLISHED} | keys)


def formula_of(layers):
    return "".join(f"({material}){count}" for material, count in layers)


def levels_of(result):
    return np.hstack([result.valence, result.conduction])


def hamiltonian_of(source, k=GAMMA, comm=SERIAL, **keys):
    job = read_job(source, list(({"parameters": PUBLISHED} | keys).items()))
    return job.model(comm).at(np.array(k, float))


def random_vectors(rows, columns, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, 2 * columns)).view(complex)


def vector_rows(result, k=0):
    """The states at one k-point as [state, row of H]."""
    coefficients = result.wavefunctions(k).coefficients
    return coefficients.reshape(len(coefficients), -1)


def _launch(words, ranks, env, mpirun=()):
    launcher = []
    if ranks:
        launcher = [ROOT / "scripts/with-mpi", "mpirun", "--bind-to", "none", *mpirun, "-n", ranks]
    # Ranks that outnumber the cores must not spin while they wait.
    variables = os.environ | {"OMPI_MCA_mpi_yield_when_idle": "1"}
    variables |= {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"}  # MPICH's way to say that
    variables |= {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"} | (env or {})
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [str(word) for word in (*launcher, sys.executable, *words)]
    return command, {"env": variables, "text": True, **pipes}


def python(*words, ranks=0, env=None, timeout=240, mpirun=(), **options):
    """Run Python, under mpirun if there are `ranks`. A hung job fails by the time limit."""
    command, usual = _launch(words, ranks, env, mpirun)
    return subprocess.run(["timeout", str(timeout), *command], **usual, **options)


def started(*words, ranks=0, env=None, mpirun=(), **options):
    command, usual = _launch(words, ranks, env, mpirun)
    return subprocess.Popen(command, **usual, **options)


def wait_until(condition, process):
    """Until the condition holds, or the process has ended."""
    deadline = time.monotonic() + 120
    while process.poll() is None and not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def stored_parts(folder):
    """Where each part of a checkpoint lies, by its name."""
    places = {}
    with contextlib.suppress(OSError):
        job = fingerprint(json.loads((folder / "pepm-checkpoint.json").read_text())["job"])
        for log in sorted(folder.glob("*.parts")):
            places |= {x.name: place for x, place in parts_in(log, bytes.fromhex(job))}
    return places


def part_names(folder):
    """Those of its parts that are no piece of another."""
    return {name for name in stored_parts(folder) if name.count("-") == 1}


def command(*words, **options):
    return python("-m", "pepm", *words, **options)


def run(source, *words, **options):
    """`pepm run`, with the published set unless the words name another."""
    return command("run", source, *WITH_PUBLISHED, *words, **options)


def json_of(done, status=0):
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def the_error(done, status=2):
    """The one message of a refused job."""
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    [message] = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    return message
