"""`pepm doctor`: try each part of the parallel stack, and say how to mend what fails."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from dataclasses import asdict, dataclass

from pepm.cli.job_doctor import NEEDED, Finding, findings_in_the_job
from pepm.parallel.launcher import is_in_an_interactive_shell, launched_ranks, without_the_launcher
from pepm.parallel.petsc import WITHOUT_PETSC

_SETUP = "On Debian, `make setup` as root installs it"
_SOLVE = """
import pepm
keys = {"parameters": "mader-zunger-1994"}
found = {m: pepm.solve("(GaAs)2(AlAs)1", method=m, **keys) for m in ("dense", "two-level")}
if abs(found["dense"].gap - found["two-level"].gap) > 1e-6:
    raise SystemExit("the two-level and dense solvers disagree")
"""


@dataclass(frozen=True)
class Trial:
    """A program that prints one line if its part works. It runs in its own process, since it may
    crash.
    """

    name: str
    program: str
    cure: str
    ranks: int = 0  # under mpirun with this many


_TRIALS = (
    Trial(
        "solver",
        _SOLVE
        + "print('two-level agrees with dense, using', found['two-level'].summary()['backend'])",
        "pepm cannot solve large cells until this is mended.",
    ),
    Trial(
        "BLAS",
        "import pepm, numpy, threadpoolctl; from pepm.parallel.kernels import best_kernels\n"
        "[blas, *_] = threadpoolctl.threadpool_info() or [{'internal_api': 'of unknown make'}]\n"
        "kind, best = blas.get('architecture'), best_kernels()\n"
        "if best and kind in ('Prescott', 'Barcelona'): raise SystemExit(f'OpenBLAS uses its "
        "{kind} kernels, and this processor can run those of {best}')\n"
        "print(blas['internal_api'], *filter(None, [blas.get('version'), kind]))",
        "Matrix products are several times too slow. Set OPENBLAS_CORETYPE to that name.",
    ),
    Trial(
        "MPI",
        "import mpi4py; from mpi4py import MPI\n"
        "print('mpi4py', mpi4py.__version__, 'on', MPI.Get_library_version().split(',')[0])",
        f"pepm runs in one process. {_SETUP}; elsewhere, install an MPI and then mpi4py.",
    ),
    Trial(
        "PETSc",
        "import petsc4py, numpy; from petsc4py import PETSc\n"
        "kind = numpy.dtype(PETSc.ScalarType).name\n"
        "if kind != 'complex128': raise SystemExit(f'a real-scalar or single build ({kind})')\n"
        "print(petsc4py.__version__, 'with complex scalars')",
        f"Without PETSc, or with {WITHOUT_PETSC}=1, SciPy takes its place. {_SETUP}; elsewhere, "
        "build PETSc with --with-scalar-type=complex, and then petsc4py.",
    ),
    Trial(
        "SLEPc",
        "import slepc4py; from slepc4py import SLEPc; print(slepc4py.__version__)",
        f"SciPy takes its place. {_SETUP}; elsewhere, build it and slepc4py on a complex PETSc.",
    ),
    Trial(
        "mpirun",
        "from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.allreduce(1) != 2: raise SystemExit('its ranks do not connect')\n"
        "if MPI.COMM_WORLD.rank == 0: print('two ranks exchange messages')",
        f"Use the mpirun of the MPI that mpi4py was built for. {_SETUP}. As root, Open MPI needs "
        "OMPI_ALLOW_RUN_AS_ROOT=1 and OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1.",
        ranks=2,
    ),
    Trial(
        "parallel HDF5",
        "import os; os.environ['H5PY_ALWAYS_USE_MPI'] = '1'; import h5py\n"
        "if not h5py.get_config().mpi: raise SystemExit(f'h5py {h5py.__version__} is serial')\n"
        "from mpi4py import MPI\n"
        "with h5py.File('t.h5', 'w', driver='mpio', comm=MPI.COMM_WORLD) as f: f['x'] = [1]\n"
        "print('h5py', h5py.__version__, 'writes through MPI-IO')",
        f"Rank 0 gathers and writes the results. {_SETUP}; elsewhere, build h5py with HDF5_MPI=ON.",
    ),
)


def doctor(arguments: Namespace) -> int:
    """Try each part and print what was found. The status is 1 only if no job could run here.

    Under a launcher, it also tries the ranks that were started, and this folder.
    """
    rank, size = launched_ranks()
    in_the_job = {} if size == 1 else findings_in_the_job()
    if rank > 0:
        return 0
    findings = {trial.name: _try(trial) for trial in _TRIALS} | in_the_job
    if arguments.json:
        print(json.dumps({name: asdict(finding) for name, finding in findings.items()}))
    else:
        for name, finding in findings.items():
            print(f"{'ok' if finding.works else 'MISSING':9}{name:15}{finding.detail}")
            if not finding.works:
                print(f"{'':24}{finding.cure}")
    needed = (findings[name] for name in ("solver", *NEEDED) if name in findings)
    return 0 if all(finding.works for finding in needed) else 1


def _try(trial: Trial) -> Finding:
    command = [sys.executable, "-c", trial.program]
    # A probe must not take itself for a rank of a job that this process belongs to.
    environment = dict(os.environ)
    if launched_ranks()[1] != 1 or is_in_an_interactive_shell():
        environment = without_the_launcher(environment)
    if trial.ranks:
        if shutil.which("mpirun") is None:
            return Finding(False, "not on PATH", trial.cure)
        command = ["mpirun", "-n", str(trial.ranks), *command]
    try:
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=60,
            )
    except subprocess.TimeoutExpired:
        return Finding(False, "no answer in 60 s", trial.cure)
    if done.returncode == 0:
        return Finding(True, done.stdout.strip().split("\n")[0].strip("\0"))
    lines = [line for line in done.stderr.splitlines() if line.strip("- ")] or ["it crashed"]
    errors = [line for line in lines if "Error: " in line]
    return Finding(False, errors[-1] if errors else lines[0], trial.cure)
