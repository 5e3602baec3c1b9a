"""T(E, k∥) against bulk bands, bound levels, a closed form and its symmetries."""

import numpy as np
import pytest
from pytest import approx
from tunnelling import band, through_one_barrier

import pepm

ALLOY = "Al0.3Ga0.7As"
TIGHT_BINDING = {"parameters": "boykin-2007"}


def through(layers, leads, low, high, energies, resonances=False, **keys):
    table = {"from_ev": low, "to_ev": high, "energies": energies, "resonances": resonances}
    found = pepm.solve(layers, leads=leads, transmission=table, **keys).transmission
    assert found.conservation_error < 1e-6
    return found


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.filterwarnings("ignore:.*was fitted with spin-orbit")
@pytest.mark.parametrize(
    ("material", "k", "low", "high", "keys"),
    [
        ("GaAs", [0, 0], -1.25, 1.4, {}),  # from the split-off band to the X valley
        ("In0.7Ga0.3As", [0.03, 0.01], -1.0, 0.5, {"substrate": "InP", "temperature_k": 300}),
        ("Si", [0, 0], 1.19, 1.6, {"spin_orbit": False, "parameters": "pepm-sige-2"}),
        ("GaAs", [0.02, 0.01], -0.5, 2.3, TIGHT_BINDING),
        long("GaAs", [0.5, 0.5], 1.05, 1.4, {}),  # the L valleys
        long("AlAs", [1, 0], 0.95, 1.3, {}),  # X(x) and X(y)
    ],
)
def test_without_a_barrier_t_is_the_number_of_bulk_bands(material, k, low, high, keys):
    found = through(f"({material})3", material, low, high, 9, kpoints=[[*k, 0]], **keys)
    [layer] = pepm.solve(material, **keys).summary()["layers"]
    stretch = (1 + layer["growth_strain"]) / (1 + layer["in_plane_strain"])
    line = [[*k, z / stretch] for z in np.linspace(0, 1, 41)]
    spins = 2 if keys.get("spin_orbit", True) else 1
    bulk = pepm.solve(material, kpoints=line, valence=3 * spins, conduction=3 * spins, **keys)
    above = np.hstack([bulk.valence, bulk.conduction]) > found.energy_ev[:, None, None]
    crossings = np.diff(above, axis=1).sum(axis=(1, 2)) * 2 // spins
    assert crossings.max() >= 4
    assert found.channels[0].T.tolist() == [crossings.tolist()] * 2
    assert found.total[0] == approx(crossings, abs=1e-6)
    assert np.trace(found.by_valley[0], axis1=1, axis2=2) == approx(crossings, abs=1e-6)


@pytest.mark.parametrize("monolayers", [7, long(4), long(12)])
def test_a_thin_barrier_is_near_the_closed_form_of_effective_masses(monolayers):
    edge = band("GaAs")[0]
    found = through(f"({ALLOY}){monolayers}", "GaAs", edge + 0.03, edge + 0.18, 4)
    expected = 2 * through_one_barrier("GaAs", ALLOY, 2.822 * monolayers, found.energy_ev)
    assert found.total[0] == approx(expected, rel=0.2)


def test_a_stack_that_is_turned_over_transmits_as_before():
    # The fourfold rotoreflection turns the stack over, and takes (kx, ky) to (ky, −kx).
    layers = [("AlAs", 3), ("In0.2Ga0.8As", 5), (ALLOY, 4)]
    leads = ["GaAs", "Al0.1Ga0.9As"]
    keys = {"substrate": "GaAs", "temperature_k": 77}
    range_ = 0.85, 1.25, 5
    forth = through(layers, leads, *range_, kpoints=[[0.02, 0.01, 0]], field_kv_per_cm=-90, **keys)
    back = through(
        layers[::-1], leads[::-1], *range_, kpoints=[[0.01, -0.02, 0]], field_kv_per_cm=90, **keys
    )
    assert forth.total[0, 1:].min() > 0.01
    assert forth.reverse == approx(forth.total, abs=1e-6)
    assert back.total == approx(forth.total, rel=0.01)
    assert back.by_valley == approx(forth.by_valley.swapaxes(2, 3), abs=0.01)


WARM_AND_STRAINED = {"temperature_k": 300, "substrate": "InP", "field_kv_per_cm": 60}


