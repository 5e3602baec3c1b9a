"""Jobs on two hosts that talk by TCP. `make test-nodes` makes the hosts, and runs this on node1."""

import os
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx
from slurm_queue import PEPM, SCRIPTS, ending, has_begun, slurm, submit
from slurm_queue import wait_until as wait_in_the_queue
from support import (
    ROOT,
    WITH_PUBLISHED,
    command,
    json_of,
    levels_of,
    part_names,
    started,
    the_error,
    vector_rows,
    wait_until,
)

import pepm

pytestmark = pytest.mark.nodes
BOTH = {"ranks": 2, "mpirun": ["--host", "node1,node2"]}
BANDS = """
[structure]
formula = "(GaAs)8(AlAs)6"
[model]
parameters = "mader-zunger-1994"
[kpoints]
path = "RGM"
count = 12
[output]
wavefunctions = true
"""
RUN = ("run", "in.toml", "-o", "out.h5", "--json")


def assert_as_on_one_rank(path):
    found, alone = pepm.load(path), pepm.solve("in.toml")
    assert levels_of(found) == approx(levels_of(alone), abs=1e-7)
    assert found.layer_weights[3] == approx(alone.layer_weights[3], abs=1e-4)
    for k in range(len(found.kpoints)):
        assert np.linalg.norm(vector_rows(found, k), axis=1) == approx(1)


def test_doctor_sees_both_hosts():
    findings = json_of(command("doctor", "--json", **BOTH))
    assert findings["ranks"]["detail"] == "2 connected, on 2 hosts: node1 (1), node2 (1)"
    assert findings["parallel write"]["works"]


def test_pools_of_k_points():
    Path("in.toml").write_text(BANDS)
    assert json_of(command(*RUN, **BOTH))["pools"] == 2
    with h5py.File("out.h5") as file:
        assert file.attrs["written_by"] == "mpio"
    assert_as_on_one_rank("out.h5")


def test_one_k_point_of_a_device_shared_across_the_hosts():
    formula = "((InAs)14(GaSb)7)4"
    summary = json_of(command("run", formula, "--set", "substrate=GaSb", "--json", **BOTH))
    assert (summary["ranks"], summary["pools"], summary["method"]) == (2, 1, "two-level")
    alone = pepm.solve(formula, substrate="GaSb")
    assert summary["valence_ev"][0] + summary["conduction_ev"][0] == approx(
        levels_of(alone)[0], abs=1e-7
    )


def test_shift_invert_through_slepc():
    words = ["(GaAs)2(AlAs)2", *WITH_PUBLISHED, "method=shift-invert", "--json", "--", "-eps_view"]
    done = command("run", *words, **BOTH)
    assert json_of(done)["gap_ev"] == approx(2.0897436, abs=1e-6)
    assert "EPS Object: 2 MPI processes" in done.stderr


def test_a_fit():
    source = ROOT / "examples/fit/bulk_bands.toml"
    summary = json_of(command("fit", source, "-o", "set.toml", "--json", **BOTH))
    assert (summary["ranks"], summary["converged"]) == (2, True)
    assert summary["history"][-1] == approx(pepm.fit(source).summary()["history"][-1], rel=1e-3)


def test_a_job_is_resumed_after_a_whole_host_is_killed():
    Path("in.toml").write_text(BANDS.replace("12", "80"))
    folder = Path("out.h5.checkpoint")
    daemons = processes_on("node2")
    with started("-m", "pepm", *RUN, ranks=4, mpirun=["--host", "node1:2,node2:2"]) as job:
        wait_until(lambda: {"0-0", "0-40", "0-60"} <= part_names(folder), job)
        victims = processes_on("node2") - daemons
        for number in victims:
            os.kill(number, signal.SIGKILL)
        job.communicate(timeout=120)
    assert len(victims) >= 3  # two ranks, and MPI's own daemon
    assert job.returncode != 0
    assert not Path("out.h5").exists()
    assert 3 <= json_of(command(*RUN, "--resume", **BOTH))["resumed_kpoints"] < 80
    assert_as_on_one_rank("out.h5")


def processes_on(host):
    return set(map(int, subprocess.check_output(["ip", "netns", "pids", host]).split()))


def test_a_folder_that_only_one_host_has_is_refused_at_once():
    Path("local").mkdir()
    hide = '[ "$(hostname)" = node1 ] || mount -t tmpfs tmpfs local; exec "$@"'
    wrapper = ["unshare", "--mount", "sh", "-c", hide, "sh", PEPM]
    start = [ROOT / "scripts/with-mpi", "mpirun", *BOTH["mpirun"], *wrapper]
    done = slurm(*start, "run", "GaAs", "-o", "local/out.h5")
    assert "all nodes share" in the_error(done)
    assert os.listdir("local") == []


def test_a_slurm_job_on_two_nodes_is_requeued_and_finished():
    Path("in.toml").write_text(BANDS.replace("12", "200"))
    job = submit(SCRIPTS / "bands.sbatch", "in.toml", options=["--nodes=2", "--ntasks=2"])
    wait_in_the_queue(has_begun)
    assert slurm("squeue", "--noheader", "--format=%N").stdout.strip() == "node[1-2]"
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert ending(job) == ({"COMPLETED"}, 1)
    summary = pepm.load("in.h5").summary()
    assert (summary["ranks"], 0 < summary["resumed_kpoints"] < 200) == (2, True)
    assert_as_on_one_rank("in.h5")


def test_srun_connects_the_two_nodes():
    findings = json_of(slurm("srun", "--nodes=2", "--mpi=pmix", PEPM, "doctor", "--json"))
    assert "on 2 hosts" in findings["ranks"]["detail"]
