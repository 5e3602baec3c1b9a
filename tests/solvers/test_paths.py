"""Warm starts, real arithmetic and the dealing of k-points change no answer."""

import logging

import numpy as np
import pytest
import sets
from pytest import approx
from support import WITH_PUBLISHED, command, hamiltonian_of, json_of, levels_of, solve

from pepm.solvers import count


@pytest.mark.filterwarnings("ignore:states .* at the field's jump")
@pytest.mark.parametrize(
    ("tables", "formula", "first", "step", "keys"),
    [
        (sets.base, "(GaAs)6(AlAs)4", [0, 0, 0], [0.004, 0, 0], {}),
        (sets.base, "(GaAs)4(AlAs)5", [0.2, 0.19, -0.006], [0.003, 0.003, 0.002], {}),
        (sets.broken_gap, "(GaAs)6(AlAs)4", [0, 0, 0], [0.003, 0.003, 0], {}),
        (
            sets.with_every_term,
            "(GaAs)2(AlAs)2",
            [0, 0, 0],
            [0, 0.004, 0],
            {"field_kv_per_cm": 300},
        ),
        (lambda: sets.mismatched(0.02), "(GaAs)5(AlAs)4", [0.2, 0, 0], [0.004, 0, 0], {}),
    ],
    ids=["real", "waves come and go", "broken gap", "every term", "strain"],
)
def test_a_dense_path_equals_lapack(tables, formula, first, step, keys, caplog):
    caplog.set_level(logging.DEBUG, "pepm.solvers.warm_start")
    keys = keys | {"kpoints": first + np.outer(range(10), step), "parameters": sets.saved(tables())}
    warm, dense = (solve(formula, method=method, **keys) for method in ("two-level", "dense"))
    assert levels_of(warm) == approx(levels_of(dense), abs=1e-8)
    assert caplog.text.count("borrowed") >= 3


def test_a_level_that_comes_from_nowhere_on_a_path_is_not_missed():
    """In a perfect crystal nothing leads from the Γ state to the X states that pass it."""
    points = np.linspace([0.12, 0, 0], [0.2, 0, 0], 21)
    stack = solve("(GaAs)24", kpoints=points, valence=0, conduction=1, method="two-level")
    folded = (points[:, None] + np.outer(np.arange(-11, 13), [0, 0, 1 / 12])).reshape(-1, 3)
    bulk = solve("GaAs", kpoints=folded, valence=0, conduction=1).conduction.reshape(21, -1)
    assert np.ptp(bulk.argmin(axis=1)) > 0
    assert stack.conduction[:, 0] == approx(bulk.min(axis=1), abs=1e-8)


def test_every_warm_point_is_counted(monkeypatch):
    verdicts, plain = [], count.same_inertia
    monkeypatch.setattr(
        count, "same_inertia", lambda *x: verdicts.append(plain(*x)) or verdicts[-1]
    )
    solve("(GaAs)8(AlAs)8", kpoints=np.outer(range(6), [0.001, 0, 0]), method="two-level")
    assert sum(verdicts) == 2 * 6


@pytest.mark.parametrize("formula", ["(GaAs)2(AlAs)1", "(GaAs)1(AlAs)1"])
def test_the_mirror_is_a_symmetry_just_where_k_z_is_zero(formula):
    keys = {"parameters": sets.saved(sets.with_every_term()), "field_kv_per_cm": 500}
    hamiltonian = hamiltonian_of(formula, [0.13, 0.31, 0], **keys)
    matrix, mirror = hamiltonian.rows(slice(None)), hamiltonian.mirror
    assert np.abs(matrix[mirror][:, mirror].conj() - matrix).max() < 1e-10
    assert hamiltonian_of(formula, [0, 0, 1e-9], **keys).mirror is None


@pytest.mark.mpi
def test_a_dense_path_shared_among_ranks():
    points = np.outer(range(8), [0.002, 0.001, 0]).tolist()
    words = ("run", "(GaAs)7(AlAs)6", "--json", "--pools", 2, "--set", f"points={points}")
    summary = json_of(command(*words, *WITH_PUBLISHED, ranks=4))
    dense = solve("(GaAs)7(AlAs)6", kpoints=points, method="dense")
    assert np.array(summary["valence_ev"]) == approx(dense.valence, abs=1e-8)
