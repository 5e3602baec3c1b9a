"""The envelope model, Kramers pairs and clusters change no answer, with the default sets."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import command, hamiltonian_of, json_of, levels_of, random_vectors, solve

import pepm
from pepm.hamiltonian import table
from pepm.hamiltonian.kramers import both_partners
from pepm.parallel import machine
from pepm.parallel.communicator import SERIAL
from pepm.solvers import two_level
from pepm.solvers.envelope import shared
from pepm.solvers.envelope.chain import REACH, Chain, ChainFactorisation
from pepm.solvers.envelope.problem import EnvelopeProblem

ON_GASB = {"substrate": "GaSb"}
DEFAULT = {"parameters": "pepm-iiiv-2"}
pytestmark = pytest.mark.filterwarnings("ignore:states .* at the field's jump")


@pytest.fixture
def envelopes_only(monkeypatch):
    """Fail any solve that falls back on a window of Bloch states."""
    monkeypatch.setattr(two_level, "window_states", None)


def in_a_window(monkeypatch, formula, **keys):
    with monkeypatch.context() as patch:
        patch.setattr(EnvelopeProblem, "suits", lambda _: False)
        return pepm.solve(formula, **keys)


@settings(max_examples=25)
@given(st.integers(2 * REACH, 40), st.sampled_from([1.0, -1.0, 0.6 + 0.8j]), st.integers(0, 99))
def test_a_chain_counts_and_solves(sites, phase, seed):
    random = np.random.default_rng(seed)
    hops = random.normal(size=(REACH + 1, sites, 2, 2))
    hops[0] += hops[0].swapaxes(1, 2)
    matrix = np.zeros((sites, 2, sites, 2), complex)
    for d, site in np.ndindex(REACH + 1, sites):
        turns, other = divmod(site + d, sites)
        matrix[site, :, other] += hops[d, site] * phase**turns / (1 if d else 2)
    matrix = matrix.reshape(2 * sites, -1)
    matrix += matrix.conj().T
    chain = Chain(hops[:, np.arange(-REACH, sites)], sites, phase, SERIAL)
    factor, right = ChainFactorisation(chain, random.normal()), random_vectors(2 * sites, 2)
    assert factor.levels_below == (np.linalg.eigvalsh(matrix) < factor.shift).sum()
    assert chain.apply(right) == approx(matrix @ right)
    solution = factor.solve(right)
    assert matrix @ solution - factor.shift * solution == approx(right, abs=1e-6)


@pytest.mark.parametrize("formula", ["(InAs)2(GaSb)1", "(InAs)2(GaSb)2"])
def test_the_sum_over_atoms_is_the_matrix_in_both_precisions(formula):
    hamiltonian = hamiltonian_of(
        formula, [0.1, 0.05, 0.3], field_kv_per_cm=100, **ON_GASB, **DEFAULT
    )
    vectors = random_vectors(hamiltonian.size, 3)
    exact = hamiltonian.rows(slice(None)) @ vectors
    assert np.abs(hamiltonian.apply(vectors) - exact).max() < 1e-11
    assert np.abs(hamiltonian.apply(vectors.astype(np.complex64)) - exact).max() < 1e-4


@pytest.mark.parametrize("k", [[0, 0, 0], [0.1, 0.2, -0.3]])
def test_the_sum_over_the_atoms_of_a_supercell_is_the_matrix(k):
    keys = {"cubes": [2, 1, 1], "alloy": "random", "seed": 1}
    hamiltonian = hamiltonian_of("In0.5Ga0.5As", k, **keys, **DEFAULT)
    vectors = random_vectors(hamiltonian.size, 3)
    exact = hamiltonian.whole().rows(slice(None)) @ vectors
    assert np.abs(hamiltonian.apply(vectors) - exact).max() < 1e-11


@pytest.mark.parametrize("parameters", ["pepm-iiiv-2", "boykin-2007"])
def test_kramers_pairs_in_a_supercell_equal_lapack(parameters):
    keys = {"cubes": [2, 1, 1], "alloy": "random", "valence": 5, "conduction": 3}
    fast, dense = (
        pepm.solve("Al0.5Ga0.5As", method=method, parameters=parameters, **keys)
        for method in ("two-level", "dense")
    )
    assert levels_of(fast) == approx(levels_of(dense), abs=1e-8)


@pytest.mark.parametrize("formula", ["(InAs)2(GaSb)1", "(InAs)1(GaSb)1"])
@pytest.mark.parametrize("k_z", [0, 0.07])
def test_one_partner_of_each_pair_gives_every_state(formula, k_z):
    whole = hamiltonian_of(formula, [0, 0, k_z], field_kv_per_cm=100, **ON_GASB, **DEFAULT)
    half = whole.model.of_one_partner.at(whole.k)
    levels, vectors = np.linalg.eigh(half.rows(slice(None)))
    spinors = both_partners(half.basis, vectors)
    assert np.abs(whole.rows(slice(None)) @ spinors - spinors * levels.repeat(2)).max() < 1e-10
    assert np.abs(spinors.conj().T @ spinors - np.eye(whole.size)).max() < 1e-12


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("(InAs)8(GaSb)5", ON_GASB | {"kpoints": [[0.01, 0.02, 0.01]], "conduction": 2}),
        (
            "(Si)8(Si0.5Ge0.5)8",
            {
                "substrate": "Si0.7Ge0.3",
                "parameters": "pepm-sige-2",
                "spin_orbit": False,
                "conduction": 2,
            },
        ),
        (
            "(In0.2Ga0.8As)12(Al0.3Ga0.7As)7",
            DEFAULT
            | {"spin_orbit": False, "field_kv_per_cm": 80, "temperature_k": 300, "conduction": 1},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*was fitted with spin-orbit")
def test_the_envelope_model_leads_to_the_levels_of_lapack(formula, keys, envelopes_only):
    fast, dense = (pepm.solve(formula, method=x, valence=2, **keys) for x in ("two-level", "dense"))
    assert levels_of(fast) == approx(levels_of(dense), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_both_coarse_problems_agree_on_random_devices(seed, monkeypatch):
    random = np.random.default_rng(seed)
    names = [("InAs", "GaSb", "AlSb"), ("InAs", "InAs0.7Sb0.3", "Al0.2Ga0.8Sb")][seed % 2]
    a, b, c = (f"({name}){random.integers(6, 30)}" for name in names)
    keys = ON_GASB | {"field_kv_per_cm": random.uniform(0, 20), "valence": 3, "conduction": 5}
    keys |= {"kpoints": [[0, 0, seed // 2 * 0.002]]}
    expected = in_a_window(monkeypatch, f"({a}{b})2{c}", **keys)
    monkeypatch.setattr(two_level, "window_states", None)
    assert levels_of(pepm.solve(f"({a}{b})2{c}", **keys)) == approx(levels_of(expected), abs=1e-7)


def test_many_periods_have_the_folded_levels_of_one(envelopes_only, caplog):
    """The 24 heavy holes lie within 0.2 meV, far closer than the envelope model can tell."""
    caplog.set_level(logging.DEBUG, "pepm.solvers.shifts")
    many = pepm.solve("((InAs)14(GaSb)7)24", valence=6, conduction=0, **ON_GASB)
    assert "clusters {-1" in caplog.text
    step = 1 / hamiltonian_of("(InAs)14(GaSb)7", **ON_GASB, **DEFAULT).model.stack.cell[2, 2] / 24
    points = [[0, 0, 0], [0, 0, step], [0, 0, -step]]
    one = pepm.solve("(InAs)14(GaSb)7", kpoints=points, valence=2, conduction=0, **ON_GASB)
    assert many.valence[0] == approx(np.sort(one.valence, axis=None), abs=1e-6)


@pytest.mark.parametrize("periods", [3, 24])
def test_a_level_that_the_envelope_model_hides_is_never_missed_silently(
    periods, monkeypatch, caplog
):
    """One well is a monolayer wider, so its hole lies above the cluster. The model loses it."""
    formula = f"(InAs)14(GaSb)8((InAs)14(GaSb)7){periods}"
    keys = ON_GASB | {"valence": 2, "conduction": 0}
    hops_of = shared.envelope_hops

    def lowered(space):
        hops = hops_of(space)
        hops[0, REACH + 14 : REACH + 22] -= 0.05 * np.eye(hops.shape[2])
        return hops

    monkeypatch.setattr(shared, "envelope_hops", lowered)
    monkeypatch.setattr(two_level, "ENVELOPE_EFFORTS", (1,))
    monkeypatch.setattr(two_level, "window_states", None)
    caplog.set_level(logging.DEBUG, "pepm.solvers.two_level")
    with pytest.raises(TypeError):  # from the next attempt, which would be in a window
        pepm.solve(formula, **keys)
    assert "a state may be missing" in caplog.text


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "formula", ["(InAs)9(GaSb)4", pytest.param("((InAs)30(GaSb)17)2", marks=pytest.mark.long)]
)
def test_ranks_share_one_point_of_a_device(formula, ranks):
    points = [[0, 0, 0], [0.01, 0.004, 0.001]]
    words = ("--set", "substrate=GaSb", "--set", f"points={points}", "--set", "conduction=2")
    summary = json_of(command("run", formula, "--json", "--pools", 1, *words, ranks=ranks))
    alone = pepm.solve(formula, kpoints=points, conduction=2, **ON_GASB)
    found = np.hstack([summary["valence_ev"], summary["conduction_ev"]])
    assert found == approx(levels_of(alone), abs=1e-8)


def test_the_structure_factor_of_a_long_stack_is_the_plain_sum(monkeypatch):
    tables = []
    for few in (0, np.inf):
        monkeypatch.setattr(table, "FEW_PLANES", few)
        models = (hamiltonian_of(f"(InAs)9(GaSb){n}", **ON_GASB, **DEFAULT).model for n in (4, 5))
        tables.append(np.hstack([x.table.own.ravel() for model in models for x in model.terms]))
    assert np.abs(tables[0] - tables[1]).max() < 1e-11


def test_a_long_point_tells_of_its_progress(caplog):
    caplog.set_level(logging.INFO, "pepm.progress")
    pepm.solve("(GaAs)20(AlAs)20")
    assert "refining 4 states" in caplog.text
    assert "confirming the band indices" in caplog.text


def test_a_retry_that_outgrows_the_memory_stops_with_a_message(monkeypatch):
    free = iter([8e9])  # when the job is planned
    monkeypatch.setattr(machine, "free_memory", lambda: next(free, 1e8))
    monkeypatch.setattr(two_level, "EFFORTS", (30,))
    with pytest.raises(pepm.PepmError, match=r"needs .* GB, and 0.1 GB is free. Ask for fewer"):
        solve("(GaAs)400(AlAs)400")
