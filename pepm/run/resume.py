"""Telling whether stored work belongs to an input."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pepm.correction.amplitudes import METHOD_VERSION
from pepm.errors import InputError
from pepm.input.job import Job
from pepm.input.schema import run_schema
from pepm.input.study import Study
from pepm.materials.band_table import band_table
from pepm.materials.catalogue import DEFAULTS
from pepm.materials.parameter_set import ParameterSet
from pepm.observables.base import Need
from pepm.records.record import Records
from pepm.storage.checkpoint import CORRECTIONS, THE_SET, Checkpoint
from pepm.storage.read import read_result


def identity_of(study: Study) -> dict[str, Any]:
    """All that a checkpoint must agree with. Defaults are left out, so that new keys change
    nothing.
    """
    identity = _identity_as_stored(study)
    corrections = list(map(_corrections, study.jobs))
    return identity | {CORRECTIONS: corrections} if any(corrections) else identity


def _identity_as_stored(study: Study) -> dict[str, Any]:
    jobs = study.jobs
    return _identity(
        [job.provenance.own_keys for job in jobs], [job.physics.parameters for job in jobs]
    )


def _corrections(job: Job) -> dict[str, Any]:
    """Whatever else the levels depend on. It is empty where they are those of pepm 0.1."""
    corrections: dict[str, Any] = {}
    solves_crystals = Need.BULK_CRYSTALS in job.needs
    if job.corrected.moves_levels or (job.corrected.edges and solves_crystals):
        corrections["band parameters"] = METHOD_VERSION, band_table().model_dump(exclude_none=True)
    if job.temperature_k and job.provenance.names_its_substrate:
        corrections["substrate"] = round(job.stack.lattice_constant, 9)
    if job.listed and job.listed.is_read_anew:
        corrections["atoms"] = job.formula, job.listed.is_reduced
    return corrections


def _identity(tables: list[dict[str, Any]], sets: list[ParameterSet]) -> dict[str, Any]:
    names = sorted(set().union(*tables))
    return {f"[{name}]": [each.get(name) for each in tables] for name in names} | {
        THE_SET: [each.model_dump(exclude_defaults=True, exclude={"fit"}) for each in sets]
    }


def as_it_was_begun(study: Study, output: Path, with_first_sets: Callable[[], Study]) -> Study:
    """The study that `--resume` is to go on with.

    A job that names no set, and that pepm 0.1 began, keeps the default of that version.
    `with_first_sets` reads the input again with those defaults.
    """
    checkpoint = Checkpoint.beside(output)
    takes_a_default = any(
        not job.provenance.names_its_set and job.physics.parameters.name in DEFAULTS
        for job in study.jobs
    )
    if not (takes_a_default and (output.is_file() or checkpoint.has_parts())):
        return study

    def is_stored(each: Study) -> bool:
        if checkpoint.has_parts():
            return checkpoint.was_written_with(THE_SET, _identity_as_stored(each)[THE_SET])
        return finished_already(each, output, force=True) is not None

    if is_stored(study) or not is_stored(older := with_first_sets()):
        return study
    note = (
        f"pepm 0.1 began this job with {older.jobs[0].physics.parameters.name}, so it goes on with "
        "that set. For the present default, begin again with --force alone."
    )
    jobs = tuple(replace(job, warnings=(*job.warnings, note)) for job in older.jobs)
    return replace(older, jobs=jobs)


def finished_already(study: Study, output: Path, force: bool) -> Records | None:
    """The result in `output`, if it is that of this very input."""
    try:
        records = read_result(output, wavefunctions=False, large_arrays=False)
        inputs = [run_schema().model_validate(run.input) for run in records.runs]
        sets = [ParameterSet.model_validate(run.parameters) for run in records.runs]
    except (InputError, ValueError):
        return None
    theirs = _identity([each.model_dump(exclude_defaults=True) for each in inputs], sets)
    ours = _identity_as_stored(study)
    is_old = any(run.versions["pepm"].startswith("0.1.") for run in records.runs)
    is_affected = any(
        _corrections(job) or not all(each.is_as_in_version_0_1 for each in job.observables)
        for job in study.jobs
    )
    if is_old and is_affected and theirs | {THE_SET: None} == ours | {THE_SET: None}:
        if force:
            return None
        raise InputError(
            f"{output}: was solved by pepm 0.1, whose results for this input have since been "
            "corrected. Replace it with --force, or give another name."
        )
    return records if theirs == ours else None