@pytest.mark.parametrize(
    ("barrier", "well", "lead", "side", "keys"),
    [
        ((ALLOY, 26), "(GaAs)18", "GaAs", "conduction", {}),
        (
            ("In0.3Al0.7As", 16),
            "(In0.7Ga0.3As)13.6",
            "In0.53Ga0.47As",
            "conduction",
            WARM_AND_STRAINED | {"kpoints": [[0.01, 0.02, 0]]},
        ),
        (("AlAs", 10), "(GaAs)12", "GaAs", "valence", {}),
        long(("AlSb", 12), "(InAs)16", "InAs", "conduction", {"substrate": "GaSb"}),
        long((ALLOY, 26), "(In0.2Ga0.8As)8(GaAs)10", "GaAs", "conduction", {"profile": "as-grown"}),
        long(("Si", 12), "(Si0.6Ge0.4)10", "Si0.6Ge0.4", "valence", {"substrate": "Si"}),
    ],
)
def test_a_double_barrier_resonates_at_the_bound_level(barrier, well, lead, side, keys):
    layers = "({}){}".format(*barrier).join(["", well, ""])
    counts = {"valence": 0, "conduction": 0} | {side: 2}
    keys = {"substrate": lead} | keys
    levels = getattr(pepm.solve(layers, barriers=barrier[0], **counts, **keys), side)[0]
    # Two energies cannot meet a resonance that is thousands of times narrower than their step.
    found = through(layers, lead, levels[0] - 0.011, levels[0] + 0.008, 2, True, **keys)
    assert found.total.max() < 0.01
    assert found.resonance_energy_ev[[0, -1]] == approx(levels, abs=1e-3)
    assert len(found.resonance_peak) == (2 if np.ptp(levels) > 1e-4 else 1)
    assert found.resonance_peak.min() > 0.3


def test_a_resonance_in_tight_binding_has_its_level_and_its_width():
    [level] = pepm.solve("(AlAs)24(GaAs)20", valence=0, conduction=1, **TIGHT_BINDING).conduction[0]
    found = through("(AlAs)9(GaAs)20(AlAs)9", "GaAs", 1.45, level + 0.02, 3, True, **TIGHT_BINDING)
    [energy], [width] = found.resonance_energy_ev, found.resonance_width_ev
    assert energy == approx(level, abs=1e-3)
    sides = through(
        "(AlAs)9(GaAs)20(AlAs)9", "GaAs", energy - width / 2, energy + width / 2, 3, **TIGHT_BINDING
    )
    assert sides.total[0] == approx([1, 2, 1], rel=0.03)


def test_the_x_states_of_a_single_barrier_give_fano_resonances():
    bound = pepm.solve("(AlAs)10(GaAs)24", substrate="GaAs", valence=0, conduction=8)
    of_x = bound.conduction[0, bound.valley_weights[0, :, 1] > 0.9][::2]
    found = through("(AlAs)10", "GaAs", 0.85, of_x[1] + 0.003, 3, True)
    assert found.resonance_energy_ev == approx(of_x[:2], abs=1e-3)
    assert found.resonance_peak == approx(2, abs=0.05)
    assert found.by_valley[0, :, 0, 0] == approx(found.total[0])  # both leads have Γ alone
    # Unlike a double barrier, each peak has a zero on one side, where the two paths cancel.
    wide = through("(AlAs)10", "GaAs", of_x[0] - 0.02, of_x[1] + 0.012, 160).total[0]
    assert wide.min() < 1e-2 * wide[0]


def test_a_bias_lets_electrons_leak_from_gamma_into_the_x_valley():
    found = through("(AlAs)8", "GaAs", 0.95, 1.1, 3, field_kv_per_cm=-1200)
    assert found.channels[0, -1].tolist() == [2, 4]
    assert found.by_valley[0, 0, 0, 1] == 0 < found.by_valley[0, -1, 0, 1]
    assert np.nansum(found.by_channel, axis=(2, 3)) == approx(found.total)
    assert np.nanmax(np.abs(found.outgoing_k_z[0, -1])) > 0.7 > np.nanmax(found.incoming_k_z)


@pytest.mark.long
def test_a_short_superlattice_has_one_resonance_for_each_well():
    period = f"({ALLOY})12(GaAs)16"
    # Six barriers are transparent where the Bloch phase of one period is nπ/6.
    points = [[0, 0, n / 6 / 28] for n in range(1, 6)]
    miniband = pepm.solve(period, substrate="GaAs", kpoints=points, valence=0).conduction[:, 0]
    found = through(period * 5 + f"({ALLOY})12", "GaAs", 0.75, 0.87, 2, True)
    assert found.resonance_energy_ev == approx(miniband, abs=1e-3)
