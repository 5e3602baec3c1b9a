"""`pepm.solve`, `pepm.sweep` and `pepm.load`."""

import os
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from pepm.api.result import Result, Sweep, warned
from pepm.errors import InputError
from pepm.input.atoms.structure_files import table_of
from pepm.input.overrides import plain
from pepm.input.source import InputSource, Settings
from pepm.input.study import read_study
from pepm.parallel.communicator import SERIAL, Communicator
from pepm.parallel.launch import abort_on_failure
from pepm.parallel.pools import no_progress
from pepm.records.record import Records
from pepm.run.jobs import run_study
from pepm.run.plan import make_schedule
from pepm.storage.read import read_result

if TYPE_CHECKING:
    from ase import Atoms

Structure: TypeAlias = (
    "Atoms | str | os.PathLike[str] | Mapping[str, Any] "
    "| Sequence[tuple[str, int | str] | Mapping[str, Any]]"
)


def solve(
    structure: Structure,
    *,
    kpoints: ArrayLike | None = None,
    comm: Any = None,
    pools: int | None = None,
    **keys: Any,
) -> Result:
    """Find the electronic states on either side of the gap.

    Args:
        structure: What to solve. This is a formula such as "(GaAs)8(AlAs)8"; a list of
            (material, monolayers) or of (material, "5 nm"); the path of an input file or of a
            structure file; an input's tables as a dict; or an `ase.Atoms`.
        kpoints: Cartesian wave vectors in units of 2π/a, or their names, or a path such as "RGM".
            The default is Γ.
        comm: An mpi4py communicator, all of whose ranks must make this call. Without one, this
            process works alone.
        pools: How many groups of ranks share out the k-points. The default is as many as fit.
        **keys: Any key of an input file, without its table's name. Common ones are `substrate`,
            `temperature_k`, `valence` and `conduction` (the numbers of states), `mesh`,
            `field_kv_per_cm`, `parameters`, and switches such as `dos=True`.

    Returns:
        A `Result`, with the levels in eV as `valence[k, state]` and `conduction[k, state]`.

    Raises:
        InputError: If the input is wrong. It comes before anything is solved, on every rank.

    Warns:
        PepmWarning: If the result is unconverged or doubtful, or the basis is not the set's own.

    Example:
        >>> round(pepm.solve("GaAs", temperature_k=300).gap, 2)
        1.42
        >>> well = pepm.solve("(GaAs)10(Al0.3Ga0.7As)10", substrate="GaAs", conduction=2)
        >>> well.conduction.shape
        (1, 2)
    """
    records, group = _run(structure, kpoints, comm, pools, keys, is_sweep=False)
    return warned(Result(records, group), group)


def sweep(
    structure: Structure,
    key: str | None = None,
    values: Iterable[Any] | None = None,
    *,
    kpoints: ArrayLike | None = None,
    comm: Any = None,
    pools: int | None = None,
    **keys: Any,
) -> Sweep:
    """Solve once for each value of one input key.

    Args:
        structure: As in `solve`; and so are `kpoints`, `comm`, `pools` and any other keys.
        key: An input key, such as "field_kv_per_cm" or "structure.layers[0].monolayers". It may
            also be a name that the input has in braces, as "n" is in "(GaAs){n}(AlAs){n}".
        values: The values that it takes. Leave both out for an input that has its own `[sweep]`.

    Returns:
        A `Sweep`, with a `Result` for each value.

    Example:
        >>> pepm.sweep("GaAs", "temperature_k", [0, 300]).gaps.round(2).tolist()
        [1.52, 1.42]
    """
    keys |= {"sweep.key": key, "sweep.values": None if values is None else list(values)}
    records, group = _run(structure, kpoints, comm, pools, keys, is_sweep=True)
    return warned(Sweep(records, group), group)


def load(path: str | os.PathLike[str]) -> Result | Sweep:
    """Read a result that `pepm run` or `save` wrote. It gives the warnings that the run gave.

    Args:
        path: The HDF5 file.

    Returns:
        A `Result`, or a `Sweep` if the file holds one.

    Example:
        >>> pepm.solve("InP").save("inp.h5")
        >>> round(pepm.load("inp.h5").gap, 2)
        1.42
    """
    records = read_result(Path(path), wavefunctions=True)
    return warned(Sweep(records, SERIAL) if records.axis else Result(records, SERIAL), SERIAL)


def _run(
    structure: Structure,
    kpoints: Any,
    comm: Any,
    pools: int | None,
    keys: dict[str, Any],
    *,
    is_sweep: bool,
) -> tuple[Records, Communicator]:
    group = Communicator(comm)
    with abort_on_failure(group, errors_are_shared=True):
        settings = settings_of(kpoints, keys)
        study = group.on_root(lambda: read_study(source_of(structure), settings))
        if is_sweep != bool(study.axis):
            have, use = ("no", "solve") if is_sweep else ("a", "sweep")
            raise InputError(f"this input has {have} [sweep]. Call pepm.{use} for it.")
        started = time.perf_counter()
        schedule = make_schedule(study, group, pools)
        return Records(run_study(study, schedule, group, no_progress, started), study.axis), group


def source_of(structure: Structure) -> InputSource:
    """The input that any kind of `structure` stands for."""
    source = Path(structure) if isinstance(structure, os.PathLike) else plain(structure)
    if hasattr(source, "get_chemical_symbols"):
        return {"structure": {"atoms": table_of(source)}}
    if isinstance(source, list):
        return {"structure": {"layers": [_layer(item) for item in source]}}
    return source


def settings_of(kpoints: Any, keys: dict[str, Any]) -> Settings:
    """The changes of the input that some keywords stand for."""
    if kpoints is not None:
        keys = keys | {"path" if isinstance(kpoints, str) else "points": kpoints}
    return [(key, plain(value)) for key, value in keys.items() if value is not None]


def _layer(item: Any) -> Any:
    is_pair = isinstance(item, list) and len(item) == 2
    if not is_pair:
        return item
    has_unit = isinstance(item[1], str) and item[1].strip()[-1:].isalpha()
    return {"material": item[0], "thickness" if has_unit else "monolayers": item[1]}
