"""The recipe that fits sets to the DFT cells, and the calibration of segregation."""

import importlib
import json

import numpy as np
import pytest
from support import ROOT, command

from benchmarks import calibration

SETS = ROOT / "examples/sets"


@pytest.fixture
def remake(monkeypatch):
    monkeypatch.syspath_prepend(SETS)
    return importlib.import_module("remake")


@pytest.mark.parametrize("key", ["iiiv", "sige"])
@pytest.mark.filterwarnings("ignore::pepm.PepmWarning")
def test_the_first_stage_of_the_recipe_finds_dfts_crystals_from_the_plain_start(key, remake):
    recipe = remake.RECIPES[key]
    start = remake.written("plain.toml", remake.tomli_w.dumps(remake.plain_start(recipe)))
    tops = [x | {"sigma": 0.1} for x in remake.listed.bulk_targets(key) if x.get("absolute")]
    crystals = recipe.cells(families=["bulk"], window_ev=4, sigma=0.05)
    path = remake.run_stage(recipe, "first", start, [crystals, *tops], max_iterations=12)
    report = json.loads(command("show", path, "--json").stdout)["targets"][0]
    assert report["after"] < 0.1 < 0.5 < report["before"]


def test_the_recipes_own_targets_use_no_cell_that_is_held_out(remake):
    listed = remake.listed
    names = [
        x["name"]
        for text in (listed.alloy_gaps(), listed.x_levels())
        for x in json.loads(text)["cells"]
    ]
    names += [f"(GaAs){n}(AlAs){n}" for n in (1, 2, 4)] + ["(GaSb)1(AlSb)1"]
    assert len(names) > 40
    assert [name for name in names if listed.dft_cells("iiiv")[name].get("held_out")] == []


def test_a_source_that_is_left_out_has_no_say_in_its_own_coefficient():
    errors = np.array([[0.0, 1, 2], [0, 1, 2], [-2, -1, 0]])  # [row, coefficient]
    left_out, chosen = calibration.left_out_errors(errors, ["a", "a", "b"])
    assert (left_out.tolist(), chosen.tolist()) == ([2, 2, -2], [2, 2, 0])
