"""The survey of a patch, which says before a run how many bands it takes and what it covers."""

import numpy as np
import pytest

import pepm
from pepm.input.checks import read_job
from pepm.parallel.communicator import SERIAL
from pepm.parallel.pools import in_pools
from pepm.run.band_count import survey


def surveyed(formula, **keys):
    with in_pools(SERIAL, 1) as pools:
        return survey(read_job(formula, list(keys.items())), "two-level", pools)


@pytest.mark.long
def test_a_valence_top_off_the_axis_does_not_get_a_patch_refused():
    keys = {"substrate": "GaSb", "mesh": [8, 8, 1], "extent": 0.06}
    formula = "(InAs)40(GaSb)20"
    points = [[0, 0, 0], [0.06, 0, 0], [0.03, 0.03, 0]]
    axis, rim, between = pepm.solve(formula, substrate="GaSb", kpoints=points).valence[:, -1]
    assert axis < rim < between - 0.01
    dos = {"below_ev": 0.002, "above_ev": 0.02, "joint_max_ev": 0.03, "step_ev": 0.001}
    assert not surveyed(formula, dos=dos, **keys).refusal


def test_valleys_that_are_not_solved_for_leave_a_bound_on_their_levels():
    keys = {"mesh": [4, 4, 1], "extent": 0.02, "optics": {"max_ev": 0.25}}
    formula = "(InAs)8(GaSb)8"
    [[valence, conduction]] = surveyed(formula, substrate="GaSb", **keys).outside
    valleys = pepm.solve(formula, substrate="GaSb", kpoints=[[1, 0, 0], [0.5, 0.5, 0]])
    assert np.all(valleys.valence < valence)
    assert np.all(valleys.conduction > conduction)
