"""Job scripts. Those marked `slurm` run in a real queue, under `make test-slurm`."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import support
from pytest import approx
from slurm_queue import PEPM, SCRIPTS, ending, has_begun, slurm, submit, wait_until
from support import ROOT, WITH_PUBLISHED, command, part_names, solve, the_error

import pepm
from pepm.cli.slurm import HEADER, RESUMABLE

BANDS = """
[structure]
formula = "(GaAs)16(AlAs)16"
[model]
parameters = "mader-zunger-1994"
[kpoints]
path = "RGM"
count = 150
"""


def requests(*words):
    done = command("slurm", *words, *WITH_PUBLISHED * ("fit" not in str(words[0])))
    assert done.returncode == 0, done.stderr
    found = dict(re.findall(r"--(nodes|ntasks-per-node|mem|time|pools)=(\d+)", done.stdout))
    return {key: int(value) for key, value in found.items()}


@pytest.mark.long
def test_the_request_follows_the_input():
    small = requests("(GaAs)8(AlAs)8")
    path = requests("(GaAs)512(AlAs)512", "--set", "path=RGM", "count=640")
    large = requests("(GaAs)16000(AlAs)16000")
    tight = requests("(GaAs)16000(AlAs)16000", "--memory-gb", "4")
    assert (small["nodes"], small["ntasks-per-node"], small["pools"]) == (1, 1, 1)
    assert (path["nodes"], path["ntasks-per-node"], path["pools"]) == (1, 32, 32)
    assert large["pools"] == 1 < large["ntasks-per-node"]
    assert small["mem"] < 500 < 5000 < large["mem"]
    assert tight["nodes"] > 1
    assert tight["mem"] * 2**20 <= 4.001e9
    assert requests(ROOT / "examples/fit/bulk_bands.toml")["nodes"] == 1
    assert "--memory-gb" in the_error(
        command("slurm", "(GaAs)16000(AlAs)16000", *WITH_PUBLISHED, "--memory-gb", "0.2")
    )
    assert "--cores" in the_error(command("slurm", "GaAs", "--cores", "0"))


def test_a_name_stays_text():
    name = "a b'$(touch x)`touch y`\n#SBATCH --exclusive;.toml"
    Path(name).write_text(BANDS)
    Path("mpirun").write_text('#!/bin/sh\nprintf %s "$7"\n')
    Path("mpirun").chmod(0o755)
    script = command("slurm", name).stdout
    done = subprocess.run(
        ["bash", "-c", script], capture_output=True, text=True, env={"PATH": ".:/usr/bin"}
    )
    assert done.stdout == name
    assert sorted(os.listdir()) == sorted([name, "mpirun"])
    assert "--exclusive;" not in script.split("export")[0]  # where sbatch stops reading


def test_the_shipped_scripts_stop_and_requeue_as_a_printed_one_does():
    for name in ("bands", "large_cell", "fit", "array_sweep"):
        text = (SCRIPTS / f"{name}.sbatch").read_text()
        assert HEADER in text
        assert RESUMABLE in text


STAND_INS = {
    "squeue": 'echo "7 RUNNING"',
    "scontrol": 'echo "$@" >requeued',
    # As Intel's does, this mpirun would die of a signal, and leave its ranks running.
    "mpirun": '"$@" & wait $!',
    "stuck": "touch begun; while [ ! -e requeued ]; do sleep 0.1; done",
}


@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_job_is_requeued_though_mpirun_passes_no_signal_on_or_the_stop_is_slow(is_stuck):
    Path("in.toml").write_text(BANDS.replace("150", "2000"))
    for name, text in STAND_INS.items():
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    script = (SCRIPTS / "bands.sbatch").read_text()
    script = script.replace("patience=90", "patience=1") if is_stuck else script
    variables = {"PATH": f".:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    variables["PEPM"] = "stuck" if is_stuck else PEPM
    with subprocess.Popen(
        ["bash", "-c", script, "job", "in.toml"], env=os.environ | variables
    ) as job:
        support.wait_until(lambda: has_begun() or Path("begun").exists(), job)
        job.send_signal(signal.SIGUSR1)
        assert job.wait(timeout=60) == 75
    assert Path("requeued").read_text() == "requeue 7\n"
    assert not list(Path().glob(".pepm-stop*"))


@pytest.mark.slurm
@pytest.mark.parametrize("name", ["USR1", "TERM"])
def test_a_band_structure_is_stopped_requeued_and_finished(name):
    Path("in.toml").write_text(BANDS)
    job = submit(SCRIPTS / "bands.sbatch", "in.toml")
    wait_until(has_begun)
    slurm("scancel", "--batch", f"--signal={name}", job)
    assert ending(job) == ({"COMPLETED"}, 1)
    summary = pepm.load("in.h5").summary()
    assert 0 < summary["resumed_kpoints"] < 150
    assert summary["ranks"] == 2
    assert summary["gap_ev"] == approx(solve("(GaAs)16(AlAs)16").gap, abs=1e-8)


@pytest.mark.slurm
def test_the_time_limit_itself_requeues_a_job():
    Path("in.toml").write_text(BANDS.replace("150", "900").replace(")16", ")24"))
    # SLURM looks at the clock every half minute, and so may send the signal that much early.
    job = submit(
        SCRIPTS / "bands.sbatch",
        "in.toml",
        options=["--ntasks=2", "--time=3", "--signal=B:USR1@145"],
    )
    states, restarts = ending(job)
    assert (states, restarts > 0) == ({"COMPLETED"}, True)
    assert pepm.load("in.h5").converged


@pytest.mark.slurm
def test_a_cancelled_job_stays_cancelled():
    Path("in.toml").write_text(BANDS)
    job = submit(SCRIPTS / "bands.sbatch", "in.toml")
    wait_until(has_begun)
    slurm("scancel", job)
    assert ending(job) == ({"CANCELLED"}, 0)
    assert has_begun()


@pytest.mark.slurm
def test_a_large_cell_a_fit_and_an_array():
    cell = submit(
        SCRIPTS / "large_cell.sbatch", "(GaAs)256(AlAs)256", *WITH_PUBLISHED, "-o", "cell.h5"
    )
    fit = submit(SCRIPTS / "fit.sbatch", ROOT / "examples/fit/bulk_bands.toml", "-o", "set.toml")
    Path("in.toml").write_text(BANDS.split("[kpoints]")[0])
    words = ("in.toml", "formula", "(GaAs)2(AlAs)2", "(GaAs)4(AlAs)4")
    array = submit(SCRIPTS / "array_sweep.sbatch", *words, options=["--ntasks=1", "--array=0-1"])
    assert [ending(job) for job in (cell, fit, array)] == [({"COMPLETED"}, 0)] * 3
    assert pepm.load("cell.h5").conduction[0, 0] == approx(-3.972672, abs=1e-6)
    assert [pepm.load(f"sweep-{n}.h5").gap for n in (0, 1)] == approx(
        [2.0897436, 2.0029379], abs=1e-6
    )
    assert command("show", "set.toml").returncode == 0


@pytest.mark.slurm
def test_one_task_of_an_array_is_requeued_alone():
    Path("in.toml").write_text(BANDS)
    job = submit(
        SCRIPTS / "array_sweep.sbatch",
        "in.toml",
        "count",
        60,
        60,
        options=["--ntasks=1", "--array=0-1"],
    )
    wait_until(lambda: part_names(Path("sweep-1.h5.checkpoint")))
    slurm("scancel", "--batch", "--signal=USR1", f"{job}_1")
    assert ending(job) == ({"COMPLETED"}, 1)


@pytest.mark.slurm
def test_a_printed_script_and_the_scaling_study():
    Path("in.toml").write_text(BANDS.replace("150", "4"))
    Path("job").write_text(command("slurm", "in.toml", "--cores", "2").stdout)
    shutil.copytree(ROOT / "benchmarks", "benchmarks")
    jobs = submit("job", options=()), submit(SCRIPTS / "scaling.sbatch", "--n", "16")
    assert [ending(job) for job in jobs] == [({"COMPLETED"}, 0)] * 2
    assert pepm.load("in.h5").converged
    assert sorted(os.listdir("results")) == ["strong.json", "strong.png", "weak.json", "weak.png"]


@pytest.mark.slurm
def test_srun_either_connects_its_copies_or_is_refused():
    refused = slurm("srun", "--mpi=none", "--ntasks=2", PEPM, "run", "(GaAs)2(AlAs)2")
    assert "2 copies" in the_error(refused)
    assert os.listdir() == []
    alone = slurm("srun", "--mpi=none", "--ntasks=1", PEPM, "run", "(GaAs)8(AlAs)8")
    assert "two-level (slepc)" in alone.stdout, alone.stderr
    done = slurm("srun", "--mpi=pmix", "--ntasks=2", PEPM, "run", "(GaAs)2(AlAs)2", "-o", "a.h5")
    assert done.returncode == 0, done.stderr
    assert pepm.load("a.h5").summary()["ranks"] == 2


@pytest.mark.slurm
@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_the_shell_of_srun_runs_a_lone_command_or_an_mpirun(mpi):
    run = f"{PEPM} run '(GaAs)8(AlAs)8' --set parameters=mader-zunger-1994 -o"
    # As a user's would be, the other tasks' shells are left with no input, and end.
    Path("typed").write_text(f"[ -t 0 ] || exit 0\n{run} 1.h5\nmpirun -n 2 {run} 2.h5\nexit\n")
    shell = f"srun --ntasks=4 --overlap --mpi={mpi} --pty bash typed"
    done = slurm("script", "--quiet", "--command", shell, "/dev/null")
    assert [path.name for path in sorted(Path().glob("*.h5"))] == ["1.h5", "2.h5"], done.stdout
    assert [pepm.load(f"{n}.h5").summary()["ranks"] for n in (1, 2)] == [1, 2]
