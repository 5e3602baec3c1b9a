"""`pepm run` and `pepm check`."""

import json
import re
import sys
import time
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from pepm.cli.progress import progress_display
from pepm.cli.report import print_summary, reserve_stdout, warn
from pepm.errors import InputError, Interrupted
from pepm.input.overrides import parse_assignment
from pepm.input.study import Study, read_study
from pepm.materials.parameter_set import basis_unit
from pepm.outputs import check_output
from pepm.parallel import petsc
from pepm.parallel.communicator import Communicator
from pepm.parallel.launch import abort_on_failure, world
from pepm.records.record import Records
from pepm.reports.summary import summarise
from pepm.reports.text import shorten
from pepm.run.jobs import run_study
from pepm.run.plan import Schedule, make_schedule, study_seconds
from pepm.run.resources import interpolation_hint
from pepm.run.resume import as_it_was_begun, finished_already, identity_of
from pepm.storage.checkpoint import Checkpoint, HeldCheckpoint
from pepm.storage.hdf5 import import_h5py
from pepm.storage.rehearsal import WayToWrite, try_the_space, way_to_write
from pepm.storage.write import write_result


def run(arguments: Namespace) -> int:
    """Solve an input and save its result. Return the exit status. All ranks must call it."""
    comm = world()
    stdout = reserve_stdout(arguments.json)
    with abort_on_failure(comm, errors_are_shared=True):
        study = _read(arguments, comm)
        started = time.perf_counter()
        output = comm.on_root(lambda: _output(arguments, study))
        if arguments.resume:
            import_h5py(comm)
            study = _as_it_was_begun(study, output, arguments, comm)
        if arguments.resume and (
            summary := comm.on_root(lambda: _as_it_was(study, output, arguments.force))
        ):
            if comm.rank == 0:
                warn(summary["warnings"])
                print_summary(summary, arguments.json, stdout)
            return 0 if summary["converged"] else 1
        schedule = make_schedule(study, comm, arguments.pools, on_disk=True)
        checkpoint = comm.on_root(lambda: _checked_output(arguments, study, schedule, output))
        identity = identity_of(study)
        planned = time.perf_counter()
        with checkpoint.in_use(
            identity, comm, resume=arguments.resume, force=arguments.force
        ) as held:
            way = _rehearsed(output, schedule, checkpoint, comm)
            started += time.perf_counter() - planned  # like the writing, its trial is no solving
            early = _warnings(study, schedule, arguments) + _notes(held, way)
            if comm.rank == 0:
                warn(early)
                print(_describe(_facts(study, schedule, comm)), file=sys.stderr, flush=True)
                _print_hint(study, schedule)
            unit = "sweep points" if study.axis else "k-points"
            with progress_display(unit, shown=comm.rank == 0) as progress:
                runs = run_study(study, schedule, comm, progress, started, held.parts)
            records = Records(runs, study.axis)
            with comm.shared_errors():
                summary = summarise(records) if comm.rank == 0 else {}
            try:
                write_result(records, output, arguments.force, comm, checkpoint.folder, way.driver)
                summary["output"] = str(output)
            except BaseException:  # the levels are printed even if the file could not be written
                _print(summary, early, arguments, stdout)
                raise
        comm.on_root(lambda: checkpoint.remove(identity))
        _print(summary, early, arguments, stdout)
    return 0 if records.converged else 1


def _print(summary: dict[str, Any], early: list[str], arguments: Namespace, stdout: TextIO) -> None:
    """The summary, which only rank 0 has, and the warnings that were not given `early`."""
    if "warnings" in summary:
        warn([text for text in summary["warnings"] if text not in early])
        print_summary(summary, arguments.json, stdout)


def _rehearsed(
    output: Path, schedule: Schedule, checkpoint: Checkpoint, comm: Communicator
) -> WayToWrite:
    """Refuse now a result that could not be written later. All ranks must call it."""
    part_bytes = max(0, schedule.checkpoint_bytes - comm.on_root(checkpoint.stored_bytes))
    try:
        try_the_space(output, schedule.file_bytes, part_bytes, checkpoint.folder, comm)
        return way_to_write(output, comm, checkpoint.folder)
    except Interrupted as error:
        size = (schedule.file_bytes + part_bytes) / 1e6
        raise InputError(
            f"{error} That was a trial for the {size:,.1f} MB that this job needs, and nothing has "
            "been solved. Write elsewhere with -o, or store less."
        ) from None


def _notes(held: HeldCheckpoint, way: WayToWrite) -> list[str]:
    notes = []
    if held.has_discarded:
        notes.append(
            "pepm 0.1 wrote this checkpoint, and its levels for this input have since been "
            "corrected. Those k-points are solved again."
        )
    if way.fault:
        notes.append(f"MPI-IO failed in a trial, so rank 0 will write the result. ({way.fault})")
    return notes


def _as_it_was_begun(study: Study, output: Path, arguments: Namespace, comm: Communicator) -> Study:
    settings = [parse_assignment(text) for text in arguments.set]
    read_again = partial(read_study, arguments.input, settings, with_first_sets=True)
    return comm.on_root(lambda: as_it_was_begun(study, output, read_again))


