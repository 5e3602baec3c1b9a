"""The coherent current, against a one-band model that is integrated on a plain grid."""

import numpy as np
import pytest
import tunnelling
from pytest import approx

import pepm
from pepm.transport.chain import Passage
from pepm.transport.current import Bias
from pepm.transport.reservoirs import Reservoir
from pepm.transport.scan import Scan

ALLOY = "Al0.3Ga0.7As"
ONE_ENERGY = {"energies": 1, "resonances": False}


def current_of(layers, leads, kelvin, table, **keys):
    table = ONE_ENERGY | table
    return pepm.solve(layers, leads=leads, temperature_k=kelvin, transmission=table, **keys)


DIODE = [(ALLOY, 10), ("GaAs", 18), (ALLOY, 10)]
LENGTHS = [(name, 2.824 * monolayers) for name, monolayers in DIODE]


@pytest.mark.parametrize("volts", [0.05, 0.12, 0.3])
@pytest.mark.parametrize(("kelvin", "donors"), [(20, 2e18), (300, 1e17)])
def test_rings_and_adaptive_energies_give_the_sum_over_a_plain_grid(kelvin, donors, volts):
    edge, mass, gap = tunnelling.band("GaAs", kelvin)
    fermi = tunnelling.fermi_level("GaAs", donors, kelvin)
    lead = Reservoir(1, fermi, edge, edge - gap, mass, 1 / gap, 0)
    thermal = tunnelling.BOLTZMANN * kelvin
    bias = Bias(volts, (lead, lead), (0, 1), thermal, tunnelling.band(ALLOY, kelvin)[0])
    rings = bias.rings(5)

    def scan_of(kinetic):
        squared_k = lead.squared_k(kinetic)

        def solve(energies):
            values = tunnelling.transmission(
                "GaAs", LENGTHS, kelvin, volts, np.array(energies), squared_k
            )
            # Here log T stands in for the count of states, and leads the scan to the resonance.
            return [
                Passage(np.full((2, 2), x), np.ones(2), np.ones(2), 1, np.log(x) / 4)
                if energy > edge + kinetic
                else Passage(np.ones((1, 1)), np.ones(1), np.ones(1), 0, np.nan)
                for energy, x in zip(energies, values, strict=True)
            ]

        return Scan(solve, spins=1)

    found = sum(bias.ring_currents(scan_of(x), rings, n)[0] for n, x in enumerate(rings))
    assert found == approx(tunnelling.current("GaAs", LENGTHS, kelvin, donors, volts), rel=0.03)


@pytest.mark.parametrize(
    ("kelvin", "donors"), [(77, 1e18), pytest.param(300, 1e17, marks=pytest.mark.long)]
)
def test_a_tunnel_diode_has_the_peak_and_the_valley_of_a_one_band_model(kelvin, donors):
    # On the flanks, the few meV between the two models' levels would decide the current.
    biases = [0.13, 0.24]
    table = {"biases_v": biases, "donors_per_cm3": donors}
    found = current_of(DIODE, "GaAs", kelvin, table).transmission
    expected = [tunnelling.current("GaAs", LENGTHS, kelvin, donors, volts) for volts in biases]
    assert found.fermi_ev == approx(tunnelling.fermi_level("GaAs", donors, kelvin), abs=4e-3)
    assert found.current_a_per_cm2 == approx(expected, rel=0.2)


def test_without_a_barrier_the_conductance_is_sharvin_s():
    table = {"biases_v": [-1e-3, 0, 1e-3], "donors_per_cm3": 2e18}
    found = current_of("(GaAs)4", "GaAs", 0, table, parameters="boykin-2007").transmission
    fermi_k = np.cbrt(3 * np.pi**2 * 2e18)  # 1/cm
    expected = 2 * tunnelling.SIEMENS * fermi_k**2 / (4 * np.pi) * found.bias_v
    assert found.current_a_per_cm2 == approx(expected, rel=0.03)


def test_unlike_leads_carry_the_current_of_the_stack_that_is_turned_over():
    layers = [("AlAs", 3), ("GaAs", 6)]
    leads = ["GaAs", "Al0.1Ga0.9As"]
    forth, back = (
        current_of(
            layers[::way],
            leads[::way],
            0,
            {"biases_v": [0.05 * way, -0.05 * way], "donors_per_cm3": 1e18},
            parameters="boykin-2007",
        ).transmission.current_a_per_cm2
        for way in (1, -1)
    )
    assert forth[0] > 0 > forth[1]
    assert back == approx(-forth, rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("doping", [{"donors_per_cm3": 1e18}, {"acceptors_per_cm3": 2e18}])
def test_more_rings_change_the_current_by_about_its_stated_error(doping):
    layers = "(AlAs)4(GaAs)14(AlAs)4"
    coarse, fine = (
        current_of(layers, "GaAs", 77, {"biases_v": [0.2], "rings": n} | doping).transmission
        for n in (3, 9)
    )
    assert fine.current_a_per_cm2 > 0
    margin = 3 * coarse.current_error_a_per_cm2[0] + 0.02 * fine.current_a_per_cm2[0]
    assert coarse.current_a_per_cm2 == approx(fine.current_a_per_cm2, abs=margin)


@pytest.mark.filterwarnings("ignore:.*was fitted with spin-orbit")
def test_a_current_that_leaves_out_the_emitter_s_valleys_is_doubtful():
    table = {"biases_v": 0.02, "donors_per_cm3": 1e18, "rings": 1}
    with pytest.warns(pepm.PepmWarning, match="away from k∥ = 0, which hold 6[67]%"):
        result = current_of("(Si)2", "Si", 77, table, parameters="pepm-sige-2", spin_orbit=False)
    assert not result.converged
