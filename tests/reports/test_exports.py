"""Observables in result files, on several ranks, after a restart, and as plots and exports."""

import csv
import runpy
import signal
from pathlib import Path

import ase.io
import h5py
import numpy as np
import pytest
from ase.io.cube import read_cube_data
from ase.io.jsonio import read_json
from pytest import approx
from support import (
    ROOT,
    SHIPPED_TEXT,
    WITH_PUBLISHED,
    command,
    json_of,
    levels_of,
    python,
    run,
    solve,
    started,
    the_error,
)

import pepm
from pepm.cli.main import main
from pepm.reports.export import _cell

EVERYTHING = """
[structure]
formula = "(GaAs)1(AlAs)1"
[kpoints]
mesh = [4, 4, 2]
[dos]
[optics]
[transitions]
[charge]
valence_density = true
states = ["c1"]
"""
TABLES = ("dos", "optics", "charge", "transitions")


@pytest.fixture(scope="module")
def result():
    charge = {"valence_density": True, "states": ["c1"]}
    keys = {"dos": True, "optics": True, "transitions": True, "charge": charge}
    return solve("(GaAs)1(AlAs)1", mesh=[4, 4, 2], **keys)


def assert_alike(first, second, error):
    for table in TABLES:
        for name, value in vars(getattr(first, table)).items():
            if name != "velocity" or not error:  # its phases are arbitrary
                other, size = getattr(getattr(second, table), name), np.nan_to_num(value).max()
                assert np.allclose(other, value, 0, error * abs(size), equal_nan=True), name


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_file_holds_them_whole_and_the_manual_lists_them(result):
    result.save("out.h5")
    assert_alike(result, pepm.load("out.h5"), 0)
    assert json_of(command("show", "out.h5", "--json"))["dos"] == result.summary()["dos"]
    manual = (ROOT / "docs/file-formats.md").read_text()
    with h5py.File("out.h5") as file:
        paths = [f"{table}/{name}" for table in TABLES for name in file[table]]
        assert [path for path in paths if f"`{path}`" not in manual] == []
        assert file["dos/states_per_ev"].attrs["units"] == "1/eV"


@pytest.mark.mpi
@pytest.mark.parametrize("pools", [1, 2])
def test_ranks_and_pools_give_the_same(result, pools):
    Path("in.toml").write_text(EVERYTHING)
    json_of(run("in.toml", "--json", "--pools", pools, ranks=3))
    assert_alike(result, pepm.load("in.h5"), 1e-6)


@pytest.mark.mpi
def test_a_range_that_one_point_of_a_sweep_cannot_cover_gives_one_message():
    text = '[structure]\nformula = "GaAs"\n[kpoints]\nmesh = [2, 2, 2]\n[optics]\nmax_ev = 1.7\n'
    Path("in.toml").write_text(text + '[sweep]\nkey = "extent"\nvalues = [0.1, 0.01]')
    assert "extent = 0.01, optics.max_ev" in the_error(run("in.toml", ranks=2, timeout=60))
    assert [path.name for path in Path().iterdir()] == ["in.toml"]


@pytest.mark.mpi
def test_rank_0_exports_alone():
    program = """
import pepm
from mpi4py import MPI
result = pepm.solve("GaAs", kpoints="GX", count=3, charge={"states": ["c1"]}, comm=MPI.COMM_WORLD)
for ending in ("csv", "cube", "extxyz", "json"):
    result.export("out." + ending)
"""
    done = python("-c", program, ranks=2, timeout=60)
    assert (done.returncode, len(list(Path().glob("out.*")))) == (0, 4), done.stderr


def test_a_stopped_run_resumes_to_the_same_spectra():
    Path("in.toml").write_text(EVERYTHING.replace("[4, 4, 2]", "[8, 8, 4]"))
    with started("-m", "pepm", "run", "in.toml", *WITH_PUBLISHED) as process:
        next(line for line in process.stderr if line.startswith("solved"))
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 75
    assert json_of(run("in.toml", "--resume", "--json"))["resumed_kpoints"] > 0
    assert_alike(solve("in.toml"), pepm.load("in.h5"), 1e-6)


def test_ase_reads_the_cubes_and_the_atoms(result):
    result.export("valence.cube")
    result.export("c1.cube", state="C1")
    result.export("atoms.extxyz")
    for name, electrons in (("valence", 16), ("c1", 1)):
        density, atoms = read_cube_data(f"{name}.cube")
        assert density.mean() * atoms.get_volume() / 0.529177**3 == approx(electrons, rel=1e-4)
    assert density / 0.529177**3 == approx(result.charge.states[0], rel=1e-4)
    for each in (atoms, ase.io.read("atoms.extxyz")):
        assert list(each.symbols) == ["Ga", "As", "Al", "As"]
        assert each.get_distances(0, [1, 3], mic=True) == approx(5.65 * 3**0.5 / 4, abs=1e-4)


def test_ase_reads_the_bands():
    result = solve("GaAs", kpoints="LGX,KG", count=12)
    result.export("bands.json")
    bands = read_json("bands.json")
    assert (bands.path.path, bands.reference) == ("LGX,KG", result.valence.max())
    assert bands.energies[0] == approx(levels_of(result))
    assert bands.path.cartesian_kpts() * 5.65 == approx(result.kpoints)


