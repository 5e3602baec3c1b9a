"""The interface between an observable and the rest of pepm.

A run takes each observable that was asked for through these steps:

1. `requirements` and `check` say what it needs, before anything is solved.
2. `settle` may bend the bands, for all observables.
3. `measure` keeps a small part of each k-point, whose wavefunctions are then dropped.
4. `assemble` makes the result from those parts.

Storage, the summary, `pepm plot`, `pepm export` and `Result` then take the result from here.
docs/architecture.md has a recipe for adding one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from pepm.arrays import Reals
from pepm.documents import Table
from pepm.electrostatics.equilibrium import Equilibrium
from pepm.errors import InputError
from pepm.hamiltonian.physics import Physics
from pepm.observables.kpoint import KPointStates
from pepm.observables.solved import SolvedPoints
from pepm.observables.spectra.bands import Bands, Reach
from pepm.parallel.pools import Pools
from pepm.records.columns import Columns
from pepm.records.plain import plain_fields
from pepm.records.record import Record
from pepm.solvers.cost import Cost
from pepm.solvers.reduced.kept import ArrayStore
from pepm.solvers.states import Request
from pepm.system import System

TableT = TypeVar("TableT", bound=Table)
ResultT = TypeVar("ResultT")


class Need(Flag):
    """What an observable may need of a run."""

    NOTHING = 0
    MESH = auto()  # a mesh of k-points, which symmetry then reduces
    SPECTRUM = auto()  # enough bands on that mesh to cover `mesh_reach`
    ALL_VALENCE = auto()  # every valence band
    ALL_BANDS = auto()  # every band of the basis
    GAP = auto()  # valence and conduction bands that do not overlap
    WHOLE_LEVELS = auto()  # the degenerate partners of the reported states
    VELOCITIES = auto()
    OWN_CELL = auto()  # the cell of a structure file as it is, not its primitive cell
    PRIMITIVE_CELL = auto()
    BULK_CRYSTALS = auto()  # those of the layers' materials, which it solves by itself
    DOPANTS = auto()
    BENT_BANDS = auto()  # those that its `settle` finds
    FIELD = auto()  # a uniform one, with no other potential
    POLAR_AXIS = auto()  # a mesh that no operation reduces which turns z over
    PLANE_WAVES = auto()  # a single well as a supercell, and not by matching
    LEADS = auto()


class Kind(Enum):
    """The kinds of system for which an observable may be unfit."""

    SUPERCELL = auto()
    UNLAYERED_CELL = auto()  # a supercell that is not a repeated stack
    TIGHT_BINDING = auto()
    NO_LATTICE = auto()  # listed atoms that form no zincblende or diamond lattice
    SINGLE_WELL = auto()


@dataclass(frozen=True)
class Requirements:
    """What an observable's table asks of a run, as far as it is known without the structure."""

    needs: Need
    unfit: Mapping[Kind, str]  # for each kind that it cannot serve, the key to name in the refusal
    points: tuple[Any, ...] = ()  # any k-points of its own, by name or in numbers


@dataclass(frozen=True)
class Footprint:
    """What an observable adds to the estimate of a job's resources."""

    stored_bytes: float = 0  # in the result file, however many k-points there are
    point_bytes: float = 0  # in the result file, for each k-point
    part_bytes: float = 0  # in the checkpoint, for each k-point
    kept_bytes: float = 0  # on each rank, for what it keeps of all k-points and for the assembly
    own_bytes: float = 0  # in the checkpoint, for the states that it solves by itself


@dataclass(frozen=True)
class Outcome(Generic[ResultT]):
    """What `assemble` returns."""

    result: ResultT | None = None
    warnings: Sequence[str] = ()
    failures: Sequence[str] = ()  # any of these marks the run as not converged
    analysis: Mapping[str, Any] = field(default_factory=dict)  # plain values for `Result.analysis`


