"""Other launchers, processors and systems than the one that runs these tests."""

import json
import os
import subprocess

import pytest
from pytest import approx
from support import PUBLISHED, WITH_PUBLISHED, command, json_of, python, run, the_error

from pepm.parallel import kernels
from pepm.parallel.launcher import launched_ranks

IN_A_SHELL = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "4000"}
GAP = 2.0897436  # of (GaAs)2(AlAs)2, from the reference levels


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, (0, 1)),
        ({"PMI_RANK": "2", "PMI_SIZE": "3"}, (2, 3)),
        ({"PMI_ID": "2", "PMI_PORT": "host:1"}, (2, None)),
        ({"PALS_RANKID": "5"}, (5, None)),
        ({"PALS_RANKID": "5", "PMI_RANK": "5"}, (5, None)),
        ({"PMIX_RANK": "1"}, (1, None)),
        ({"SLURM_PROCID": "0"}, (0, 1)),  # a batch script
        ({"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "4", "PMIX_RANK": "3"}, (3, 4)),
        (IN_A_SHELL, (0, 1)),
        (IN_A_SHELL | {"SLURM_PROCID": "1"}, (1, 4)),
        (IN_A_SHELL | {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"}, (1, 2)),
    ],
)
def test_a_rank_and_its_job_are_read_from_the_launcher(variables, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_ranks() == expected


def test_a_lone_command_runs_in_the_shell_of_srun():
    summary = json_of(run("(GaAs)2(AlAs)2", "--json", "--set", "method=two-level", env=IN_A_SHELL))
    assert (summary["ranks"], summary["gap_ev"]) == (1, approx(GAP, abs=1e-6))


def test_a_copy_that_mpi_does_not_connect_refuses_though_the_launcher_gives_no_size():
    assert "several copies" in the_error(run("GaAs", env={"PALS_RANKID": "1"}))
    assert os.listdir() == []


@pytest.mark.mpi
def test_ranks_connect_though_the_launcher_gives_no_size():
    """MPICH's own -pmi-port does that. With another MPI, the size is hidden from pepm."""
    words = ["run", "(GaAs)2(AlAs)2", *WITH_PUBLISHED, "--json"]
    if "HYDRA" in subprocess.run(["mpirun", "--version"], capture_output=True, text=True).stdout:
        done = command(*words, ranks=2, mpirun=["-pmi-port"])
    else:
        script = """
import os, sys
from mpi4py import MPI
os.environ["PMI_ID"] = os.environ.pop("OMPI_COMM_WORLD_RANK")
del os.environ["OMPI_COMM_WORLD_SIZE"]
from pepm.cli.main import main
sys.exit(main())
"""
        done = python("-c", script, *words, ranks=2)
    summary = json_of(done)
    assert (summary["ranks"], summary["gap_ev"]) == (2, approx(GAP, abs=1e-6))


def test_the_choice_of_kernels_is_not_handed_on_to_children(monkeypatch):
    monkeypatch.delenv(kernels.VARIABLE, raising=False)
    monkeypatch.setattr(kernels, "_processor", lambda: {"GenuineIntel", "avx2", "fma"})
    child = ["sh", "-c", f"printf %s ${kernels.VARIABLE}"]
    with kernels.fastest_kernels():
        assert subprocess.check_output(child) == b"Haswell"
    assert subprocess.check_output(child) == b""
    monkeypatch.setenv(kernels.VARIABLE, "Nehalem")
    with kernels.fastest_kernels():
        assert subprocess.check_output(child) == b"Nehalem"
    assert os.environ[kernels.VARIABLE] == "Nehalem"


WITHOUT_POSIX = f"""
import json, os, signal, sys
import psutil  # its build for Linux needs `resource`, and that for Windows does not
for name in "resource", "fcntl", "mpi4py", "petsc4py", "slepc4py":
    sys.modules[name] = None
del signal.SIGUSR1, os.posix_fallocate, os.sched_getaffinity
import pepm
from pepm.cli.main import main
status = main(["run", "(GaAs)2(AlAs)2", "--set", "parameters={PUBLISHED}", "-o", "a.h5"])
solved = pepm.solve("(GaAs)2(AlAs)2", parameters="{PUBLISHED}", method="two-level")
json.dump([status, pepm.load("a.h5").gap, solved.gap], sys.stderr)
"""


def test_it_solves_and_loads_without_the_modules_that_only_posix_has():
    done = python("-c", WITHOUT_POSIX)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert json.loads(done.stderr.splitlines()[-1]) == approx([0, GAP, GAP], abs=1e-6)
    assert os.listdir() == ["a.h5"]


@pytest.mark.mpi
def test_doctor_in_a_job_tries_its_ranks_and_its_folder():
    findings = json_of(command("doctor", "--json", ranks=2, env={"PEPM_SERIAL_HDF5": "1"}))
    assert findings["ranks"]["detail"].startswith("2 connected, on 1 host")
    assert findings["folder"]["works"]
    assert "PEPM_SERIAL_HDF5" in findings["parallel write"]["detail"]
    assert not findings["parallel write"]["works"]
    assert os.listdir() == []


def test_doctor_in_a_job_fails_if_the_ranks_are_apart():
    apart = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}
    finding = json_of(command("doctor", "--json", env=apart), status=1)["ranks"]
    assert "does not connect" in finding["detail"]
    assert "--mpi=pmix" in finding["cure"]
