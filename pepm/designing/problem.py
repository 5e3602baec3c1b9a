"""A design's input: its variables, its targets, and the run for any values of those variables."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Reals
from pepm.designing.schema import DesignedInput, DesignInput, VariableInput
from pepm.designing.targets import DesignTarget, design_target
from pepm.documents import plain_key, validate
from pepm.errors import InputError, located
from pepm.input.checks import build_job, require_used
from pepm.input.job import Job
from pepm.input.overrides import override
from pepm.input.schema import run_schema
from pepm.input.source import Document, InputSource, Settings, read_document
from pepm.input.structures import substrate_constant
from pepm.input.study import taken_out, with_values


@dataclass(frozen=True)
class DesignProblem:
    """A *place* has each variable as a share of the way from its lower bound to its upper."""

    document: Document  # without `[design]`
    variables: dict[str, VariableInput]
    targets: tuple[DesignTarget, ...]
    max_trials: int

    @property
    def spans(self) -> Reals:
        """The distance between each variable's bounds."""
        return np.array([each.max - each.min for each in self.variables.values()])

    @property
    def start(self) -> Reals:
        """The place at which the search begins. By default it is the middle."""
        bounds = self.variables.values()
        return np.array(
            [0.5 if x.start is None else (x.start - x.min) / (x.max - x.min) for x in bounds]
        )

    def values(self, place: Reals) -> dict[str, float]:
        """The variables at a place, to as many digits as the search can tell apart."""
        digits = np.ceil(5 - np.log10(self.spans)).astype(int).tolist()
        values = [each.min for each in self.variables.values()] + place * self.spans
        return dict(zip(self.variables, map(round, values.tolist(), digits), strict=True))

    def job(self, place: Reals) -> Job:
        """The checked run at a place."""
        return build_job(with_values(self.document, self.values(place), "design.variables"))


def read_design(source: InputSource, settings: Settings) -> DesignProblem:
    """Read and check a design's input, with these keys changed."""
    own = set(DesignInput.model_fields)
    settings = [
        (f"design.{key}" if plain_key(key).split(".")[0] in own else key, value)
        for key, value in settings
    ]
    document = read_document(source, settings)
    origin = document.origin
    tables = taken_out(document, "design")
    if not tables:
        raise InputError(f"{origin}: has no [design]. Add one, with its variables and targets.")
    if taken_out(document, "sweep"):
        raise InputError(f"{origin}, sweep: a design chooses its own values. Remove this table.")
    given = validate(DesignedInput, tables, origin).design
    targets = []
    for name, target in given.targets.items():
        with located(f"{origin}, design.targets.{name:.40}"):
            targets.append(design_target(name, target))
    # Lengths that were rounded to whole monolayers would give the search steps, and no slope.
    with located(origin):
        override(document.tables, [("structure.round_thickness", False)], run_schema())
    problem = DesignProblem(document, given.variables, tuple(targets), given.max_trials)
    _check(problem)
    return problem


def _check(problem: DesignProblem) -> None:
    job = problem.job(problem.start)
    require_used([job])
    origin = problem.document.origin
    if job.keeps_wavefunctions:
        raise InputError(f"{origin}, output.wavefunctions: a design keeps none. Remove this key.")
    counts = {"valence": job.request.valence, "conduction": job.request.conduction}
    substrate = job.provenance.tables["structure"].get("substrate")
    is_free = not (job.well or substrate_constant(substrate, job.physics.parameters, 0))
    for target in problem.targets:
        if target.name == "net_strain" and is_free:
            raise InputError(
                f"{origin}, design.targets.net_strain: a free-standing stack has none. Give "
                "structure.substrate."
            )
        for (key, count), subbands in zip(counts.items(), target.subbands, strict=True):
            if count < (needed := job.physics.spins * subbands):
                raise InputError(
                    f"{origin}, solver.{key}: the target {target.name} needs {needed} such states. "
                    f"Give {key} = {needed}."
                )
