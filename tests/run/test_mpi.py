"""Jobs under mpirun, and PETSc's options."""

import os
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pytest
import sets
from pytest import approx
from support import (
    MAIN,
    PUBLISHED,
    ROOT,
    WITH_PUBLISHED,
    command,
    json_of,
    levels_of,
    python,
    run,
    solve,
    the_error,
    vector_rows,
)

import pepm

pytestmark = pytest.mark.mpi
BACKEND = "slepc" if find_spec("slepc4py") else "scipy"
PARALLEL = "mpio" if find_spec("slepc4py") else "gather"  # pip alone gives neither library
STACK = "(GaAs)5(AlAs)4"


@pytest.mark.parametrize(
    ("ranks", "waves", "skipped"),
    [
        (2, 2000, 2),
        pytest.param(2, 4000, 0, marks=pytest.mark.long),
        pytest.param(3, 2000, 2, marks=pytest.mark.long),
    ],
)
def test_reference_levels_on_several_ranks(ranks, waves, skipped):
    """Three ranks on two cores would take minutes over the largest stored matrix."""
    done = python("-m", "mpi4py", ROOT / "tests/ranks/reference.py", waves, ranks=ranks)
    solved, worst = json_of(done)
    assert solved == 14 * 3 - skipped
    assert worst < 1e-6


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_long_period_shared_among_ranks(ranks):
    summary = json_of(run("(GaAs)256(AlAs)256", "--json", ranks=ranks))
    assert (summary["ranks"], summary["pools"], summary["backend"]) == (ranks, 1, BACKEND)
    assert summary["valence_ev"][0][2:] == approx([-5.502949] * 2, abs=1e-6)
    assert summary["conduction_ev"][0][:2] == approx([-3.972672, -3.969995], abs=1e-6)


@pytest.mark.parametrize(
    ("ranks", "pools", "points", "env", "written_by"),
    [
        (2, 2, 3, {}, PARALLEL),
        (3, 2, 3, {}, PARALLEL),
        (4, None, 2, {}, PARALLEL),
        (3, 2, 3, {"PEPM_SERIAL_HDF5": "1"}, "gather"),
        (3, 1, 2, {"PEPM_NO_PETSC": "1"}, PARALLEL),
    ],
)
def test_the_file_does_not_depend_on_the_layout_of_ranks(ranks, pools, points, env, written_by):
    kpoints = [[0.1, 0.23, 0.01], [0.7, 0.1, 0.0], [0.3, -0.2, 0.05]][:points]
    settings = [f"points={kpoints}", "method=two-level", "wavefunctions=true", "tolerance_ev=1e-8"]
    words = ["run", STACK, *WITH_PUBLISHED, "-o", "a.h5", "--json", "--set", *settings]
    done = command(*words, *["--pools", pools] * bool(pools), ranks=ranks, env=env)
    assert json_of(done)["pools"] == (pools or points)
    assert f"solved {points} of {points}" in done.stderr
    with h5py.File("a.h5") as file:
        assert file.attrs["written_by"] == written_by
    found = pepm.load("a.h5")
    alone = solve(STACK, kpoints=kpoints, method="dense", wavefunctions=True)
    assert levels_of(found) == approx(levels_of(alone), abs=1e-9)
    for name in ("density", "layer_weights", "valley_weights"):
        assert np.abs(getattr(found, name) - getattr(alone, name)).max() < 1e-6
    for k in range(points):
        ours, theirs = (
            waves.coefficients[:, np.lexsort(waves.g.T), 0]
            for waves in (found.wavefunctions(k), alone.wavefunctions(k))
        )
        assert np.abs(ours @ theirs.conj().T) == approx(np.eye(8), abs=1e-6)
    assert os.listdir() == ["a.h5"]


def test_a_serial_h5py_is_noticed():
    serial = "import h5py, types; h5py.get_config = lambda: types.SimpleNamespace(mpi=False)"
    assert json_of(python("-c", serial + MAIN, "run", STACK, "-o", "a.h5", "--json", ranks=2))
    with h5py.File("a.h5") as file:
        assert file.attrs["written_by"] == "gather"


