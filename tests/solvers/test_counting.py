"""The parts that give each state its band index, and that they notice a missing state."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import hamiltonian_of, levels_of, random_vectors, solve

import pepm
from pepm.parallel.communicator import SERIAL
from pepm.solvers import spectrum, two_level, window
from pepm.solvers.factor import Factorisation
from pepm.solvers.inertia import same_inertia
from pepm.solvers.row_matrix import RowMatrix
from pepm.solvers.subspace import noise


def with_levels(levels, seed=0):
    axes = np.linalg.qr(random_vectors(len(levels), len(levels), seed))[0]
    rows = np.asfortranarray(axes * levels @ axes.conj().T)
    return RowMatrix(rows, np.array([len(levels)]), SERIAL)


@settings(max_examples=20)
@given(st.integers(1, 300), st.floats(-1.2, 1.2), st.integers(0, 100))
def test_the_factorisation_counts_and_solves(size, shift, seed):
    levels = np.random.default_rng(seed).uniform(-1, 1, size)
    matrix = with_levels(levels, seed)
    factor, right = Factorisation(matrix, shift), random_vectors(size, 2)
    assert factor.levels_below == (levels < shift).sum()
    solution = factor.solve(right)
    assert np.abs(matrix.apply(solution) - shift * solution - right).max() < 1e-7


def test_a_shift_on_a_level_is_moved_off_it():
    factor = Factorisation(with_levels(np.arange(9.0)), 4.0)
    assert factor.levels_below == 5
    assert 4 < factor.shift < 4.000001


@pytest.mark.parametrize("guess", [-30.0, 0.4, 11.0])
@pytest.mark.parametrize("search", [spectrum._search, spectrum.scipy_vectors])
def test_every_partner_of_a_degenerate_level_is_found(search, guess, monkeypatch):
    monkeypatch.setattr(spectrum, "_search", search)
    levels = np.sort(np.concatenate([np.linspace(-20, 20, 150), np.full(7, 0.5)]))
    found = spectrum.find_levels(with_levels(levels), range(74, 86), guess, 1e-10)
    assert found.energies == approx(levels[74:86], abs=1e-9)
    assert np.abs(found.vectors.conj().T @ found.vectors - np.eye(12)).max() < 1e-10


def test_a_level_that_the_search_passes_over_is_fetched(monkeypatch):
    levels = np.linspace(-20, 20, 150)
    search = spectrum._search

    def careless(wanted):
        if wanted.known.shape[1]:
            return search(wanted)
        found = search(replace(wanted, count=wanted.count + 1))
        energies = (found.conj() * wanted.factor.matrix.apply(found)).sum(axis=0).real
        return found[:, np.abs(energies - levels[76]) > 1e-6]

    monkeypatch.setattr(spectrum, "_search", careless)
    found = spectrum.find_levels(with_levels(levels), range(75, 79), 0.0, 1e-10)
    assert found.energies == approx(levels[75:79], abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("odd_one", [0.3, 1e-2, -1e-4, -1e-2, -1.0, -20.0])
def test_the_inertia_test_sees_one_negative_eigenvalue(odd_one, seed):
    spectrum_of_product = np.append(np.linspace(0.3, 2, 5000), odd_one)[:, None]
    probe = noise(len(spectrum_of_product), seed, SERIAL)
    assert same_inertia(lambda x: spectrum_of_product * x, probe, SERIAL, 100) == (odd_one > 0)


def blind_to_gamma(monkeypatch):
    """Make the coarse problem put the Γ valley 1 eV too high, as a poor coarse space might."""
    project = window.project

    def distorted(space):
        matrix = project(space)
        at_gamma = np.abs(space.bands.frame.flat.basis.folds) < 8
        rows = np.flatnonzero(np.repeat(at_gamma[space.folds], space.used.sum(axis=1)))
        matrix.rows[rows, rows] += 1
        return matrix

    monkeypatch.setattr(window, "project", distorted)
    monkeypatch.setattr(two_level, "EFFORTS", (1,))


def test_a_state_that_the_coarse_problem_hides_is_never_missed_silently(monkeypatch):
    # In a perfect crystal no coupling could lead the refinement from X to the hidden Γ state.
    blind_to_gamma(monkeypatch)
    with pytest.warns(pepm.PepmWarning, match="a state may be missing"):
        result = solve("(GaAs)48", valence=0, conduction=1, method="two-level")
    assert result.residuals.max() < 1e-5
    assert result.conduction[0, 0] > -3.9736181 + 0.1
    assert not result.converged


def test_the_window_sets_the_speed_and_not_the_answer(monkeypatch):
    margin = window.margin
    monkeypatch.setattr(window, "margin", lambda *words: margin(*words) / 30)
    formula = "(GaAs)5(AlAs)3(GaAs)4(AlAs)6"
    exact = np.linalg.eigvalsh(hamiltonian_of(formula).rows(slice(None)))[72 - 4 : 72 + 4]
    assert levels_of(solve(formula, method="two-level"))[0] == approx(exact, abs=1e-6)
