import os
import pty
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from pytest import approx
from support import ROOT, WITH_PUBLISHED, command, json_of, python, run, the_error

import pepm
from pepm.cli.main import main
from pepm.designing.problem import read_design
from pepm.input.study import read_study

SMALL = "(GaAs)2(AlAs)2"
# Makes the parallel libraries unimportable, as they are after a plain `pip install .`.
WITHOUT_MPI = """
import sys
sys.modules.update(mpi4py=None, petsc4py=None, slepc4py=None)
from pepm.cli.main import main
sys.exit(main())
"""


def test_a_formula_is_a_whole_first_run_and_show_repeats_its_summary():
    ran = command("run", SMALL)
    assert ran.returncode == 0
    assert "with pepm-iiiv-2, with spin-orbit" in ran.stdout
    assert f"Gap                 {pepm.solve(SMALL).gap:.6f} eV" in ran.stdout
    assert "solved 1 of 1 k-points" in ran.stderr
    assert "\x1b" not in ran.stderr
    assert command("show", "GaAs2AlAs2.h5").stdout == ran.stdout
    assert command("plot", "GaAs2AlAs2.h5").returncode == 0
    assert Path("GaAs2AlAs2.png").stat().st_size > 10_000


def test_json_is_all_that_standard_output_holds():
    words = [
        "--set",
        "solver.valence=2",
        "kpoints.points=[[0,0,0],[1,0,0]]",
        "(GaAs)4(AlAs)4",
        "-o",
        "a.h5",
    ]
    summary = json_of(command("run", *words, *WITH_PUBLISHED, "--json"))
    assert summary["kpoints"] == [[0, 0, 0], [1, 0, 0]]
    assert summary["valence_ev"][0] == approx([-5.6836015] * 2, abs=1e-6)
    assert (summary["method"], summary["parameters"]) == ("dense", "mader-zunger-1994")
    assert (summary["basis_size"], summary["ranks"]) == (467, 1)
    assert json_of(command("show", "a.h5", "--json")) == summary


def test_set_reaches_into_layers_and_displaces_rival_keys():
    words = ["--set", "structure.layers[1].monolayers=2", "--set", "kpoints.mesh=[2,2,1]"]
    facts = json_of(command("check", ROOT / "examples/alloy_well.toml", *words, "--json"))
    assert (facts["monolayers"], facts["kpoint_count"], facts["method"]) == (82, 4, "two-level")
    path = ROOT / "examples/superlattice_bands.toml"
    assert json_of(command("check", path, *words[2:], "--json"))["kpoint_count"] == 4
    assert list(Path().iterdir()) == []


def test_an_unconverged_run_says_so_in_its_status_and_its_file():
    done = command("run", SMALL, "--set", "tolerance_ev=1e-17", "-o", "a.h5")
    assert done.returncode == 1
    assert "NOT CONVERGED" in done.stdout
    assert not json_of(command("show", "a.h5", "--json"), status=1)["converged"]
    with h5py.File("a.h5") as file:
        assert not file.attrs["converged"]
    with pytest.warns(pepm.PepmWarning, match="tolerance"):
        pepm.load("a.h5")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["run", SMALL, "-o", "old.h5"], "--force"),
        (["run", SMALL, "-o", "no/such/folder.h5"], "cannot be written"),
        (["run", SMALL, "-o", "/proc/out.h5"], "cannot be written"),
        (["run", SMALL, "-o", ".", "--force"], "not an ordinary file"),
        (["run", "in.toml", "-o", "in.toml", "--force"], "an input of the run"),
        (["run", "missing.toml"], "No such file"),
        (["run", SMALL, "--pools", "2"], "pools"),
        (["run", SMALL, "--set", "valence"], "KEY=VALUE"),
        (["run", SMALL, "--set", "structure.formula.x=1"], "no such entry"),
        (["run", SMALL, "--frce"], "--frce"),
        (["show", "old.h5"], "cannot be read"),
    ],
)
def test_a_bad_command_solves_nothing_and_harms_nothing(words, expected, capsys):
    files = {"old.h5": "precious", "in.toml": '[structure]\nformula = "GaAs"'}
    for name, text in files.items():
        Path(name).write_text(text)
    assert main(words) == 2
    [message] = capsys.readouterr().err.splitlines()
    assert expected in message
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


