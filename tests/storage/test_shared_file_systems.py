"""Results and checkpoints where locks, reserved space or MPI-IO do not work."""

import errno
import json
import os
import resource
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from faults import answering
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import MAIN, command, json_of, part_names, python, started, the_error, wait_until

import pepm
from pepm.reports.summary import summarise
from pepm.storage.part_log import Place, parts_in, read_part, write_part
from pepm.storage.read import read_result

BANDS = """
[structure]
formula = "(GaAs)5(AlAs)4"
[model]
parameters = "mader-zunger-1994"
[kpoints]
path = "GM"
count = 12
"""
RUN = ("run", "in.toml", "-o", "out.h5", "--json")
OTHER = ("--set", "formula=(GaAs)4(AlAs)5")  # its arrays have the same shapes
CHECKPOINT = Path("out.h5.checkpoint")


@pytest.fixture(autouse=True)
def _the_input(_in_an_empty_folder):
    Path("in.toml").write_text(BANDS)


def assert_is_the_result_of_its_own_input(path):
    found = pepm.load(path)
    with h5py.File(path) as file:
        alone = pepm.solve(json.loads(file["run/input"][()]))
    assert found.conduction == approx(alone.conduction, abs=1e-7)
    for states in (slice(4), slice(4, 8)):  # a sum does not depend on how partners are mixed
        weights = [each.layer_weights[:, states].sum(axis=1) for each in (found, alone)]
        assert weights[0] == approx(weights[1], abs=1e-3)


@pytest.mark.parametrize("second", [(*OTHER, "--force"), ("--resume", "--force")])
@pytest.mark.parametrize("is_overtaken", [True, False])
def test_two_jobs_with_locks_that_exclude_nothing_leave_no_mixed_result(second, is_overtaken):
    no_locks = {"preexec_fn": answering("flock", 0)}
    with started("-m", "pepm", *RUN, "--force", **no_locks) as first:
        wait_until(lambda: len(part_names(CHECKPOINT)) >= 3, first)
        first.send_signal(signal.SIGSTOP)
        logs = set(CHECKPOINT.glob("*.parts"))
        with started("-m", "pepm", *RUN, *second, **no_locks) as other:
            wait_until(lambda: set(CHECKPOINT.glob("*.parts")) - logs and not is_overtaken, other)
            first.send_signal(signal.SIGCONT)
            errors = [job.communicate(timeout=120)[1] for job in (first, other)]
    assert 0 in (first.returncode, other.returncode), errors
    for job, text in zip((first, other), errors, strict=True):
        assert job.returncode == 0 or "Another job may be writing" in text, text
        assert "Traceback" not in text
    assert_is_the_result_of_its_own_input("out.h5")


def stopped(*words):
    """Run a job up to the making of its record."""
    script = "import pepm.run.jobs; pepm.run.jobs.make_record = None" + MAIN
    assert python("-c", script, *words).returncode


def test_parts_of_another_job_are_not_used_even_under_this_jobs_names():
    stopped("run", "in.toml", "-o", "other.h5", *OTHER)
    stopped(*RUN)
    [ours] = CHECKPOINT.glob("*.parts")
    [theirs] = Path("other.h5.checkpoint").glob("*.parts")
    shutil.copy(theirs, ours)
    assert json_of(command(*RUN, "--resume"))["resumed_kpoints"] == 0
    assert_is_the_result_of_its_own_input("out.h5")


