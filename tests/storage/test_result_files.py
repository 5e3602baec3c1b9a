import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx
from support import ROOT, solve

import pepm
from pepm.outputs import drafted
from pepm.parallel.communicator import SERIAL
from pepm.storage import hdf5


@pytest.fixture(scope="module")
def result():
    return solve("(GaAs)2(AlAs)1", kpoints="RGM", count=4, wavefunctions=True)


def test_a_result_comes_back_whole(result):
    result.save("first.h5")
    pepm.load("first.h5").save("second.h5")
    loaded = pepm.load("second.h5")
    assert loaded.summary() == result.summary()
    for name in ("z", "density", "residuals", "layer_weights", "valley_weights"):
        assert np.array_equal(getattr(loaded, name), getattr(result, name))
    for k in range(4):
        assert np.array_equal(loaded.wavefunctions(k).g, result.wavefunctions(k).g)
        assert np.array_equal(
            loaded.wavefunctions(k).coefficients, result.wavefunctions(k).coefficients
        )


def test_the_manual_lists_every_dataset():
    solve(
        "(GaAs)5.2(AlAs)4",
        band_parameters={"GaAs": {"gap_ev": 1.5}},
        segregation={"Ga": 0.1},
        path="GZ",
        count=2,
        field_kv_per_cm=1,
        wavefunctions=True,
        conduction=0,
        valence=1,
    ).save("out.h5")
    with h5py.File("out.h5") as file:
        names = []
        file.visit(names.append)
        datasets = {name for name in names if isinstance(file[name], h5py.Dataset)}
        floats = [name for name in datasets if file[name].dtype.kind in "fc"]
        assert [name for name in floats if "units" not in file[name].attrs] == []
    manual = (ROOT / "docs/file-formats.md").read_text().split("### Observables")[0]
    listed = set(re.findall(r"^\| `(\w+/\w+)`", manual, re.MULTILINE))
    elsewhere = {"kpoints/weights", "kpoints/continuum", "structure/listed"}  # mesh, well, file
    elsewhere.add("run/expected_error")  # only with a default set
    elsewhere |= {"kpoints/interpolation_error", "kpoints/mesh_refinement"}  # only if asked for
    assert listed - elsewhere == datasets


def test_the_stored_input_repeats_the_run_and_the_band_edges_are_the_bulk_ones(result):
    result.save("out.h5")
    with h5py.File("out.h5") as file:
        assert solve(json.loads(file["run/input"][()])).valence == approx(result.valence)
        gaas = [-5.5028381, -3.9736181, -3.5025199, -3.5025199, -3.6947487]
        assert file["structure/band_edges"][0, 0] == approx(gaas, abs=1e-6)


def test_an_existing_file_is_replaced_only_by_force(result):
    Path("out.h5").write_text("precious")
    with pytest.raises(pepm.InputError, match="force"):
        result.save("out.h5")
    assert Path("out.h5").read_text() == "precious"
    result.save("out.h5", force=True)
    assert pepm.load("out.h5").gap == result.gap


def test_a_failed_write_leaves_the_old_file_and_nothing_else(result, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    Path("out.h5").write_text("precious")
    monkeypatch.setattr(hdf5, "_fill", full_disk)
    with pytest.raises(pepm.PepmError, match=r"out\.h5.*No space"):
        result.save("out.h5", force=True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"out.h5": "precious"}


def test_a_file_that_appears_during_the_run_is_kept_and_so_is_the_result():
    with pytest.raises(pepm.PepmError), drafted(Path("out.h5"), False, SERIAL) as draft:
        draft.write_text("ours")
        Path("out.h5").write_text("theirs")
    assert [path.read_text() for path in sorted(Path().iterdir())] == ["ours", "theirs"]


def test_other_files_are_refused_by_cause(result):
    Path("text.h5").write_text("words")
    h5py.File("foreign.h5", "w").close()
    result.save("newer.h5")
    Path("cut.h5").write_bytes(Path("newer.h5").read_bytes()[:3000])
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    causes = {"none": "No such", "text": "HDF5", "foreign": "not a pepm", "cut": "damaged"}
    for name, cause in (causes | {"newer": "Upgrade"}).items():
        with pytest.raises(pepm.InputError, match=f"{name}.h5.*{cause}"):
            pepm.load(f"{name}.h5")


def test_the_band_plot_shows_the_levels_along_the_named_path(result):
    [axes] = result.plot("bands.png").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["R", "Γ", "M"]
    drawn = np.sort([line.get_ydata() for line in axes.lines], axis=0).T
    assert np.array_equal(drawn, np.hstack([result.valence, result.conduction]))
    assert Path("bands.png").read_bytes().startswith(b"\x89PNG")


def test_the_level_plot_stands_each_density_on_its_level(result):
    conduction, valence = result.plot("levels.pdf", kind="levels", k=1).axes
    for axes, levels in ((conduction, result.conduction[1]), (valence, result.valence[1])):
        assert [line.get_segments()[0][0, 1] for line in axes.collections[1::2]] == approx(levels)
    assert Path("levels.pdf").read_bytes().startswith(b"%PDF")