@dataclass(frozen=True)
class Observable(ABC, Generic[TableT, ResultT]):
    """Something that a user can ask for with one table of the input.

    The subclass's docstring becomes that of its attribute on `Result`.
    """

    table: TableT
    system: System

    name: ClassVar[str]  # of its input table
    Input: ClassVar[type[Table]]  # the keys of that table
    # Whether an empty table asks for it. If not, it is asked for by setting any of its keys.
    is_switch: ClassVar[bool] = True
    # A frozen dataclass of arrays, each with its `Units`. It is stored as one group of datasets.
    Result: ClassVar[type | None] = None
    result_name: ClassVar[str]  # of that group, and on `Result`; by default it is `name`
    # A frozen dataclass of arrays, which `measure` returns. A checkpoint stores its fields by name,
    # so no two observables may use the same name.
    Part: ClassVar[type | None] = None
    needs: ClassVar[Need] = Need.NOTHING
    unfit: ClassVar[tuple[Kind, ...]] = ()
    # By the `kind` of `pepm plot`: functions of (figure, result, record, view) that draw.
    plots: ClassVar[Mapping[str, Callable[..., None]]] = {}
    # By the `kind` of `pepm export`: functions of (result, record, view) that return `Columns`.
    columns: ClassVar[Mapping[str, Callable[..., Columns]]] = {}
    has_cuts: ClassVar[bool] = False  # whether those take a `state` and a `plane`
    photon_key: ClassVar[str] = "max_ev"  # in a spectrum, the key of the highest photon energy

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.result_name = vars(cls).get("result_name", cls.name)

    # Before anything is solved.

    @classmethod
    def requirements(cls, table: TableT, is_patch: bool) -> Requirements:
        """What this table asks of a run. `is_patch` says whether the mesh has an extent."""
        return Requirements(cls.needs, dict.fromkeys(cls.unfit, cls.name))

    @cached_property
    def own_needs(self) -> Need:
        """What it needs with its own table and system."""
        return self.requirements(self.table, self.system.is_patch).needs

    @classmethod
    def check_set(cls, table: TableT, physics: Physics, compounds: list[str]) -> None:
        """Raise an `InputError` if this parameter set cannot serve. Another is then tried."""

    def check(self) -> None:
        """Raise an `InputError`, which names the key and the cure, if the table does not suit."""

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """Its memory and disk, if the spectra take about so many bands."""
        return Footprint()

    @property
    def own_kpoints(self) -> int:
        """Roughly how many k-points it solves by itself."""
        return 0

    def own_cost(self, method: str, request: Request, ranks: int) -> Cost | None:
        """The cost of each of those, if it differs from that of the run's k-points."""
        return None

    @property
    def is_as_in_version_0_1(self) -> bool:
        """False if pepm 0.1 gave another result, which `--resume` must then not pass for this."""
        return True

    # For a spectrum.

    def mesh_reach(self, bands: Bands, limit: Reach) -> Reach | None:
        """The energies in which it needs every state. `limit` is what the mesh covers."""
        return None

    def band_reach(self, bands: Bands, limit: Reach, is_survey: bool) -> Reach:
        """The energies that the bands must cover. In a survey, they are on a few k-points only."""
        return self.mesh_reach(bands, limit) or Reach()

    def curve(self, result: ResultT) -> tuple[Reals, Reals] | None:
        """The energies and the values by which a finer mesh is judged."""
        return None

    # While the run goes on.

    def settle(self, method: str, pools: Pools, store: ArrayStore) -> Equilibrium | None:
        """Any charges that bend the bands, found before all k-points. All ranks call it."""
        return None

    def measure(self, point: KPointStates) -> object | None:
        """Its `Part` of one k-point, or None if it keeps nothing."""
        return None

    @abstractmethod
    def assemble(self, solved: SolvedPoints) -> Outcome[ResultT]:
        """Its result, once all k-points are solved. All ranks call it."""

    # With a finished or a stored result.

    @classmethod
    def summarise(cls, result: ResultT | None, record: Record) -> dict[str, Any]:
        """Its entries in the summary, as plain values. They are None if it was not asked for."""
        return {cls.result_name: result and plain_fields(result)}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """What `pepm run` prints of a summary that has its result."""
        return []

    @classmethod
    def seed_samples(cls, result: ResultT, record: Record) -> dict[str, Any]:
        """The values of which a sweep over the seed is to give the mean."""
        return {}

    @classmethod
    def result_in(cls, record: Record) -> ResultT:
        """Its result in a finished run, or an `InputError` that says how to ask for it."""
        if cls.result_name not in record.observables:
            raise InputError(
                f"this result has no {cls.name}. Solve with [{cls.name}], or {cls.name}=True."
            )
        return record.observables[cls.result_name]


AnyObservable = Observable[Any, Any]
