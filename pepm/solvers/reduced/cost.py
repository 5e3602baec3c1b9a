"""What a reduced basis is expected to cost. docs/performance.md has measurements."""

from pepm.solvers.cost import Cost

EXACT_SOLVES = 8
ORDER_FOR_EACH_STATE = 14


def reduced_costs(rows: int, states: int, exact: Cost, ranks: int) -> tuple[Cost, float]:
    """The cost of one basis, and the seconds of each k-point in it, given an exact solve's."""
    order = min(rows, ORDER_FOR_EACH_STATE * states)
    # The exact solves are to a looser tolerance than usual.
    seconds = 0.7 * EXACT_SOLVES * exact.seconds + 0.5 + 2.5e-6 * rows * order / ranks
    # The vectors, their copy while they grow, the solves, and the average crystal's states.
    memory = 8.0 * rows * (2.2 * order + 2 * EXACT_SOLVES * states + 230) + 500 * order**2
    each_point = 2e-3 + 3e-10 * order**3 + rows * (3e-7 + 2.5e-9 * order) / ranks
    return Cost(seconds, memory), each_point
