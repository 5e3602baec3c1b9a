"""Device stacks for the benchmarks: some by name, and any number drawn at random from a seed."""

import numpy as np

ON_GASB = {"substrate": "GaSb"}
NAMED = {
    "absorber": ("((InAs)14(GaSb)7)20", ON_GASB),
    "barrier detector": ("((InAs)10(GaSb)10)10(Al0.2Ga0.8Sb)100((InAs)10(GaSb)10)10", ON_GASB),
    "broken gap, 256": ("(InAs)128(GaSb)128", ON_GASB),
    "broken gap, 1,024": ("(InAs)512(GaSb)512", ON_GASB),
    "thin well in a thick barrier": ("(GaAs)10(Al0.3Ga0.7As)500", {}),
}
CASCADE_LAYERS = (14, 6, 3, 18, 4, 16, 8, 13, 5, 12, 6, 12, 7, 11, 5, 10)
CASCADE = "".join(
    f"({('In0.52Al0.48As', 'In0.53Ga0.47As')[place % 2]}){monolayers}"
    for place, monolayers in enumerate(CASCADE_LAYERS)
)

# The substrate; a period's materials, each with its range of monolayers; and a thick barrier.
FAMILIES = [
    ("GaSb", [("InAs", 7, 16), ("GaSb", 6, 14)], "Al0.2Ga0.8Sb"),
    ("GaSb", [("InAs", 15, 40), ("InAs0.65Sb0.35", 5, 12)], "AlAs0.08Sb0.92"),
    ("GaSb", [("InAs", 5, 8), ("Ga0.7In0.3Sb", 8, 12), ("InAs", 5, 8), ("AlSb", 6, 14)], "AlSb"),
    ("GaSb", [("InAs", 25, 50), ("GaSb", 20, 40)], "AlSb"),
    ("InP", [("In0.6Ga0.4As", 10, 30), ("In0.44Al0.56As", 5, 30)], "In0.52Al0.48As"),
    ("InP", [("In0.53Ga0.47As", 15, 35), ("InP", 15, 40)], "InP"),
    ("GaAs", [("GaAs", 12, 35), ("Al0.3Ga0.7As", 8, 50)], "Al0.45Ga0.55As"),
    ("GaAs", [("In0.2Ga0.8As", 15, 30), ("GaAs0.85P0.15", 20, 40)], "Al0.3Ga0.7As"),
    ("GaAs", [("GaAs", 5, 20), ("AlAs", 4, 15)], "AlAs"),
    ("Si0.7Ge0.3", [("Si", 15, 50), ("Si0.5Ge0.5", 15, 50)], "Si0.7Ge0.3"),
]


def random_device(seed):
    """A structure of 200 to 600 monolayers, and its keys. Seeds go through the families in turn.

    Half have a thick barrier between two runs of periods, and half are in a field that drops up to
    0.2 eV over the whole stack.
    """
    random = np.random.default_rng(seed)
    substrate, materials, barrier = FAMILIES[seed % len(FAMILIES)]
    layers = [(name, random.integers(least, most + 1)) for name, least, most in materials]
    period = "".join(f"({name}){monolayers}" for name, monolayers in layers)
    total = random.integers(250, 550)
    periods = total // sum(monolayers for _, monolayers in layers)
    structure = f"({period}){periods}"
    if random.random() < 0.5:
        half = f"({period}){max(periods // 2, 2)}"
        structure = f"{half}({barrier}){random.integers(30, 100)}{half}"
    keys = {"substrate": substrate, "temperature_k": int(random.choice([77, 300]))}
    if random.random() < 0.5:
        keys["field_kv_per_cm"] = round(random.uniform(0, 0.2) / (total * 3e-5), 2)
    return structure, keys
