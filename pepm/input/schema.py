"""The keys of an input file. docs/input.md describes each."""

import math
import operator
from functools import cache, reduce
from typing import Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from pepm.documents import Table
from pepm.input.band_schema import BandParametersByMaterial, Permittivities
from pepm.input.structure_schema import StructureInput
from pepm.input_types import (
    Channels,
    Energy,
    Method,
    Points,
    Switch,
    Whole,
    Word,
    whole,
)
from pepm.materials.band_table import HOTTEST_K
from pepm.materials.parameter_set import Cutoff, Radius
from pepm.observables.base import AnyObservable, Need, Requirements
from pepm.observables.catalogue import OBSERVABLES
from pepm.structure.kpoints import MAX_KPOINTS
from pepm.structure.layering import Interface

MAX_SWEEP = 10_000


class ModelInput(Table):
    """The keys of `[model]`."""

    parameters: str | None = None
    spin_orbit: bool | None = None
    interface: Annotated[Interface, Word] = "averaged"
    cutoff_ry: Cutoff | None = None
    g_max: Radius | None = None
    temperature_k: float = Field(default=0.0, ge=0, le=HOTTEST_K)
    field_kv_per_cm: float = Field(default=0.0, ge=-1e4, le=1e4)
    field_jump_layer: Whole | None = Field(default=None, ge=0)
    permittivity: Permittivities = None

    @model_validator(mode="after")
    def _one_basis(self) -> Self:
        if self.cutoff_ry and self.g_max:
            raise ValueError("give cutoff_ry or g_max, not both")
        return self


class KPointsInput(Table):
    """The keys of `[kpoints]`."""

    points: Points = Field(default=None, min_length=1, max_length=MAX_KPOINTS)
    path: str | None = None
    count: Whole | None = Field(default=None, ge=2, le=MAX_KPOINTS)
    near_gamma_per_nm: float | None = Field(default=None, ge=1e-3, le=20)
    mesh: list[Annotated[Whole, Field(ge=1)]] | None = Field(
        default=None, min_length=3, max_length=3
    )
    extent: float | None = Field(default=None, ge=1e-4, le=0.4)
    symmetry: bool | None = None
    mesh_tolerance: float | None = Field(default=None, ge=1e-3, le=0.5)
    interpolate: bool = False
    interpolation_tolerance_ev: float = Field(default=5e-4, ge=2e-5, le=1e-2)

    @property
    def interpolation_tolerance(self) -> float | None:
        """That tolerance in eV, if the k-points are to be interpolated."""
        return self.interpolation_tolerance_ev if self.interpolate else None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.mesh is None and (self.extent or self.symmetry is not None):
            raise ValueError("extent and symmetry go with a mesh; add one, as in mesh = [8, 8, 2]")
        if self.mesh is None and self.mesh_tolerance:
            raise ValueError("mesh_tolerance goes with a mesh; add one, as in mesh = [8, 8, 2]")
        if sum(kind is not None for kind in (self.points, self.path, self.mesh)) > 1:
            raise ValueError("give only one of points, path and mesh")
        if self.count and self.path is None:
            raise ValueError('count goes with a path; add one, as in path = "RGM"')
        if self.near_gamma_per_nm and self.path is None:
            raise ValueError('near_gamma_per_nm goes with a path; add one, as in path = "XGM"')
        if math.prod(self.mesh or []) > MAX_KPOINTS:
            raise ValueError(f"mesh is past the limit of {MAX_KPOINTS:,} points; make it coarser")
        return self


class SolverInput(Table):
    """The keys of `[solver]`."""

    method: Method = "auto"
    valence: Whole = Field(default=4, ge=0)
    conduction: Whole = Field(default=4, ge=0)
    # Above this limit, a residual could hide which of two neighbouring levels a state is.
    tolerance_ev: float = Field(default=1e-5, gt=0, le=1e-2)

    @model_validator(mode="after")
    def _some_state(self) -> Self:
        if self.valence + self.conduction == 0:
            raise ValueError("valence and conduction are both 0; ask for at least one state")
        return self


class WellInput(Table):
    """The keys of `[well]`."""

    channels: Channels = 9
    first_plane: Annotated[Literal["cation", "anion"], Word] = "cation"
    valence_top_ev: dict[str, Energy] = Field(default_factory=dict)


class SweepInput(Table):
    """The keys of `[sweep]`."""

    key: str = Field(min_length=1)
    values: list[Any] | None = Field(default=None, min_length=1, max_length=MAX_SWEEP)
    start: float | None = None
    stop: float | None = None
    step: float | None = None

    @model_validator(mode="after")
    def _list_or_range(self) -> Self:
        given = {name for name, value in self if value is not None} - {"key"}
        if given not in ({"values"}, {"start", "stop", "step"}):
            raise ValueError("give either values, or start, stop and step")
        if self.values is None and not (self.step and 0 <= self._steps < MAX_SWEEP):
            raise ValueError(f"step must lead from start to stop in under {MAX_SWEEP:,} steps")
        return self

    @property
    def _steps(self) -> float:
        return ((self.stop or 0) - (self.start or 0)) / (self.step or 1) + 1e-9

    @property
    def all_values(self) -> list[Any]:
        """The values that the key takes, whether they were listed or given as a range."""
        if self.values is not None:
            return self.values
        steps = range(int(self._steps) + 1)
        return [whole(round((self.start or 0) + n * (self.step or 0), 12)) for n in steps]


class OutputInput(Table):
    """The keys of `[output]`."""

    wavefunctions: bool = False


class RunInput(Table):
    """The tables that every run has. `run_schema` adds one for each observable."""

    structure: StructureInput
    model: ModelInput = ModelInput()
    kpoints: KPointsInput = KPointsInput()
    solver: SolverInput = SolverInput()
    well: WellInput = WellInput()
    band_parameters: BandParametersByMaterial = None
    output: OutputInput = OutputInput()
    sweep: SweepInput | None = None  # taken out before the rest is checked; here to be suggested

    @property
    def asked_tables(self) -> dict[type[AnyObservable], Table]:
        """The table of each observable that is asked for, in the order of their list."""
        tables = {kind: getattr(self, kind.name) for kind in OBSERVABLES}
        return {
            kind: table
            for kind, table in tables.items()
            if table is not None and (kind.is_switch or table.model_dump(exclude_defaults=True))
        }

    @property
    def requirements(self) -> dict[str, Requirements]:
        """What each of those tables asks of the run, by its name."""
        is_patch = self.kpoints.extent is not None
        return {kind.name: kind.requirements(x, is_patch) for kind, x in self.asked_tables.items()}

    @property
    def needs(self) -> Need:
        """All that the observables need."""
        return reduce(operator.or_, (x.needs for x in self.requirements.values()), Need.NOTHING)


def run_schema() -> type[RunInput]:
    """All tables of an input file."""
    return _schema_with(tuple(OBSERVABLES))


@cache
def _schema_with(observables: tuple[type[AnyObservable], ...]) -> type[RunInput]:
    tables: dict[str, Any] = {}
    for kind in observables:
        table: Any = kind.Input
        tables[kind.name] = (
            (Annotated[table | None, Switch], None) if kind.is_switch else (table, table())
        )
    return create_model("RunInput", __base__=RunInput, **tables)


class SweptInput(Table):
    """An input that has only its `[sweep]`, which is checked before the rest."""

    sweep: SweepInput
