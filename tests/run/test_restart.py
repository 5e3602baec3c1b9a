"""Jobs that are killed, stopped or out of disk, and then resumed."""

import contextlib
import json
import os
import random
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from pytest import approx
from support import (
    command,
    json_of,
    levels_of,
    part_names,
    python,
    started,
    stored_parts,
    the_error,
    vector_rows,
    wait_until,
)

import pepm

BANDS = """
[structure]
formula = "(GaAs)5(AlAs)4"
[model]
parameters = "mader-zunger-1994"
[kpoints]
path = "RGM"
count = 24
[solver]
method = "two-level"
[output]
wavefunctions = true
"""
SWEEP = """
[structure]
formula = "(GaAs){n}(AlAs)8"
[model]
parameters = "mader-zunger-1994"
[kpoints]
points = [[0, 0, 0], [0.1, 0, 0]]
[analysis]
minibands = true
[sweep]
key = "n"
values = [6, 7, 8, 9, 10]
"""
RUN = ("run", "in.toml", "-o", "out.h5", "--json")
CHECKPOINT = Path("out.h5.checkpoint")


def parts():
    return part_names(CHECKPOINT)


def ranks_of(process):
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    return [each for each in family if each.name().startswith("python")]


def stopped_after(count, number, ranks=0):
    with started("-m", "pepm", *RUN, ranks=ranks) as process:
        wait_until(lambda: len(parts()) >= count, process)
        # mpirun passes SIGUSR1 on. SLURM sends SIGTERM to the ranks themselves.
        for each in [process] if number == signal.SIGUSR1 else ranks_of(process)[-1:]:
            each.send_signal(number)
        _, errors = process.communicate(timeout=120)
    return process.returncode, errors


@pytest.mark.mpi
def test_ranks_killed_at_random_moments_give_the_levels_of_an_unbroken_run():
    Path("in.toml").write_text(BANDS)
    chance, kept = random.Random(1), set()
    for ranks, pools in ((2, 2), (0, 1), (2, 1), (3, 2)):
        with started("-m", "pepm", *RUN, "--resume", "--pools", pools, ranks=ranks) as process:
            wait_until(lambda: len(parts()) > len(kept), process)  # noqa: B023
            time.sleep(chance.uniform(0, 0.2))
            with contextlib.suppress(psutil.NoSuchProcess, IndexError):
                chance.choice(ranks_of(process)).kill()
            process.communicate(timeout=120)
        if Path("out.h5").exists():
            break
        assert process.returncode != 0
        assert parts() > kept
        kept = parts()
    summary = json_of(command(*RUN, "--resume", ranks=2))
    assert summary["resumed_kpoints"] >= len(kept) > 0
    assert sorted(path.name for path in Path().iterdir()) == ["in.toml", "out.h5"]
    resumed, unbroken = pepm.load("out.h5"), pepm.solve("in.toml", method="dense")
    assert levels_of(resumed) == approx(levels_of(unbroken), abs=1e-8)
    assert resumed.layer_weights.sum(axis=2) == approx(np.ones((24, 8)))
    assert resumed.density[3] == approx(unbroken.density[3], abs=1e-3)
    for k in range(24):
        assert np.linalg.norm(vector_rows(resumed, k), axis=1) == approx(np.ones(8))


@pytest.mark.parametrize("place", ["write._lay_out", "hdf5._fill"])
def test_a_kill_in_mid_write_leaves_nothing_that_looks_like_a_result(place):
    Path("in.toml").write_text(BANDS.replace("24", "3"))
    script = f"""
import os, sys
from pepm.cli.main import main
from pepm.storage import hdf5, write
plain = {place}
def fatal(file, *rest, **keys):
    plain(file, *rest, **keys)
    file.file.flush()
    if "trial" not in file:
        os.kill(os.getpid(), 9)
{place} = fatal
main(sys.argv[1:])
"""
    assert python("-c", script, *RUN).returncode in (-9, 137)
    [draft] = CHECKPOINT.glob("*.partial")
    assert not Path("out.h5").exists()
    assert "not a pepm result" in the_error(command("show", draft))
    places = stored_parts(CHECKPOINT)
    log = CHECKPOINT / places["0-1"].log
    damaged = bytearray(log.read_bytes()[:-200])  # the last point is torn
    damaged[places["0-1"].offset - 100] ^= 1  # and so are the wavefunctions before this one
    log.write_bytes(damaged)
    assert json_of(command(*RUN, "--resume"))["resumed_kpoints"] == 1


@pytest.mark.parametrize(
    ("number", "ranks"),
    [
        (signal.SIGTERM, 0),
        pytest.param(signal.SIGUSR1, 2, marks=pytest.mark.mpi),
        pytest.param(signal.SIGTERM, 2, marks=[pytest.mark.mpi, pytest.mark.long]),
    ],
)
def test_a_signal_stops_a_sweep_cleanly(number, ranks):
    Path("in.toml").write_text(SWEEP)
    status, errors = stopped_after(3, number, ranks)
    assert (status, errors.count("--resume"), "Traceback" in errors) == (75, 1, False)
    kept = len([name for name in parts() if "analysis" not in name])
    summary = json_of(command(*RUN, "--resume"))
    assert 2 <= kept == summary["resumed_kpoints"]
    unbroken = pepm.sweep("in.toml").summary()
    assert summary["gap_ev"] == approx(unbroken["gap_ev"], abs=1e-8)
    widths = [
        each["points"][0]["analysis"]["miniband_widths_ev"]["valence"]
        for each in (summary, unbroken)
    ]
    assert widths[0] == approx(widths[1], abs=1e-8)


