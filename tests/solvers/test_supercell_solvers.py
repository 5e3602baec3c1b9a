"""The levels of supercells: against stacks, a direct sum over atoms, and dense matrices."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import (
    GAMMA,
    PUBLISHED,
    hamiltonian_of,
    json_of,
    levels_of,
    random_vectors,
    run,
    solve,
    sweep,
)

import pepm
from pepm.materials.catalogue import shipped_set
from pepm.solvers.cells import two_level
from pepm.solvers.cells.average import AverageCrystal
from pepm.solvers.cells.preconditioner import CoarsePreconditioner
from pepm.solvers.states import NOT_CONFIRMED, Request
from pepm.units import BOHR_ANGSTROM, RYDBERG_EV

ALLOY, K = "Al0.5Ga0.5As", [0.1, 0.03, 0.07]
BOTH = [PUBLISHED, "boykin-2007"]


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("(GaAs)2(Al0.3Ga0.7As)1", {"interface": "abrupt"}),
        ("(GaAs)2(AlAs)2", {"field_kv_per_cm": 5, "parameters": "boykin-2007"}),
        (
            "(In0.2Ga0.8As)1(GaSb)1",
            {"parameters": "pepm-iiiv-1", "substrate": "GaSb", "field_kv_per_cm": 5},
        ),
        ("(Si)2(Ge)1", {"parameters": "pepm-sige-1"}),
    ],
)
@pytest.mark.filterwarnings("ignore:states .* lie at the field's jump")
def test_a_repeated_stack_has_the_levels_of_the_stack(formula, keys):
    wide = solve(formula, kpoints=[K], lateral=[1, 1], **keys)
    stack = solve(formula, kpoints=[K, np.add(K, [1, 0, 0])], **keys)
    assert wide.valence[0] == approx(np.sort(stack.valence, None)[-4:], abs=1e-8)
    assert wide.conduction[0] == approx(np.sort(stack.conduction, None)[:4], abs=1e-8)
    assert wide.layer_weights[0, 3] == approx(stack.layer_weights[0, 3], abs=1e-5)
    assert wide.valley_weights[0, 3] == approx(stack.valley_weights[0, 3], abs=1e-5)


def test_the_matrix_is_the_sum_over_displaced_atoms_whose_anions_follow_their_neighbours():
    atoms = solve(ALLOY, cubes=[2, 1, 1], alloy="random").atoms
    atoms.rattle(0.05, seed=1)
    table = {
        "symbols": list(atoms.symbols),
        "positions": atoms.positions.tolist(),
        "cell": atoms.cell[:].tolist(),
    }
    hamiltonian = hamiltonian_of({"structure": {"atoms": table}}, K)
    unit = 2 * np.pi / hamiltonian.model.cell.lattice_constant * BOHR_ANGSTROM
    waves = (hamiltonian.lattice_vectors + K) * unit
    q, materials = waves[:, None] - waves, shipped_set(PUBLISHED).materials
    expected, lengths = np.diag((waves**2).sum(axis=1) + 0j), np.linalg.norm(q, axis=2)
    for atom, distances in zip(atoms, atoms.get_all_distances(mic=True), strict=True):
        cations = (
            atoms.symbols[np.argsort(distances)[1:5]] if atom.symbol == "As" else [atom.symbol]
        )
        site = "anion" if atom.symbol == "As" else "cation"
        v = np.mean([materials[f"{x}As"].form_factor(site, lengths) for x in cations], axis=0)
        expected += (
            v
            * np.exp(-1j * q @ atom.position / BOHR_ANGSTROM)
            * BOHR_ANGSTROM**3
            / atoms.get_volume()
        )
    assert abs(hamiltonian.whole().rows(slice(None)) - RYDBERG_EV * expected).max() < 1e-9
    vectors = random_vectors(hamiltonian.size, 2)
    assert abs(hamiltonian.apply(vectors) - RYDBERG_EV * expected @ vectors).max() < 1e-8


@given(
    st.sampled_from(BOTH),
    st.sampled_from([[1, 1, 1], [2, 1, 1], [1, 2, 2], [3, 1, 1]]),
    st.integers(0, 1000),
    st.sampled_from([GAMMA, K, [0.25, 0, 0], [0.5, 0.5, 0.5]]),
    st.sampled_from([(4, 4), (1, 0), (0, 3), (9, 1)]),
)
@settings(max_examples=20)
def test_two_level_equals_dense_on_random_cells(parameters, cubes, seed, k, counts):
    keys = {
        "parameters": parameters,
        "cubes": cubes,
        "seed": seed,
        "valence": counts[0],
        "conduction": counts[1],
    }
    dense, fast = (
        solve(ALLOY, kpoints=[k], alloy="random", method=m, **keys) for m in ("dense", "two-level")
    )
    assert levels_of(fast) == approx(levels_of(dense), abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("In0.5Ga0.5As", {"cubes": [2, 1, 1], "alloy": "random", "parameters": None}),
        ("(InAs)2(GaSb)2", {"lateral": [1, 1], "intermixing_monolayers": 1, "parameters": None}),
        ("(GaAs)2(AlAs)1", {"lateral": [2, 1], "roughness_monolayers": 1, "tolerance_ev": 1e-9}),
        ("AlAs", {"cubes": [2, 2, 1], "valence": 2, "conduction": 2}),  # parts of degenerate levels
        ("AlAs", {"cubes": [2, 2, 1], "conduction": 3, "parameters": "boykin-2007"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fitted to virtual alloys only")
def test_the_methods_agree_on_relaxed_rough_and_perfect_cells(formula, keys):
    dense, *others = (
        solve(formula, method=m, **keys) for m in ("dense", "shift-invert", "two-level")
    )
    for other in others:
        assert levels_of(other) == approx(levels_of(dense), abs=1e-7)


@pytest.mark.parametrize("parameters", BOTH)
@pytest.mark.parametrize("lost", [-2, -1, 0, 1])
def test_the_count_notices_a_missing_state(parameters, lost):
    hamiltonian = hamiltonian_of(ALLOY, K, cubes=[2, 2, 1], alloy="random", parameters=parameters)
    counts = {-1: 40, 1: 40}
    guide = CoarsePreconditioner(hamiltonian, AverageCrystal(hamiltonian), counts, counts)
    attempt = two_level._Attempt.of(guide, Request(3, 3, 1e-5), {-1: 5, 1: 5}, 1)
    filled, side = hamiltonian.valence_bands, 1 if lost >= 0 else -1
    levels, vectors = np.linalg.eigh(hamiltonian.whole().rows(slice(None)))

    def agrees(states):
        found = two_level.Iterate(
            levels[states], vectors[:, states], 0 * vectors[:, states], np.zeros(10), 0
        )
        last = found.energies[7 if side > 0 else 2]
        return attempt._count_agrees(found, side, last - side * 5e-6)

    right = np.arange(filled - 5, filled + 5)
    assert agrees(right)
    assert not agrees(
        np.setdiff1d(np.append(right, filled + (5 if side > 0 else -6)), filled + lost)
    )


def test_a_count_that_never_agrees_is_a_doubt(monkeypatch):
    monkeypatch.setattr(two_level, "same_inertia", lambda *_: False)
    with pytest.warns(pepm.PepmWarning, match=NOT_CONFIRMED):
        assert not solve(ALLOY, cubes=[1, 1, 1], alloy="random", method="two-level").converged


def test_densities_and_wavefunctions_of_a_supercell():
    keys = {"charge": {"states": ["c1"]}, "wavefunctions": True, "valence": 0, "conduction": 1}
    result = solve(ALLOY, cubes=[2, 1, 1], alloy="random", **keys)
    [grid], waves, cell = result.charge.states, result.wavefunctions(), result.charge.cell
    places = np.random.default_rng(0).integers(0, grid.shape, (5, 3))
    values = (
        np.exp(2j * np.pi / 5.65 * (places / grid.shape @ cell) @ waves.g.T) @ waves.coefficients[0]
    )
    assert grid[tuple(places.T)] == approx(abs(values[:, 0]) ** 2 / np.linalg.det(cell))
    assert result.density[0, 0, 0] == approx(grid[..., 0].mean() * cell[0, 0] * cell[1, 1])


def test_seeds_are_averaged_with_error_bars():
    keys = {"cubes": [2, 1, 1], "alloy": "random"}
    gaps = [solve(ALLOY, seed=seed, **keys).gap for seed in range(4)]
    seeds = sweep(ALLOY, "seed", range(4), **keys)
    seeds.save("out.h5")
    found = pepm.load("out.h5").average["gap_ev"]
    assert (found.mean, found.error) == approx((np.mean(gaps), np.std(gaps, ddof=1) / 2))
    assert found.error > 1e-4
    assert len(seeds.plot("seeds.png").axes[0].patches) == 1


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("formula", "keys", "ranks", "pools"),
    [
        (
            "In0.5Ga0.5As",
            {"parameters": "pepm-iiiv-1", "method": "two-level", "cubes": [1, 1, 1]},
            3,
            1,
        ),
        (
            ALLOY,
            {"method": "shift-invert", "wavefunctions": True, "unfold.method": "lanczos"},
            2,
            1,
        ),
        (
            ALLOY,
            {"parameters": "boykin-2007", "method": "two-level", "unfold.method": "states"},
            2,
            1,
        ),
        (ALLOY, {"parameters": "boykin-2007", "method": "shift-invert"}, 3, 1),
        (ALLOY, {"sweep.key": "seed", "sweep.values": [5, 6, 7]}, 2, 2),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fitted to virtual alloys only")
def test_a_seed_gives_the_same_atoms_and_levels_on_any_ranks(formula, keys, ranks, pools):
    keys = {"cubes": [2, 1, 1], "alloy": "random", "seed": 7, "unfold.from_ev": -7.0} | keys
    words = [word for key, x in keys.items() for word in ("--set", f"{key}={json.dumps(x)}")]
    shared = json_of(run(formula, *words, "--json", "--pools", pools, "-o", "out.h5", ranks=ranks))
    is_sweep = "sweep.key" in keys
    alone = sweep(formula, "seed", [5, 6, 7], **keys) if is_sweep else solve(formula, **keys)
    stored = pepm.load("out.h5")
    if is_sweep:
        assert shared["average"]["gap_ev"] == approx(alone.summary()["average"]["gap_ev"])
        alone, stored = alone.results[2], stored.results[2]
    assert stored.atoms == alone.atoms
    assert levels_of(stored) == approx(levels_of(alone), abs=1e-8)
    assert stored.density.sum(axis=1) == approx(alone.density.sum(axis=1), abs=1e-3)
    assert stored.unfolded.edges_ev == approx(alone.unfolded.edges_ev, abs=1e-4, nan_ok=True)


@pytest.mark.mpi
@pytest.mark.petsc
def test_tight_binding_is_factored_by_mumps_on_a_distributed_sparse_matrix():
    words = ["--set", "parameters=boykin-2007", "method=shift-invert", "--pools", 1, "--json"]
    done = run("(GaAs)4(AlAs)4", *words, "--", "-eps_view", ranks=2)
    assert "mpiaij" in done.stderr
    assert "perform factorization: mumps" in done.stderr
    expected = solve("(GaAs)4(AlAs)4", parameters="boykin-2007", method="dense").gap
    assert json_of(done)["gap_ev"] == approx(expected, abs=1e-9)
    without = run("(GaAs)4(AlAs)4", *words, "--force", ranks=2, env={"PEPM_NO_PETSC": "1"})
    assert json_of(without)["gap_ev"] == approx(expected, abs=1e-9)