def test_ranks_with_no_rows_and_nothing_to_write_hold_nobody_up():
    settings = ["method=two-level", "valence=0", "wavefunctions=true"]
    summary = json_of(run("GaAs", "--json", "--set", *settings, ranks=5))
    assert summary["conduction_ev"][0][0] == approx(-3.9736181, abs=1e-6)


def test_a_broken_gap_on_several_ranks():
    name, stack = sets.saved(sets.broken_gap()), "(GaAs)12(AlAs)7"
    summary = json_of(run(stack, "--json", "--set", f"parameters={name}", ranks=3))
    alone = solve(stack, parameters=name, method="dense")
    assert summary["method"] == "two-level"
    assert summary["valence_ev"][0] == approx(alone.valence[0], abs=1e-6)


@pytest.mark.parametrize(
    "words",
    [["(GaAs)0"], ["none.toml"], [STACK, "-o", "no/a.h5"], [STACK, "--pools", "4"], ["--wrong"]],
)
def test_bad_input_gives_one_message_however_many_ranks(words):
    assert the_error(command("run", *words, ranks=3))
    assert os.listdir() == []


@pytest.mark.parametrize("pools", [1, 2])
@pytest.mark.parametrize("place", ["run.kpoints.valley_weights", "storage.write._slabs"])
def test_an_exception_on_one_rank_ends_the_job(pools, place):
    fault = f"""
import pepm.run.jobs, pepm.storage.write
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    pepm.{place} = lambda *_: 1 / 0
"""
    words = ["run", STACK, *WITH_PUBLISHED, "--set", "path=GM", "count=2", "--pools", pools]
    done = python("-c", fault + MAIN, *words, ranks=2, timeout=60)
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr
    assert os.listdir() == ["GaAs5AlAs4.h5.checkpoint"]


def test_python_on_some_ranks_only_and_with_shared_errors():
    program = f"""
import pepm
from mpi4py import MPI
world = MPI.COMM_WORLD
group = world.Split(world.rank == 2)
if world.rank < 2:
    pepm.solve("{STACK}", method="two-level", comm=group).save("pair.h5")
try:
    pepm.solve("GaAs", valence=9, comm=world)
except pepm.InputError:
    pepm.solve("{STACK}", method="two-level", comm=world).save("all.h5")
"""
    done = python("-c", program, ranks=3, timeout=60)
    assert done.returncode == 0, done.stderr
    pair, everyone = (pepm.load(name).summary() for name in ("pair.h5", "all.h5"))
    assert (pair["ranks"], everyone["ranks"]) == (2, 3)
    assert pair["gap_ev"] == approx(everyone["gap_ev"], abs=1e-8)


