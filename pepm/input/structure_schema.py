"""The keys of `[structure]`, which a fit's targets have too."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pepm.documents import Table
from pepm.input_types import (
    Barriers,
    Blur,
    Count,
    Monolayers,
    Strain,
    Vector,
    Whole,
    Word,
    both_sides,
    length,
    name_or_length,
)
from pepm.materials.spelling import ELEMENTS
from pepm.structure.doping import Dopant
from pepm.structure.grading import MOST_SHARES, SHAPES
from pepm.structure.layering import MAX_MONOLAYERS

Coefficient = Annotated[float, Field(ge=0, le=0.98)]


def _density(least: float, most: float, example: str) -> Any:
    """A density that is too small to matter was probably meant in another unit."""

    def checked(value: float | None) -> float | None:
        if value and not least <= value <= most:
            raise ValueError(f"give 0, or from {least:g} to {most:g}, as in {example}")
        return value

    return AfterValidator(checked)


InVolume = Annotated[float | None, _density(1e10, 1e21, "2e18")]
InSheet = Annotated[float | None, _density(1e5, 2e14, "5e11")]
Binding = Annotated[float | None, Field(ge=-0.5, le=1.5)]


def _profile(value: Any) -> Any:
    word = "".join(filter(str.isalpha, value)).lower() if isinstance(value, str) else value
    return "as-grown" if word == "asgrown" else word


def _by_element(value: Any) -> Any:
    if value is None:
        return None
    if not isinstance(value, Mapping):
        raise ValueError("give each element its coefficient, as in { In = 0.5, Sb = 0.5 }")
    named = {str(name).strip().capitalize(): x for name, x in value.items()}
    if strange := sorted(named.keys() - set(ELEMENTS)):
        raise ValueError(f'"{strange[0]:.20}" is no element; write {{ In = 0.5 }}')
    return named


def _grade(value: Any) -> Any:
    if isinstance(value, str):
        value = "-".join(value.lower().replace("_", " ").replace("parabolic", "parabola").split())
        if value == "linear" or value in SHAPES:
            return value
    is_list = isinstance(value, list) and 2 <= len(value) <= MOST_SHARES
    if is_list and all(type(x) in (int, float) and 0 <= x <= 1 for x in value):
        return value
    names = ", ".join(f'"{name}"' for name in ("linear", *SHAPES))
    raise ValueError(
        f"give {names}, or up to {MOST_SHARES} shares from 0 to 1, as in [0, 0.2, 0.7, 1]"
    )


class LayerInput(Table):
    """The keys of a layer, or of a group of layers."""

    material: str | None = None
    monolayers: Monolayers | None = None
    planes: Whole | None = Field(default=None, ge=1, le=2 * MAX_MONOLAYERS)
    thickness: Annotated[float | None, BeforeValidator(length), Field(gt=0, le=1e6)] = None
    thickness_nm: float | None = Field(default=None, gt=0, le=1e5)
    graded_to: str | None = None
    grade: Annotated[Any, BeforeValidator(_grade)] = "linear"
    bond: str | None = None
    donors_per_cm3: InVolume = None
    acceptors_per_cm3: InVolume = None
    donors_per_cm2: InSheet = None
    acceptors_per_cm2: InSheet = None
    donor_binding_ev: Binding = None
    acceptor_binding_ev: Binding = None
    layers: list["LayerInput"] | None = Field(default=None, min_length=1)
    repeat: Count = 1

    @model_validator(mode="after")
    def _layer_or_group(self) -> Self:
        sizes = self.monolayers, self.planes, self.thickness, self.thickness_nm
        if self.layers is not None:
            if self.model_fields_set - {"layers", "repeat"}:
                raise ValueError("a group takes only layers and repeat")
        elif self.material is None or sum(map(bool, sizes)) != 1:
            raise ValueError(
                "give a material, and one of monolayers, planes, thickness and thickness_nm"
            )
        if self.grade != "linear" and self.graded_to is None:
            raise ValueError("grade needs a second material; add graded_to")
        for kind in ("donor", "acceptor"):
            given = {name for name, value in self if name.startswith(kind) and value is not None}
            if given == {f"{kind}_binding_ev"}:
                raise ValueError(f"{kind}_binding_ev needs dopants; add {kind}s_per_cm3")
        return self

    @property
    def dopants(self) -> tuple[Dopant, ...]:
        """Its donors and its acceptors, if it has any."""
        kinds = (
            (1, self.donors_per_cm3, self.donors_per_cm2, self.donor_binding_ev),
            (-1, self.acceptors_per_cm3, self.acceptors_per_cm2, self.acceptor_binding_ev),
        )
        return tuple(
            Dopant(charge, in_volume or 0.0, in_sheet or 0.0, binding)
            for charge, in_volume, in_sheet, binding in kinds
            if in_volume or in_sheet
        )


class StrainInput(Table):
    """The keys of `structure.strain`, which strains a bulk crystal."""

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
    """The keys of `structure.atoms`. Lengths are in Å, and the cell's vectors are its rows."""

    symbols: list[str]
    positions: list[Vector]
    cell: Annotated[list[Vector], Field(min_length=3, max_length=3)]


class StructureInput(Table):
    """The keys of `[structure]`."""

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
    rescale: bool = False
    primitive: bool | None = None
    substrate: Annotated[Any, BeforeValidator(name_or_length)] = None
    round_thickness: bool = True
    bonds: str | None = None
    profile: Annotated[Literal["ideal", "as-grown"], BeforeValidator(_profile)] = "ideal"
    segregation: Annotated[dict[str, Coefficient] | None, BeforeValidator(_by_element)] = None
    strain: StrainInput | None = None
    barriers: Annotated[Barriers | None, BeforeValidator(both_sides)] = None
    leads: Annotated[Barriers | None, BeforeValidator(both_sides)] = None

    @property
    def ends(self) -> list[str]:
        """The materials that go on for ever on both sides, be they barriers or leads; or none."""
        return self.barriers or self.leads or []

    @property
    def ends_key(self) -> str:
        """The key that names those materials."""
        return "structure.leads" if self.leads else "structure.barriers"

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
        if self.ends and self.strain:
            raise ValueError("layers between barriers or leads need a substrate; remove strain")
        return self

    @model_validator(mode="after")
    def _a_proper_supercell(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True))
        of_lists = {"rescale", "primitive"}
        if not self.is_listed and (extra := given & of_lists):
            raise ValueError(f"{min(extra)} is for a structure file or listed atoms; remove it")
        if self.primitive and self.relax:
            raise ValueError("relax moves the atoms of the listed cell; remove it or primitive")
        allowed = {"file", "sha256", "atoms", "relax", "seed"} | of_lists
        if self.is_listed and (extra := given - allowed):
            raise ValueError(f"listed atoms are taken as they are; remove {min(extra)}")
        if self.sha256 and self.file is None:
            raise ValueError("sha256 is that of a file; remove it")
        if len(given & {"cubes", "lateral", "barriers", "leads"}) > 1:
            raise ValueError("give only one of cubes, lateral, barriers and leads")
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
        """Whether the structure is given atom by atom."""
        return self.file is not None or self.atoms is not None

    @property
    def is_supercell(self) -> bool:
        """Whether it is more than one primitive cell of a stack."""
        return bool(self.is_listed or self.cubes or self.lateral)
