"""The keys of an input file. docs/input.md describes each."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pepm.documents import Table
from pepm.materials.parameter_set import Cutoff, Radius
from pepm.structure.kpoints import MAX_KPOINTS
from pepm.structure.layering import MAX_MONOLAYERS, Interface

MAX_SWEEP = 10_000
MAX_UNFOLDED = 10_000


def _tidy_word(value: Any) -> Any:
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _name_or_length(value: Any) -> Any:
    if isinstance(value, str) or (isinstance(value, int | float) and 2 <= value <= 10):
        return value
    raise ValueError('give a material, a lattice constant in Å, or "free-standing"')


def _point_or_name(value: Any) -> Any:
    numbers = isinstance(value, list) and all(type(x) in (int, float) for x in value)
    if isinstance(value, str) or (
        numbers and len(value) == 3 and all(abs(x) <= 100 for x in value)
    ):
        return value
    raise ValueError('give three numbers, or the name of a point such as "X"')


def _level(value: Any) -> Any:
    name = value.strip().lower() if isinstance(value, str) else value
    if isinstance(name, str) and re.fullmatch("[vc][1-9][0-9]{0,6}", name):
        return name
    raise ValueError('name a level as "v1", "v2", ... down from the gap, or "c1", "c2", ... up')


def level_number(name: str) -> int:
    """−1 for v1, and 1 for c1."""
    return int(name[1:]) * (1 if name[0] == "c" else -1)


def _both_sides(value: Any) -> Any:
    return [value, value] if isinstance(value, str) else value


def _switch(value: Any) -> Any:
    """`true` is a table with its defaults, and `false` is none."""
    return ({} if value else None) if isinstance(value, bool) else value


Switch = BeforeValidator(_switch)
Where = Annotated[Any, BeforeValidator(_point_or_name)]
Level = Annotated[str, BeforeValidator(_level)]
Word = BeforeValidator(_tidy_word)
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=MAX_MONOLAYERS)]
Strain = Annotated[float, Field(ge=-0.1, le=0.1)]
Barriers = Annotated[list[str], Field(min_length=2, max_length=2)]
Energy = Annotated[float, Field(ge=-100, le=100)]
Channels = Literal[5, 9, 13, 21]
Span = Annotated[float, Field(ge=1e-3, le=100)]
Carriers = Annotated[float, Field(ge=0, le=1e22)]
Point = Annotated[list[Annotated[float, Field(ge=-100, le=100)]], Field(min_length=3, max_length=3)]
Vector = Annotated[
    list[Annotated[float, Field(allow_inf_nan=True)]], Field(min_length=3, max_length=3)
]
Blur = Annotated[float, Field(ge=0, le=10)]


class LayerInput(Table):
    """A layer, or a group of layers."""

    material: str | None = None
    monolayers: Count | None = None
    planes: Whole | None = Field(default=None, ge=1, le=2 * MAX_MONOLAYERS)
    graded_to: str | None = None
    bond: str | None = None
    layers: list["LayerInput"] | None = Field(default=None, min_length=1)
    repeat: Count = 1

    @model_validator(mode="after")
    def _layer_or_group(self) -> Self:
        if self.layers is not None:
            if self.model_fields_set - {"layers", "repeat"}:
                raise ValueError("a group takes only layers and repeat")
        elif self.material is None or (self.monolayers is None) == (self.planes is None):
            raise ValueError("give a material, and either its monolayers or its atomic planes")
        return self


class StrainInput(Table):
    hydrostatic: Strain | None = None
    uniaxial: Strain | None = None
    biaxial: Strain | None = None
    in_plane: Strain | None = None
    growth: Strain | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        if len(given) != 1 and given != {"in_plane", "growth"}:
            raise ValueError(
                "give one of hydrostatic, uniaxial and biaxial, or in_plane and growth"
            )
        return self


class AtomsInput(Table):
    symbols: list[str]
    positions: list[Vector]
    cell: Annotated[list[Vector], Field(min_length=3, max_length=3)]


class StructureInput(Table):
    formula: str | None = None
    layers: list[LayerInput] | None = Field(default=None, min_length=1)
    file: str | None = None
    sha256: str | None = None
    atoms: AtomsInput | None = None
    cubes: list[Count] | None = Field(default=None, min_length=3, max_length=3)
    lateral: list[Count] | None = Field(default=None, min_length=2, max_length=2)
    alloy: Annotated[Literal["virtual", "random"], Word] = "virtual"
    seed: Whole = Field(default=1, ge=0, lt=2**32)
    roughness_monolayers: Blur = 0.0
    roughness_length: float = Field(default=20.0, ge=0, le=1e4)
    intermixing_monolayers: Blur = 0.0
    relax: bool | None = None
    substrate: Annotated[Any, BeforeValidator(_name_or_length)] = None
    bonds: str | None = None
    strain: StrainInput | None = None
    barriers: Annotated[Barriers | None, BeforeValidator(_both_sides)] = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if (
            sum(each is not None for each in (self.formula, self.layers, self.file, self.atoms))
            != 1
        ):
            raise ValueError(
                'give either formula, as in formula = "(GaAs)8(AlAs)8", or layers, or file'
            )
        if self.substrate is not None and self.strain is not None:
            raise ValueError("give substrate or strain, not both")
        if self.barriers and self.strain:
            raise ValueError("a well is strained by its substrate; remove strain")
        return self

    @model_validator(mode="after")
    def _a_proper_supercell(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True))
        if self.is_listed and (extra := given - {"file", "sha256", "atoms", "relax", "seed"}):
            raise ValueError(f"listed atoms are taken as they are; remove {min(extra)}")
        if self.sha256 and self.file is None:
            raise ValueError("sha256 is that of a file; remove it")
        if len(given & {"cubes", "lateral", "barriers"}) > 1:
            raise ValueError("give only one of cubes, lateral and barriers")
        if (
            extra := given & {"roughness_monolayers", "intermixing_monolayers"}
        ) and not self.lateral:
            raise ValueError(f"{min(extra)} needs a stack that is repeated, as by lateral = [4, 4]")
        if self.alloy == "random" and not self.is_supercell:
            raise ValueError(
                "a random alloy needs a supercell; add cubes = [4, 4, 4], or to a stack lateral "
                "= [4, 4]"
            )
        return self

    @property
    def is_listed(self) -> bool:
        return self.file is not None or self.atoms is not None

    @property
    def is_supercell(self) -> bool:
        return bool(self.is_listed or self.cubes or self.lateral)


class ModelInput(Table):
    parameters: str | None = None
    spin_orbit: bool | None = None
    interface: Annotated[Interface, Word] = "averaged"
    cutoff_ry: Cutoff | None = None
    g_max: Radius | None = None
    temperature_k: float = Field(default=0.0, ge=0, le=500)
    field_kv_per_cm: float = Field(default=0.0, ge=-1e4, le=1e4)
    field_jump_layer: Whole | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _one_basis(self) -> Self:
        if self.cutoff_ry and self.g_max:
            raise ValueError("give cutoff_ry or g_max, not both")
        return self


class KPointsInput(Table):
    points: list[Point] | None = Field(default=None, min_length=1, max_length=MAX_KPOINTS)
    path: str | None = None
    count: Whole | None = Field(default=None, ge=2, le=MAX_KPOINTS)
    mesh: list[Annotated[Whole, Field(ge=1)]] | None = Field(
        default=None, min_length=3, max_length=3
    )
    extent: float | None = Field(default=None, ge=1e-4, le=0.4)
    symmetry: bool | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.mesh is None and (self.extent or self.symmetry is not None):
            raise ValueError("extent and symmetry go with a mesh; add one, as in mesh = [8, 8, 2]")
        if sum(kind is not None for kind in (self.points, self.path, self.mesh)) > 1:
            raise ValueError("give only one of points, path and mesh")
        if self.count and self.path is None:
            raise ValueError('count goes with a path; add one, as in path = "RGM"')
        if math.prod(self.mesh or []) > MAX_KPOINTS:
            raise ValueError(f"mesh is past the limit of {MAX_KPOINTS:,} points; make it coarser")
        return self


class SolverInput(Table):
    method: Annotated[Literal["auto", "dense", "shift-invert", "two-level"], Word] = "auto"
    valence: Whole = Field(default=4, ge=0)
    conduction: Whole = Field(default=4, ge=0)
    # Above this limit, a residual could hide which of two neighbouring levels a state is.
    tolerance_ev: float = Field(default=1e-5, gt=0, le=1e-2)

    @model_validator(mode="after")
    def _some_state(self) -> Self:
        if self.valence + self.conduction == 0:
            raise ValueError("valence and conduction are both 0; ask for at least one state")
        return self


class AnalysisInput(Table):
    band_edges: bool = False
    masses: bool = False
    luttinger: bool = False
    deformation_potentials: bool = False
    minibands: bool = False
    spin_splittings: bool = False


class SpectrumInput(Table):
    step_ev: float | None = Field(default=None, ge=1e-5, le=1)
    smearing_ev: float = Field(default=0.0, ge=0, le=1)
    tetrahedra: bool = True

    @model_validator(mode="after")
    def _some_width(self) -> Self:
        if not (self.tetrahedra or self.smearing_ev):
            raise ValueError("without tetrahedra, give smearing_ev, as in smearing_ev = 0.1")
        return self


class DosInput(SpectrumInput):
    below_ev: Span | None = None
    above_ev: Span | None = None
    joint_max_ev: Span | None = None


class OpticsInput(SpectrumInput):
    max_ev: Span | None = None
    refractive_index: float | None = Field(default=None, ge=1, le=20)
    electrons_per_cm3: Carriers = 0.0
    holes_per_cm3: Carriers = 0.0
    carrier_temperature_k: float | None = Field(default=None, ge=0, le=5000)
    intersubband: bool = True

    @model_validator(mode="after")
    def _a_range_for_carriers(self) -> Self:
        if (self.electrons_per_cm3 or self.holes_per_cm3) and self.max_ev is None:
            raise ValueError("with carriers, give the highest photon energy, as in max_ev = 0.3")
        return self


class ChargeInput(Table):
    valence_density: bool | None = None
    states: list[Level] = Field(default_factory=list, max_length=64)
    k: Where = None

    @property
    def of_all_valence(self) -> bool:
        return not self.states if self.valence_density is None else self.valence_density

    @model_validator(mode="after")
    def _some_density(self) -> Self:
        if not self.states and (self.k is not None or not self.of_all_valence):
            raise ValueError('name the states whose densities you want, as in states = ["c1"]')
        return self


class EmptyInput(Table):
    pass


class WellInput(Table):
    channels: Channels = 9
    first_plane: Annotated[Literal["cation", "anion"], Word] = "cation"
    valence_top_ev: dict[str, Energy] = Field(default_factory=dict)


class ComplexBandsInput(Table):
    from_ev: Energy | None = None
    to_ev: Energy | None = None
    energies: Whole = Field(default=101, ge=1, le=10_000)
    channels: Channels = 9

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.from_ev is not None and self.to_ev is not None and self.from_ev > self.to_ev:
            raise ValueError("from_ev lies above to_ev; exchange them")
        return self


class EnvelopesInput(Table):
    reference: str | None = None
    oscillation: list[Level] | None = Field(default=None, min_length=2, max_length=2)


class UnfoldInput(Table):
    points: list[Point] | None = Field(default=None, min_length=1, max_length=MAX_UNFOLDED)
    path: str | None = None
    count: Whole | None = Field(default=None, ge=2, le=MAX_UNFOLDED)
    from_ev: Energy | None = None
    to_ev: Energy | None = None
    min_gap_ev: float = Field(default=0.05, ge=1e-3, le=10)
    min_probability: float = Field(default=0.001, ge=0, le=1)
    min_band_probability: float = Field(default=0.5, ge=0, le=10)
    method: Annotated[Literal["auto", "states", "lanczos"], Word] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.points and self.path is not None:
            raise ValueError("give only one of points and path")
        if self.count and self.path is None:
            raise ValueError('count goes with a path; add one, as in path = "GX"')
        if self.from_ev is not None and self.to_ev is not None and self.from_ev >= self.to_ev:
            raise ValueError("from_ev must lie below to_ev; exchange them")
        return self


class SweepInput(Table):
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
        if self.values is not None:
            return self.values
        steps = range(int(self._steps) + 1)
        return [_whole(round((self.start or 0) + n * (self.step or 0), 12)) for n in steps]


class OutputInput(Table):
    wavefunctions: bool = False


class RunInput(Table):
    structure: StructureInput
    model: ModelInput = ModelInput()
    kpoints: KPointsInput = KPointsInput()
    solver: SolverInput = SolverInput()
    analysis: AnalysisInput = AnalysisInput()
    dos: Annotated[DosInput | None, Switch] = None
    optics: Annotated[OpticsInput | None, Switch] = None
    charge: Annotated[ChargeInput | None, Switch] = None
    transitions: Annotated[EmptyInput | None, Switch] = None
    well: WellInput = WellInput()
    complex_bands: Annotated[ComplexBandsInput | None, Switch] = None
    envelopes: Annotated[EnvelopesInput | None, Switch] = None
    kp: Annotated[EmptyInput | None, Switch] = None
    unfold: Annotated[UnfoldInput | None, Switch] = None
    output: OutputInput = OutputInput()
    sweep: SweepInput | None = None  # taken out before the rest is checked; here to be suggested


class SweptInput(Table):
    sweep: SweepInput