@pytest.mark.parametrize(
    ("kind", "column", "values"),
    [
        ("bands", "c1_ev", lambda x: x.conduction[:, 0]),
        ("levels", "v4_per_angstrom", lambda x: x.density[0, 0]),
        ("dos", "layer_1_per_ev", lambda x: x.dos.layers_per_ev[:, 1]),
        ("joint-dos", "joint_per_ev", lambda x: x.dos.joint_per_ev),
        ("optics", "epsilon2[001]", lambda x: x.optics.epsilon2[:, 2, 2]),
        ("absorption", "absorption_per_cm[110]", lambda x: x.optics.absorption_per_cm[:, 0]),
        ("transitions", "tm", lambda x: x.transitions.oscillator_strength[:, 2]),
    ],
)
def test_each_kind_has_a_table_and_a_plot(result, kind, column, values):
    result.save("out.h5")
    assert main(["export", "out.h5", "--kind", kind]) == 0
    assert [float(row[column]) for row in rows_of("out.csv")] == approx(values(result), 1e-11)
    figure = result.plot("out.svg", kind=kind.removeprefix("joint-"))
    assert all(axes.get_ylabel() and axes.has_data() for axes in figure.axes)


@pytest.mark.parametrize("plane", ["1-10", "110", "100", "001"])
def test_a_cut_shows_the_density_in_its_plane(result, plane):
    result.export("cut.csv", plane=plane, state="valence")
    rows, directions = rows_of("cut.csv")[::97], {"[110]": [1, 1, 0], "[1-10]": [1, -1, 0]}
    directions |= dict(zip(("[100]", "[010]", "[001]"), np.eye(3), strict=True))
    points = 5.65 / 4 * np.array([1, 1, 0]) * (plane == "110")
    for key in list(rows[0])[:2]:
        direction = np.array(directions[key.removeprefix("along")])
        lengths = [float(row[key]) for row in rows]
        points = points + np.outer(lengths, direction / np.linalg.norm(direction))
    values = [float(row["valence_per_angstrom3"]) for row in rows]
    assert values == approx(result.charge.cut(points), abs=1e-8)
    assert result.plot("cut.png", plane=plane).axes[0].lines  # the atoms in it


def test_exports_refuse_by_cause_and_harm_nothing(result, capsys):
    solve("GaAs").save("plain.h5")
    result.save("out.h5")
    Path("out.csv").write_text("precious")
    for words, cause in (
        (["out.h5"], "--force"),
        (["out.h5", "-o", "out.h5", "--force"], "the result itself"),
        (["out.h5", "-o", "out.txt"], "must end in"),
        (["out.h5", "-o", "a.cube", "--state", "c9"], "valence, c1"),
        (["out.h5", "-o", "a.csv", "--plane", "111"], "1-10"),
        (["out.h5", "-o", "a.csv", "--point", "1"], "points 0 to 0"),
        (["plain.h5", "--kind", "dos"], "Solve with [dos]"),
    ):
        assert main(["export", *words]) == 2
        assert cause in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "out.h5", "plain.h5"]
    assert Path("out.csv").read_text() == "precious"


def test_a_sweep_is_one_table_whose_text_stays_text():
    Path("=1+1.toml").write_text(SHIPPED_TEXT)
    sweep = pepm.sweep("GaAs", "parameters", ["=1+1.toml", "pepm-iiiv-1"], transitions=True)
    sweep.save("sweep.h5")
    assert main(["export", "sweep.h5"]) == main(["plot", "sweep.h5", "--point", "1"]) == 0
    assert {row["parameters"] for row in rows_of("sweep.csv")} == {"'=1+1.toml", "pepm-iiiv-1"}
    assert _cell(-1.5) == "-1.5"


def test_a_doubtful_export_says_so():
    with pytest.warns(pepm.PepmWarning):
        solve("GaAs", tolerance_ev=1e-30).save("out.h5")
    assert main(["export", "out.h5"]) == 1
    assert Path("out.csv").read_text().startswith("# NOT CONVERGED")


def test_the_inp_example_has_its_main_peak_where_it_is_measured(capsys):
    """Aspnes and Studna, Phys. Rev. B 27, 985 (1983), have E2 at 4.7 eV."""
    runpy.run_path(str(ROOT / "examples/observables/inp_coles.py"))["main"](8)
    assert float(capsys.readouterr().out.split()[3]) == approx(4.7, abs=0.5)
    assert len(list(Path().glob("inp_*.png"))) == 4


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("detector_absorption", {"mesh": [4, 4, 2], "extent": 0.05}),
        pytest.param("intersubband", {"mesh": [8, 8, 2], "extent": 0.05}, marks=pytest.mark.long),
    ],
)
def test_the_absorption_examples_run_on_coarser_meshes(name, keys):
    result = pepm.solve(ROOT / f"examples/observables/{name}.toml", mesh_tolerance=0.5, **keys)
    assert result.plot("out.png").axes[0].get_ylabel() == "Absorption (1/cm)"
    assert result.optics.absorption_per_cm.max() > 100
