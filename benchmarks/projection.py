"""The cost model's traffic, checked on two ranks and carried to a thousand. Not a measurement."""

import os

from benchmarks.cases import LAUNCHER, PUBLISHED, ROOT, python, run, save
from pepm.hamiltonian.transform import HEIGHTS_IN_A_MESSAGE
from pepm.input.checks import read_job
from pepm.parallel.pools import pool_of_each_rank
from pepm.run.plan import PROGRAM_BYTES
from pepm.solvers.cost import StackShape, estimate

ON_TWO_HOSTS = [
    str(ROOT / "scripts/with-hosts"),
    "mpirun",
    "--bind-to",
    "none",
    "--host",
    "node1,node2",
    "-n",
]
STEPS, COLUMNS = 55, 90  # products with H for 4 + 4 states at k_z = 0, and their columns in all


def model(n, pool):
    job = read_job(f"(GaAs){n}(AlAs){n}", [("parameters", PUBLISHED)])
    shape = StackShape.of(job.stack, job.physics, job.kpoints.points, int(job.basis_sizes[0]))
    cost = estimate("two-level", shape, job.request, pool)
    # Each product moves the waves to the rods and back, and the grid to the slabs and back.
    moved = 2 * 16 * COLUMNS * (shape.rows + shape.rods * shape.points)
    return {
        "seconds": cost.seconds,
        "peak_bytes": PROGRAM_BYTES + cost.shared_bytes / pool,
        "exchanges": STEPS * (2 + 2 * -(-shape.points // pool // HEIGHTS_IN_A_MESSAGE)),
        "exchanged_bytes": moved * (pool - 1) / pool**2,
        "small_messages": 5000,
    }


def message_costs():
    """Between the two hosts of `make test-nodes`, or between those that `PEPM_LAUNCHER` uses."""
    launcher = LAUNCHER if "PEPM_LAUNCHER" in os.environ else ON_TWO_HOSTS
    costs, _ = python("benchmarks.on_ranks", "messages", ranks=2, launcher=launcher)
    if costs["hosts"] < 2:
        raise SystemExit("PEPM_LAUNCHER must put two ranks on two hosts")
    print("measured between two hosts:", costs)
    return costs


def projection(arguments):
    costs = message_costs()
    n = arguments.n or 1024
    measured = run(n, ranks=2)
    modelled = model(n, 2)
    check = {key: value / measured[key] for key, value in modelled.items()}
    print("model over measurement:", {key: round(value, 2) for key, value in check.items()})
    print("PROJECTED for 1,000 k-points at n = 4096: ranks, pools, seconds, GB for each rank")
    rows = []
    for ranks, pools in ((1, 1), (32, 32), (1000, 1000), (1000, 250), (1000, 50)):
        pool = int((pool_of_each_rank(ranks, pools) == 0).sum())
        each = model(4096, pool)
        messages = each["exchanges"] * (pool - 1) + each["small_messages"] * (pool - 1).bit_length()
        network = messages * costs["latency_seconds"]
        network += each["exchanged_bytes"] / costs["bytes_per_second"]
        rows.append(
            (
                ranks,
                pools,
                -(-1000 // pools) * (each["seconds"] + network),
                each["peak_bytes"] / 1e9,
            )
        )
        print("{:6}{:6}{:10.0f}{:8.2f}".format(*rows[-1]))
    save("projection", {"message costs": costs, "model over measurement": check, "projected": rows})