def test_a_job_is_measured_against_the_memory_that_is_free():
    done = command("run", "(GaAs)1024(AlAs)1024", env={"PEPM_MEMORY_GB": "0.3"})
    assert "0.3 GB is free" in the_error(done)


@pytest.mark.parametrize(("n", "method"), [(4, "shift-invert"), (64, "auto")])
def test_scipy_stands_in_where_there_is_no_mpi_or_petsc(n, method):
    words = ["run", f"(GaAs){n}(AlAs){n}", "--set", f"method={method}", *WITH_PUBLISHED, "--json"]
    summary = json_of(python("-c", WITHOUT_MPI, *words))
    assert summary["backend"] == "scipy"
    assert summary["gap_ev"] == approx({4: 2.0029379, 64: 1.544054}[n], abs=1e-6)


def test_copies_that_mpi_does_not_connect_are_refused():
    launched = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    assert "4 copies" in the_error(python("-c", WITHOUT_MPI, "run", SMALL, env=launched))


def test_a_terminal_gets_a_progress_bar():
    screen, terminal = pty.openpty()
    words = [sys.executable, "-m", "pepm", "run", "GaAs", "--set", "path=GX", "count=5"]
    variables = os.environ | {"TERM": "xterm"}
    subprocess.run(words, stderr=terminal, stdout=subprocess.DEVNULL, env=variables, check=True)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen), os.close(terminal)
    assert "━" in shown
    assert "solved 5 of 5" not in shown


def test_an_ascii_log_does_not_stop_a_run():
    done = run("GaAs", env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "1.529220" in done.stdout) == (0, True)


def test_materials_names_each_sets_source_and_basis():
    listed = json_of(command("materials", "--json"))["mader-zunger-1994"]
    assert listed["materials"] == ["GaAs", "AlAs"]
    assert "Phys. Rev. B 50" in listed["source"]
    assert "5 Ry" in listed["basis"]


def test_doctor_says_what_is_missing_and_how_to_mend_it():
    Path("hidden").mkdir()
    Path("hidden/petsc4py.py").write_text("raise ImportError('no PETSc here')")
    findings = json_of(
        command("doctor", "--json", env={"PYTHONPATH": str(Path("hidden").resolve())})
    )
    assert "scipy" in findings["solver"]["detail"]
    assert not findings["PETSc"]["works"]
    assert "--with-scalar-type=complex" in findings["PETSc"]["cure"]


def test_every_example_is_written_with_what_it_needs(capsys):
    assert main(["example"]) == 0
    *rows, _ = capsys.readouterr().out.splitlines()
    assert len(rows) > 25
    for name in (row.split()[0] for row in rows):
        assert main(["example", name]) == 0
    inputs = [path for path in Path().glob("*.toml") if "format_version" not in path.read_text()]
    for path in inputs:
        assert path.read_text().startswith("# ")
        if "[design" in path.read_text():
            assert read_design(path, []).targets
        elif "[fit]" not in path.read_text():
            assert read_study(path, []).jobs
    assert {"GaAs.dat", "crude_start.toml", "sige_start.toml"} <= set(os.listdir())


def test_an_example_replaces_nothing_unasked(capsys):
    Path("GaAs.dat").write_text("precious")
    assert main(["example", "Bulk-Bands"]) == main(["example", "bulk_gas"]) == 2
    exists, unknown = capsys.readouterr().err.splitlines()
    assert "GaAs.dat: exists already" in exists
    assert 'Did you mean "bulk_gaas"' in unknown
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"GaAs.dat": "precious"}
