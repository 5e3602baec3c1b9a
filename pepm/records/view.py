"""Which part of a result a plot or an export shows."""

from dataclasses import dataclass

from pepm.errors import InputError
from pepm.records.edges import nearest_edges
from pepm.records.record import Record, Records


@dataclass(frozen=True)
class View:
    """What a user has chosen to see. Whatever is None takes its default."""

    kind: str | None = None
    k: int | None = None
    state: str | None = None  # of a density
    plane: str | None = None  # of a cut
    near_gamma_per_nm: float | None = None  # of a band plot

    def k_for(self, record: Record) -> int:
        """The number of the chosen k-point. By default it is the one with the least direct gap."""
        return nearest_edges(record) if self.k is None else self.k


def one_point(records: Records, point: int | None) -> Records:
    """One point of a sweep as a run of its own, if a point is named."""
    if point is None:
        return records
    if not 0 <= point < len(records.runs):
        raise InputError(
            f"--point: the result has points 0 to {len(records.runs) - 1}, not {point}."
        )
    return Records([records.runs[point]])
