"""Which part of a result a plot or an export shows."""

from dataclasses import dataclass

from pepm.errors import InputError
from pepm.io.edges import nearest_edges
from pepm.io.record import Record, Records


@dataclass(frozen=True)
class View:
    kind: str | None = None
    k: int | None = None
    state: str | None = None  # of a density
    plane: str | None = None  # of a cut

    def k_for(self, record: Record) -> int:
        return nearest_edges(record) if self.k is None else self.k

    def kind_for(self, record: Record, kinds: tuple[str, ...], usual: str) -> str:
        """By default that of the result's first observable, and else the `usual` one."""
        if self.k is not None and not 0 <= self.k < len(record.kpoints):
            last = len(record.kpoints) - 1
            raise InputError(f"k: the result has k-points 0 to {last}, not {self.k}.")
        present = [
            name.replace("_", "-") for name, each in vars(record.observables).items() if each
        ]
        kind = self.kind or ("charge" if self.state or self.plane else [*present, usual][0])
        if kind not in kinds:
            raise InputError(f'kind: there is no "{kind:.20}". Ask for one of {", ".join(kinds)}.')
        if kind != "charge" and (self.state or self.plane):
            raise InputError('state and plane go with the kind "charge". Remove them.')
        return kind


def one_point(records: Records, point: int | None) -> Records:
    """Of a sweep, if one is named."""
    if point is None:
        return records
    if not 0 <= point < len(records.runs):
        raise InputError(
            f"--point: the result has points 0 to {len(records.runs) - 1}, not {point}."
        )
    return Records([records.runs[point]])