@given(st.data())
def test_a_part_is_read_as_it_was_written_or_not_at_all(data):
    job = bytes(range(32))
    parts = {
        "a": {"text": np.array("Γ"), "none": np.empty((0, 3)), "x": np.arange(6).reshape(2, 3).T},
        "b": {"z": np.array([1j, 2]), "flag": np.array(True), "blank": np.array("")},
    }
    with Path("log").open("wb") as file:
        offsets = {}
        for name, arrays in parts.items():
            offsets[name] = file.tell()
            write_part(file, job, name, arrays)
    raw = bytearray(Path("log").read_bytes())
    place = data.draw(st.integers(0, len(raw) - 1))
    if data.draw(st.booleans()):
        raw[place] ^= 1 << data.draw(st.integers(0, 7))
    else:
        del raw[place:]
    Path("log").write_bytes(raw)
    found = {x.name: read_part(Path(), at, job) for x, at in parts_in(Path("log"), job)}
    damaged = "a" if place < offsets["b"] else "b"
    assert found.get(damaged) is None
    assert damaged == "a" or found["a"]
    for name, arrays in found.items():
        for key, values in (arrays or {}).items():
            np.testing.assert_array_equal(values, parts[name][key], strict=True)
    assert read_part(Path(), Place("log", 0), bytes(32)) is None


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_file_system_that_cannot_lock(ranks):
    fault = {"preexec_fn": answering("flock", errno.ENOLCK)}
    summary = json_of(command(*RUN, "--set", "count=2", ranks=ranks, **fault))
    assert json_of(command("show", "out.h5", "--json", **fault))["gap_ev"] == summary["gap_ev"]
    assert python("-c", "import h5py; h5py.File('out.h5')", **fault).returncode  # as it must


def test_space_is_taken_where_the_file_system_cannot_set_it_aside():
    Path("file").write_bytes(b"kept")
    os.truncate("file", 10**6)
    script = "from pathlib import Path; from pepm.storage.space import claim; "
    script += "claim(Path('file'), 20_000_000)"
    done = python("-c", script, preexec_fn=answering("fallocate", errno.EOPNOTSUPP))
    assert done.returncode == 0, done.stderr
    assert Path("file").read_bytes() == b"kept".ljust(20_000_000, b"\0")
    assert Path("file").stat().st_blocks * 512 >= 20_000_000


@pytest.mark.parametrize(
    "fault",
    [
        lambda: answering("fallocate", errno.EDQUOT),
        lambda: lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000,) * 2),
    ],
)
def test_a_quota_or_a_limit_on_files_is_met_before_anything_is_solved(fault):
    done = command(*RUN, preexec_fn=fault(), env={"PEPM_NO_PETSC": "1"})
    assert "nothing has been solved" in the_error(done)
    assert os.listdir() == ["in.toml"]


def test_an_hdf5_that_cannot_write_is_met_before_anything_is_solved():
    locks = {"env": {"HDF5_USE_FILE_LOCKING": "TRUE"}}  # which overrules pepm
    done = command(*RUN, preexec_fn=answering("flock", errno.ENOLCK), **locks)
    assert "nothing has been solved" in the_error(done)
    assert os.listdir() == ["in.toml"]


@pytest.mark.mpi
@pytest.mark.petsc
@pytest.mark.parametrize("fault", ["raise OSError('MPI-IO refuses independent writes')", "return"])
def test_rank_0_writes_if_mpi_io_refuses_or_loses_a_write(fault):
    script = f"""
import pepm.storage.hdf5 as hdf5
from mpi4py import MPI
plain = hdf5._fill
def fill(file, slabs):
    if file.driver == "mpio" and MPI.COMM_WORLD.rank == 1:
        {fault}
    plain(file, slabs)
hdf5._fill = fill
"""
    done = python("-c", script + MAIN, *RUN, ranks=2)
    assert json_of(done)["converged"]
    assert "rank 0 will write the result" in done.stderr
    with h5py.File("out.h5") as file:
        assert file.attrs["written_by"] == "gather"
    assert_is_the_result_of_its_own_input("out.h5")