def _as_it_was(study: Study, output: Path, force: bool) -> dict[str, Any] | None:
    """A job that is resumed after it has finished has only to say so."""
    records = finished_already(study, output, force)
    if records is None:
        return None
    Checkpoint.beside(output).remove(identity_of(study))
    runs = [replace(run, resumed_kpoints=len(run.kpoints)) for run in records.runs]
    return summarise(Records(runs, records.axis)) | {"output": str(output)}


def check(arguments: Namespace) -> int:
    """Check an input, and print what it will take. All ranks must call it."""
    comm = world()
    stdout = reserve_stdout(arguments.json)
    with abort_on_failure(comm, errors_are_shared=True):
        study = _read(arguments, comm)
        schedule = make_schedule(study, comm, arguments.pools, on_disk=True)
    if comm.rank == 0:
        warn(_warnings(study, schedule, arguments))
        _print_hint(study, schedule)
        facts = _facts(study, schedule, comm)
        text = (
            f"{_describe(facts)}\nThe input is valid. It needs about "
            f"{facts['memory_bytes'] / 1e9:.2f} GB of memory for each rank, "
            f"{facts['disk_bytes'] / 1e6:.1f} MB of disk with its checkpoint, and roughly "
            f"{facts['estimated_seconds']:,.1f} s."
        )
        print(json.dumps(facts) if arguments.json else text, file=stdout, flush=True)
    return 0


def _print_hint(study: Study, schedule: Schedule) -> None:
    seconds = study_seconds(study, schedule.groups, schedule.plans)
    if hint := interpolation_hint(study.jobs[0], schedule.plans[0].method, seconds):
        print(hint, file=sys.stderr, flush=True)


def _facts(study: Study, schedule: Schedule, comm: Communicator) -> dict[str, Any]:
    """Of a sweep, those of its largest job."""
    job, plan = max(
        zip(study.jobs, schedule.plans, strict=True), key=lambda pair: pair[1].rank_bytes
    )
    return {
        "formula": job.formula,
        "parameters": job.physics.parameters.name,
        "spin_orbit": job.physics.spin_orbit,
        "monolayers": job.stack.monolayers,
        "atoms": len(job.structure.positions),
        "basis": basis_unit(job.physics.rule.model_dump()),
        "mismatch": job.mismatch,
        "sweep_points": len(study.jobs) if study.axis else None,
        "kpoint_count": len(job.basis_sizes),
        "basis_size": int(job.basis_sizes_with(job.stack).max()),
        "method": plan.method,
        "backend": plan.backend,
        "ranks": comm.size,
        "pools": plan.pools * schedule.groups,
        "memory_bytes": int(plan.rank_bytes),
        "estimated_seconds": study_seconds(study, schedule.groups, schedule.plans),
        "file_bytes": int(schedule.file_bytes),
        "disk_bytes": int(schedule.file_bytes + schedule.checkpoint_bytes),
    }


def _read(arguments: Namespace, comm: Communicator) -> Study:
    settings = [parse_assignment(text) for text in arguments.set]
    petsc.start(comm, arguments.petsc_options)
    if arguments.petsc_options and petsc.find_libraries() is None:
        raise InputError(
            "PETSc options were given, but PETSc is not in use. Remove them, or see `pepm doctor`."
        )
    return comm.on_root(lambda: read_study(arguments.input, settings))


def _output(arguments: Namespace, study: Study) -> Path:
    name = re.sub("[()]", "", study.jobs[0].formula).replace("|", "-").replace(" ", "-")[:80]
    if study.axis:
        name += "-sweep"
    name = (
        Path(arguments.input).stem
        if Path(arguments.input) in study.jobs[0].provenance.files
        else name
    )
    return Path(f"{name}.h5" if arguments.output is None else arguments.output)


def _checked_output(
    arguments: Namespace, study: Study, schedule: Schedule, output: Path
) -> Checkpoint:
    if arguments.resume and output.is_file() and not arguments.force:
        raise InputError(
            f"{output}: is not the result of this input, so the input has changed or this is "
            "another file. Give another name, or replace it with --force."
        )
    files = {file for job in study.jobs for file in job.provenance.files}
    # What a checkpoint holds already is either used again or discarded.
    taken = Checkpoint.beside(output).stored_bytes() if output.name else 0
    size = schedule.file_bytes + max(0, schedule.checkpoint_bytes - taken)
    check_output(output, arguments.force, size, files)
    return Checkpoint.beside(output)


def _warnings(study: Study, schedule: Schedule, arguments: Namespace) -> list[str]:
    warnings = list(dict.fromkeys(text for job in study.jobs for text in job.warnings))
    if arguments.petsc_options and all(plan.backend != "slepc" for plan in schedule.plans):
        warnings.append("the dense method does not use PETSc, so its options change nothing.")
    return warnings


def _describe(facts: dict[str, Any]) -> str:
    lead = f"A sweep of {facts['sweep_points']} points, up to " if facts["sweep_points"] else ""
    return lead + (
        "{name} with {parameters}: atoms {atoms:,}, {basis} {basis_size:,}, "
        "k-points {kpoint_count:,}; method {method} ({backend}), ranks {ranks}, pools {pools}"
    ).format(name=shorten(facts["formula"]), **facts)
