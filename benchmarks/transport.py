"""The goals for the transmission, with the default set."""

import statistics

import numpy as np

from benchmarks.cases import device

PERIOD = "(In0.4Al0.6As)10(In0.6Ga0.4As)14"
KEYS = {"leads": "In0.53Ga0.47As", "substrate": "InP", "temperature_k": 300}
KEYS |= {"transmission.from_ev": 0.2, "transmission.to_ev": 0.5, "resonances": False}


def transmission_length():
    """Strained stacks at 200 energies, with all set-up."""
    cases = [device(f"({PERIOD}){n}", energies=200, **KEYS) for n in (4, 16, 64)]
    lengths, seconds = np.log([(each["monolayers"], each["seconds"]) for each in cases]).T
    yield (
        "the power of the length in a transmission's time",
        np.polyfit(lengths, seconds, 1)[0],
        "<",
        1,
    )
    for each in cases:
        yield (
            f"  the estimated memory of {each['monolayers']} monolayers, over the peak",
            each["estimated_bytes"] / each["peak_bytes"],
            ">",
            0.9,
        )


def transmission_ranks():
    """Two ranks on the energies of one k∥, on many k∥, and on the biases of a diode."""
    cases = {
        "energies": (f"({PERIOD})4", KEYS | {"energies": 2000}),
        "k-points": (f"({PERIOD})2", KEYS | {"points": [[0.003 * n, 0.001, 0] for n in range(8)]}),
        "biases": ("examples/devices/tunnel_diode.toml", {}),
    }
    for name, (source, keys) in cases.items():
        pairs = [[device(source, ranks=n, **keys)["seconds"] for n in (1, 2)] for _ in range(3)]
        efficiency = statistics.median(one / two / 2 for one, two in pairs)
        yield f"the efficiency of two ranks on a transmission's {name}", efficiency, ">", 0.9


GROUPS = {each.__name__: each for each in (transmission_length, transmission_ranks)}