def test_blas_threads_are_capped_to_the_ranks_share():
    cores = len(os.sched_getaffinity(0))
    spy = """
import sys, threadpoolctl, pepm.run.kpoints as run
solve = run.states_or_nan
def spy(*words):
    used = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
    sys.stderr.write(f"using {used} threads\\n")
    return solve(*words)
run.states_or_nan = spy
"""
    words = ["run", "(GaAs)9(AlAs)9", "--force", "--set", f"parameters={PUBLISHED}"]
    for ranks, method, threads in (
        (2, "dense", max(1, cores // 2)),
        (0, "dense", cores),
        (0, "two-level", 1),
    ):
        free = {"OPENBLAS_NUM_THREADS": str(cores), "OMP_NUM_THREADS": str(cores)}
        done = python("-c", spy + MAIN, *words, f"method={method}", ranks=ranks, env=free)
        assert done.stderr.count(f"using {threads} threads") == (ranks or 1)


@pytest.mark.parametrize("method", ["shift-invert", "two-level"])
@pytest.mark.petsc
def test_petsc_options_reach_slepc_and_leave_the_json_alone(method):
    words = [
        "run",
        STACK,
        *WITH_PUBLISHED,
        "--json",
        "--set",
        f"method={method}",
        "--",
        "-eps_view",
        "-eps_ncv",
        37,
    ]
    done = command(*words, ranks=2)
    assert json_of(done)["converged"]
    for text in ("krylovschur", "sinvert", "(ncv): 37", "2 MPI processes"):
        assert text in done.stderr


@pytest.mark.parametrize("package", ["mumps", "superlu_dist"])
@pytest.mark.petsc
def test_petsc_may_do_the_factoring(package):
    options = ["-st_pc_factor_mat_solver_type", package, "-eps_view"]
    words = [
        "run",
        "(GaAs)2(AlAs)2",
        *WITH_PUBLISHED,
        "--json",
        "--set",
        "method=shift-invert",
        "--",
        *options,
    ]
    done = command(*words, ranks=2)
    assert json_of(done)["gap_ev"] == approx(2.0897436, abs=1e-6)
    assert f"package used to perform factorization: {package}" in done.stderr


@pytest.mark.petsc
def test_a_bad_petsc_option_is_bad_input():
    done = run(STACK, "--set", "method=two-level", "--", "-eps_type", "guess", ranks=2)
    assert "guess" in the_error(done)


@pytest.mark.petsc
def test_a_search_that_cannot_converge_gives_no_levels():
    words = ["run", STACK, *WITH_PUBLISHED, "-o", "a.h5", "--json", "--set", "method=shift-invert"]
    done = command(*words, "--", "-eps_max_it", 1, "-eps_ncv", 5, ranks=2)
    summary = json_of(done, status=1)
    assert (summary["gap_ev"], summary["valence_ev"]) == (None, [[None] * 4])
    assert "unknown" in command("show", "a.h5").stdout


@pytest.mark.petsc
def test_a_real_scalar_petsc_is_refused_by_name():
    real = """
import numpy, pepm.parallel.petsc
pepm.parallel.petsc.find_libraries().petsc.ScalarType = numpy.float64
"""
    done = python("-c", real + MAIN, "run", "(GaAs)16(AlAs)16", ranks=2)
    assert "real-scalar PETSc" in the_error(done)
    assert list(Path().iterdir()) == []


@pytest.mark.petsc
def test_petsc_objects_are_destroyed():
    done = run(STACK, "--set", "method=two-level", "--", "-log_view")
    table = [line.split() for line in done.stdout.splitlines()]
    counts = [row[-2:] for row in table if row[:-2] in (["Matrix"], ["Vector"], ["EPS", "Solver"])]
    assert len(counts) == 3
    assert all(created == destroyed for created, destroyed in counts)


@pytest.mark.petsc
def test_doctor_finds_the_whole_stack():
    findings = json_of(python("-m", "pepm", "doctor", "--json", ranks=2))
    assert {name for name, finding in findings.items() if not finding["works"]} == set()


@pytest.mark.filterwarnings("ignore:states .* at the field's jump")
@pytest.mark.parametrize(
    ("ranks", "method"), [(2, "shift-invert"), (2, "two-level"), (3, "two-level")]
)
def test_the_full_hamiltonian_on_several_ranks(ranks, method):
    name, stack = sets.saved(sets.with_every_term()), "(GaAs)4(AlAs)3"
    settings = [
        f"parameters={name}",
        f"method={method}",
        "field_kv_per_cm=200",
        "wavefunctions=true",
    ]
    assert json_of(run(stack, "-o", "a.h5", "--json", "--set", *settings, ranks=ranks))
    found, alone = (
        pepm.load("a.h5"),
        pepm.solve(stack, parameters=name, method="dense", field_kv_per_cm=200),
    )
    assert levels_of(found) == approx(levels_of(alone), abs=1e-8)
    assert found.density.sum(axis=1) == approx(alone.density.sum(axis=1), abs=1e-5)
    assert np.linalg.norm(vector_rows(found), axis=1) == approx(1)


def test_analyses_do_not_depend_on_the_ranks():
    keys = {"band_edges": True, "masses": True, "minibands": True, "deformation_potentials": True}
    settings = [f"{key}=true" for key in keys]
    found = json_of(run("(GaAs)1(AlAs)1", "--json", "--pools", 2, "--set", *settings, ranks=3))
    alone = solve("(GaAs)1(AlAs)1", **keys).analysis
    for key, name in (
        ("band_edges", "gap_ev"),
        ("miniband_widths_ev", "valence"),
        ("deformation_potentials", "AlAs"),
    ):
        assert found["analysis"][key][name] == approx(alone[key][name], abs=1e-6)
