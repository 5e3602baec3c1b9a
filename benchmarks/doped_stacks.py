"""Random doped stacks, for the test and the benchmark of the self-consistent loop."""

import numpy as np

# Wells, barriers and their substrates.
FAMILIES = [
    ("GaAs", "Al0.3Ga0.7As", "GaAs"),
    ("GaAs", "AlAs", "GaAs"),
    ("In0.53Ga0.47As", "In0.52Al0.48As", "InP"),
    ("In0.2Ga0.8As", "GaAs", "GaAs"),
    ("InAs", "AlSb", "GaSb"),
    ("InAs", "GaSb", "GaSb"),
    ("Si", "Si0.7Ge0.3", "Si0.7Ge0.3"),
    ("Ge", "Si0.2Ge0.8", "Si0.2Ge0.8"),
]


def random_doped_stack(seed, thickest=14):
    """The layers and the keys of a stack with 1e15 to 1e19 dopants in each cm³, at 1 to 400 K."""
    random = np.random.default_rng(seed)
    well, barrier, substrate = FAMILIES[seed % len(FAMILIES)]
    layers = [
        {"material": material, "monolayers": int(random.integers(4, thickest + 1))}
        for material in (well, barrier, barrier)
    ]
    kind, other = random.permutation(["donor", "acceptor"]) if seed % 3 == 0 else ("donor", None)
    density = float(10 ** random.uniform(15, 19))
    doped, *undoped = (layers[n] for n in random.permutation(3))
    doped[f"{kind}s_per_cm3"] = density
    if random.random() < 0.3:
        doped[f"{kind}_binding_ev"] = float(random.uniform(0.003, 0.05))
    if other:
        undoped[0][f"{other}s_per_cm3"] = max(1e15, density * float(random.uniform(0, 0.3)))
    keys = {
        "substrate": substrate,
        "temperature_k": float(400 ** (random.random() ** 0.6)),
        "field_kv_per_cm": float(random.choice([0, 0, 30])),
        "poisson": {"exchange_correlation": bool(random.random() < 0.3)},
    }
    return layers, keys