def test_a_checkpoint_serves_its_own_input_only_and_is_not_lost_by_accident():
    Path("in.toml").write_text(BANDS)
    assert stopped_after(2, signal.SIGUSR1)[0] == 75
    kept = parts()
    assert "--resume" in the_error(command(*RUN))
    assert "changed" in the_error(command(*RUN, "--resume", "--set", "valence=2"))
    assert parts() == kept
    Path("in.toml").write_text("# A comment changes nothing.\n" + BANDS.replace("count", "COUNT"))
    first = json_of(command(*RUN, "--resume"))
    assert first["resumed_kpoints"] == len(kept)
    # Once it has finished, resuming has only to say so.
    again = json_of(command(*RUN, "--resume"))
    assert (again["resumed_kpoints"], again["valence_ev"]) == (24, first["valence_ev"])
    assert "changed" in the_error(command(*RUN, "--resume", "--set", "count=5"))


def test_a_folder_or_a_running_job_of_the_same_name_is_left_alone():
    Path("in.toml").write_text(BANDS)
    CHECKPOINT.mkdir()
    (CHECKPOINT / "mine.npz").write_text("data")
    assert "not pepm's" in the_error(command(*RUN, "--force"))
    (CHECKPOINT / "mine.npz").unlink()
    with started("-m", "pepm", *RUN) as process:
        wait_until(parts, process)
        process.send_signal(signal.SIGSTOP)
        refusal = command(*RUN, "--force")
        process.send_signal(signal.SIGCONT)
        assert json.loads(process.communicate(timeout=120)[0])["converged"]
    assert "another job" in the_error(refusal)


def test_a_result_that_the_disk_cannot_take_loses_nothing():
    Path("in.toml").write_text(BANDS.replace("24", "8"))
    script = f"""
import resource, sys, pepm.cli.jobs as jobs
from pepm.cli.main import main
plain = jobs.write_result
def write_result(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000,) * 2)
    plain(*arguments)
jobs.write_result = write_result
sys.exit(main({list(RUN)}))
"""
    done = python("-c", script, env={"PEPM_NO_PETSC": "1"})
    assert "--resume" in the_error(done, 1)
    assert json_of(command(*RUN, "--resume"))["resumed_kpoints"] == 8


@pytest.mark.mpi
def test_a_disk_that_fills_under_one_rank_stops_them_all_with_one_message():
    Path("in.toml").write_text(BANDS)
    script = f"""
import errno, sys, pepm.storage.parts as parts
from mpi4py import MPI
from pepm.cli.main import main
calls, plain = [], parts.write_part
def write_part(file, *rest):
    calls.append(file)
    if MPI.COMM_WORLD.rank == 1 and len(calls) > 4:
        raise OSError(errno.ENOSPC, "")
    plain(file, *rest)
parts.write_part = write_part
sys.exit(main({list(RUN)}))
"""
    assert os.strerror(28) in the_error(python("-c", script, ranks=2), 1)
    kept = len(parts())
    assert 2 <= kept == json_of(command(*RUN, "--resume"))["resumed_kpoints"]


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_file_stops_a_job_as_a_signal_does(ranks):
    Path("in.toml").write_text(BANDS.replace("24", "400"))
    with started("-m", "pepm", *RUN, ranks=ranks, env={"PEPM_STOP_FILE": "stop"}) as process:
        wait_until(parts, process)
        Path("stop").touch()
        _, errors = process.communicate(timeout=120)
    assert (process.returncode, errors.count("--resume")) == (75, 1)
    assert 0 < len(parts()) < 400


@pytest.mark.parametrize("without_petsc", ["0", "1"])
@pytest.mark.parametrize("step", ["_update_later_panels", "solve"])
def test_shift_invert_stops_within_a_factorisation_or_a_search(step, without_petsc):
    Path("in.toml").write_text(BANDS.replace("two-level", "shift-invert"))
    script = f"""
import os, signal, sys
from pepm.cli.main import main
from pepm.solvers import factor, spectrum
calls, plain = [], factor.Factorisation.{step}
def signalling(*arguments):
    calls.append(os.kill(os.getpid(), signal.SIGTERM))
    return plain(*arguments)
factor.Factorisation.{step} = signalling
spectrum._one_side = None  # which would follow the first search
print(main({list(RUN)}), len(calls))
"""
    done = python("-c", script, env={"PEPM_NO_PETSC": without_petsc})
    status, calls = map(int, done.stderr.splitlines()[-1].split())
    assert status == 75
    assert calls <= (1 if step != "solve" else 2 * 4 + 24)  # that is one restart of SLEPc