SPY = """
import atexit, os, pathlib, pickle
from pepm.parallel.communicator import Communicator
from pepm.storage.checkpoint import Checkpoint
sent, remove = [], Checkpoint.remove

def spy_on(name):
    plain = getattr(Communicator, name)
    def method(comm, value, *rest):
        sent.append(len(pickle.dumps(value)) * (comm.size > 1))
        return plain(comm, value, *rest)
    setattr(Communicator, name, method)

def listed(checkpoint, job):
    facts = [len(os.listdir(checkpoint.folder)), checkpoint.stored_bytes()]
    pathlib.Path("checkpoint.json").write_text(str(facts))
    remove(checkpoint, job)

spy_on("collect"), spy_on("broadcast")
Checkpoint.remove = listed
atexit.register(lambda: pathlib.Path(f"sent-{os.getpid()}").write_text(str(max(sent))))
"""


@pytest.mark.mpi
def test_large_arrays_go_from_each_rank_straight_into_the_file():
    keys = {"count": 30, "envelopes": True, "transitions": True, "wavefunctions": True}
    words = ["--set", *(f"{key}={json.dumps(value)}" for key, value in keys.items())]
    assert json_of(python("-c", SPY + MAIN, *RUN, *words, ranks=2))["converged"]
    found, alone = pepm.load("out.h5"), pepm.solve("in.toml", **keys)
    largest_message = max(int(path.read_text()) for path in Path().glob("sent-*"))
    assert largest_message < found.envelopes.functions.nbytes / 10
    files, _ = json.loads(Path("checkpoint.json").read_text())
    assert files == 4  # one for each rank, the index, and the lock
    for name, field, axes in (
        ("envelopes", "functions", (1, 3)),
        ("transitions", "velocity", (2, 3)),
    ):
        ours, theirs = (abs(getattr(getattr(x, name), field)) ** 2 for x in (found, alone))
        assert ours.sum(axis=axes)[1:-1] == approx(theirs.sum(axis=axes)[1:-1], abs=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("tetrahedra", ["true", "false"])
def test_spectra_do_not_depend_on_the_ranks_or_on_the_batches(tetrahedra):
    table = f"tetrahedra = {tetrahedra}\nsmearing_ev = 0.05\n"
    text = BANDS.replace("5(AlAs)4", "1(AlAs)1").split("path")[0]
    Path("in.toml").write_text(f"{text}mesh = [4, 4, 3]\n[dos]\n{table}[optics]\n{table}")
    script = "import pepm.records.per_k as m; m.BATCH_BYTES = 1000" + MAIN
    assert json_of(python("-c", script, *RUN, "--pools", 2, ranks=3))["converged"]
    found, alone = pepm.load("out.h5"), pepm.solve("in.toml")
    assert found.dos.layers_per_ev == approx(alone.dos.layers_per_ev, abs=1e-7)
    assert found.dos.joint_per_ev == approx(alone.dos.joint_per_ev, abs=1e-7)
    assert found.optics.epsilon2 == approx(alone.optics.epsilon2, abs=1e-6)


def test_check_counts_a_checkpoint_that_is_far_larger_than_the_result():
    text = BANDS.replace("5(AlAs)4", "1(AlAs)1").split("path")[0]
    Path("in.toml").write_text(f"{text}mesh = [8, 8, 4]\n[charge]")
    assert json_of(python("-c", SPY + MAIN, *RUN))["converged"]
    _, checkpoint = json.loads(Path("checkpoint.json").read_text())
    result = Path("out.h5").stat().st_size
    assert checkpoint > 5 * result
    estimate = json_of(command("check", "in.toml", "--json"))["disk_bytes"]
    assert 1 / 1.5 < estimate / (checkpoint + result) < 1.5


def test_a_summary_leaves_the_large_arrays_of_a_result_on_disk():
    solved = pepm.solve("in.toml", count=3, envelopes=True, transitions=True)
    solved.save("out.h5")
    records = read_result(Path("out.h5"), wavefunctions=False, large_arrays=False)
    [run] = records.runs
    large = (
        run.density,
        run.observables["envelopes"].functions,
        run.observables["transitions"].velocity,
    )
    assert not any(isinstance(each, np.ndarray) for each in large)
    assert large[1][2] == approx(solved.envelopes.functions[2])
    assert summarise(records) == pepm.load("out.h5").summary()
