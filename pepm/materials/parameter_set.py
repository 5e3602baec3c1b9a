"""The schema of a parameter file. docs/parameters.md describes each key."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from pepm.arrays import Integers, Reals
from pepm.documents import Table
from pepm.errors import InputError
from pepm.materials.curves import Curve, FormFactor, Shells
from pepm.materials.fit_report import FitReport
from pepm.materials.material import GROUP_IV, Material, parse_material
from pepm.materials.orbitals import TightBinding
from pepm.units import BOHR_ANGSTROM

FORMAT_VERSION = 1
Place = tuple[str, ...]  # the keys that lead to an entry
Core = tuple[int | None, float | None]
KINETIC_SCALES = (0.5, 2.0)
SITES = ("cation", "anion")
Cutoff = Annotated[float, Field(gt=0, le=100)]
Radius = Annotated[float, Field(gt=0, le=17)]


class BasisRule(Table):
    """Which plane waves are kept: |k + G|² ≤ cutoff_ry, or |G| ≤ g_max 2π/a at every k.

    A tight-binding set names its orbitals instead.
    """

    cutoff_ry: Cutoff | None = None
    g_max: Radius | None = None
    orbitals: Literal["sp3d5s*"] | None = None
    # The share of the cutoff from which a cosine takes the potential to zero.
    taper_from: float | None = Field(default=None, gt=0, lt=1)

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if sum(each is not None for each in (self.cutoff_ry, self.g_max, self.orbitals)) != 1:
            raise ValueError("give either cutoff_ry or g_max, or orbitals for tight binding")
        if self.taper_from and not self.cutoff_ry:
            raise ValueError("taper_from goes with cutoff_ry only")
        return self

    def __str__(self) -> str:
        if self.orbitals:
            return f"{self.orbitals} orbitals"
        if self.g_max is not None:
            return f"|G| ≤ {self.g_max:g} × 2π/a"
        taper = f", tapered from {self.taper_from:.0%}" if self.taper_from else ""
        return f"|k + G|² ≤ {self.cutoff_ry:g} Ry{taper}"


def basis_unit(rule: Mapping[str, object]) -> str:
    """What the size of a basis counts, from its rule as a table."""
    return "orbitals" if rule.get("orbitals") else "plane waves"


class SpinOrbit(Table):
    """λ, damped by the transform of a core p orbital r^(n − 1) exp(−ζ r) if one is given."""

    strength_ry_bohr2: float
    core_n: int | None = Field(default=None, ge=2, le=6)
    zeta_per_bohr: PositiveFloat | None = None

    @model_validator(mode="after")
    def _whole_orbital(self) -> Self:
        if (self.core_n is None) != (self.zeta_per_bohr is None):
            raise ValueError("give both core_n and zeta_per_bohr, or neither")
        return self

    @property
    def core(self) -> Core:
        return self.core_n, self.zeta_per_bohr


class Well(Table):
    """A nonlocal well of depth A = depth_ry + energy_slope (K K' − k_F²)."""

    angular_momentum: int = Field(ge=0, le=2)
    shape: Literal["square", "gaussian"] = "square"
    radius: float = Field(gt=0, le=3)  # Å
    depth_ry: float
    energy_slope: float = 0.0


class Projector(Table):
    """A separable Gaussian term in one angular momentum."""

    radius: float = Field(gt=0, le=3)  # Å
    strength_ry: float = 0.0


class Atom(Table):
    form_factor: FormFactor | None = None
    strain_coefficient: float = 0.0  # γ in v(q) (1 + γ Tr ε)
    spin_orbit: SpinOrbit | None = None
    wells: list[Well] = Field(default_factory=list)
    projectors: dict[Literal["s", "p", "d"], Projector] = Field(default_factory=dict)


class GapLaw(Table):
    """A gap falls by α T²/(T + β) (Varshni), or by A (coth(θ/T) − 1)."""

    alpha_mev_per_k: float | None = None
    beta_k: NonNegativeFloat | None = None
    amplitude_ev: float | None = None
    theta_k: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        if given not in ({"alpha_mev_per_k", "beta_k"}, {"amplitude_ev", "theta_k"}):
            raise ValueError("give alpha_mev_per_k and beta_k, or amplitude_ev and theta_k")
        return self

    def fall(self, kelvin: float) -> float:
        """In eV, for a temperature above 0."""
        if self.theta_k:
            return (self.amplitude_ev or 0) * (1 / math.tanh(self.theta_k / kelvin) - 1)
        return 1e-3 * (self.alpha_mev_per_k or 0) * kelvin**2 / (kelvin + (self.beta_k or 0))


class Thermal(Table):
    """How a crystal that is given at 0 K changes with temperature."""

    expansion_per_k: float = Field(ge=-1e-3, le=1e-3)  # Å
    gamma: GapLaw | None = None
    x: GapLaw | None = None
    l: GapLaw | None = None  # noqa: E741


class Compound(Table):
    """A crystal's constants and its atoms. Those of an element are both given by `atom`."""

    lattice_constant: float = Field(ge=2, le=10)  # Å
    c11_gpa: PositiveFloat | None = None
    c12_gpa: PositiveFloat | None = None
    valence_top_ev: float | None = None
    symmetric: FormFactor | None = None
    antisymmetric: FormFactor | None = None
    correction: FormFactor | None = None  # added to both atoms
    thermal: Thermal | None = None
    atom: Atom | None = None
    cation: Atom | None = None
    anion: Atom | None = None
    tight_binding: TightBinding | None = None  # in place of the form factors and atoms

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.tight_binding:
            if set(self.model_dump(exclude_none=True)) - {"lattice_constant", "tight_binding"}:
                raise ValueError("tight_binding takes only lattice_constant beside it")
            return self
        if self.atom and (self.cation or self.anion):
            raise ValueError("give atom, or cation and anion, not both")
        own = [self.on(site).form_factor is not None for site in SITES]
        if any(own) if self.symmetric else not all(own) or self.antisymmetric is not None:
            raise ValueError("give each atom a form_factor, or give symmetric and antisymmetric")
        if (self.c11_gpa is None) != (self.c12_gpa is None) or (self.c12_gpa or 0) >= (
            self.c11_gpa or 1
        ):
            raise ValueError("give both c11_gpa and c12_gpa, with c11_gpa the larger")
        if self.valence_top_ev is not None and not self.on_shells_only:
            raise ValueError("valence_top_ev is for shells; a curve's value at 0 sets its offset")
        return self

    def on(self, site: str) -> Atom:
        return self.atom or getattr(self, site) or Atom()

    def key_of(self, site: str) -> str:
        """The key of the table that `on` gives."""
        return "atom" if self.atom else site

    def curves(self, site: str) -> list[tuple[Place, int, Curve]]:
        """The curves that add up to an atom's form factor, with their keys and signs."""
        parts = [
            ((self.key_of(site), "form_factor"), 1, self.on(site).form_factor),
            (("symmetric",), 1, self.symmetric),
            (("correction",), 1, self.correction),
            (("antisymmetric",), 1 if site == "cation" else -1, self.antisymmetric),
        ]
        return [(place, sign, curve) for place, sign, curve in parts if curve is not None]

    def form_factor(self, site: str, q: Reals, shell: Integers | None = None) -> Reals:
        """In Ry bohr³."""
        a = self.lattice_constant / BOHR_ANGSTROM
        return np.sum([sign * curve(q, a, shell) for _, sign, curve in self.curves(site)], axis=0)

    @property
    def shell_curves(self) -> list[Shells]:
        return [c for site in SITES for *_, c in self.curves(site) if isinstance(c, Shells)]

    @property
    def on_shells_only(self) -> bool:
        return bool(self.shell_curves)

    @property
    def has_spin_orbit(self) -> bool:
        if self.tight_binding:
            return any(getattr(self.tight_binding, site).spin_orbit_ev for site in SITES)
        return any(self.on(site).spin_orbit for site in SITES)


def _spelt(key: str) -> str:
    """A material's one spelling, or the error that a validator is to raise."""
    try:
        return parse_material(key).name
    except InputError as error:
        raise ValueError(str(error).rstrip(".")) from None


class ParameterSet(Table):
    """Form factors on one energy scale, with the basis in which they were fitted."""

    format_version: int
    name: str
    source: str
    accuracy: str = ""
    spin_orbit: bool = False  # whether it was fitted with that term, which makes it the default
    spin_orbit_note: str = ""  # shown when a run does otherwise
    kinetic_scale: float = Field(default=1.0, ge=KINETIC_SCALES[0], le=KINETIC_SCALES[1])
    basis: BasisRule
    materials: dict[str, Compound] = Field(min_length=1)
    # By the compounds whose shares multiply each entry, as in "GaAs/InAs".
    bowing: dict[str, Compound] = Field(default_factory=dict)
    fit: FitReport | None = None

    @field_validator("materials")
    @classmethod
    def _one_spelling(cls, materials: dict[str, Compound]) -> dict[str, Compound]:
        named = {}
        for key, compound in materials.items():
            name = _spelt(key)
            if name in named:
                raise ValueError(f'"{key}" is listed twice; remove one')
            if name in GROUP_IV and (compound.cation or compound.anion or compound.antisymmetric):
                raise ValueError(f'the two atoms of "{key}" are alike; give atom or symmetric')
            named[name] = compound
        return named

    @field_validator("bowing")
    @classmethod
    def _pairs(cls, bowing: dict[str, Compound]) -> dict[str, Compound]:
        named = {}
        for key, entry in bowing.items():
            names = sorted(map(_spelt, key.split("/")))
            if len(set(names)) != 2 or "/".join(names) in named:
                raise ValueError(f'"{key}" should name two compounds, as in "GaAs/InAs", and once')
            named["/".join(names)] = entry
        return named

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        for name, compound in (self.materials | self.bowing).items():
            if bool(compound.tight_binding) != bool(self.basis.orbitals):
                raise ValueError(
                    f'"{name}" must have tight_binding if, and only if, basis.orbitals is given'
                )
        if self.basis.orbitals and self.bowing:
            raise ValueError("a tight-binding set has no bowing; remove it")
        return self

    def pins_the_top(self, compounds: Iterable[str]) -> bool:
        """Such a set says nothing of how each band edge moves by itself."""
        return any(self.materials[name].valence_top_ev is not None for name in compounds)

    def resolve(self, material: Material) -> Material:
        """An alloy that was fitted as a crystal of its own counts as one compound."""
        is_listed_alloy = material.name in self.materials and len(material.compounds) > 1
        return material.as_one_compound() if is_listed_alloy else material
