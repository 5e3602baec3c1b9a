"""`pepm fit`: fit a parameter set, with a checkpoint and a line for each iteration."""

import sys
import time
from argparse import Namespace
from pathlib import Path

from pepm.cli.report import print_summary, reserve_stdout, warn
from pepm.errors import InputError
from pepm.fitting.api import read_problem
from pepm.fitting.problem import Problem
from pepm.fitting.run import fit_identity, run_fit
from pepm.fitting.text import fit_lines
from pepm.input.overrides import parse_assignment
from pepm.outputs import check_output
from pepm.parallel.launch import abort_on_failure, world
from pepm.storage.checkpoint import Checkpoint
from pepm.storage.set_files import summarise_fit, write_set


def fit(arguments: Namespace) -> int:
    """Carry out the command, and return its exit status. All ranks must call it."""
    comm = world()
    stdout = reserve_stdout(arguments.json)
    with abort_on_failure(comm, errors_are_shared=True):
        settings = [parse_assignment(text) for text in arguments.set]
        problem = comm.on_root(lambda: read_problem(arguments.input, settings))
        started = time.perf_counter()
        output = Path(arguments.output or f"{Path(arguments.input).stem}-set.toml")
        comm.on_root(lambda: _check(arguments, problem, output))
        checkpoint = Checkpoint.beside(output)

        def report(start: int, iteration: int, chi2: float) -> None:
            which = f"start {start}, " if problem.input.fit.starts > 1 else ""
            seconds = time.perf_counter() - started
            line = f"{which}iteration {iteration}: χ² {chi2:.6g} after {seconds:.1f} s"
            print(line, file=sys.stderr, flush=True)

        identity = fit_identity(problem)
        with checkpoint.in_use(
            identity, comm, resume=arguments.resume, force=arguments.force
        ) as held:
            fitted = run_fit(problem, comm, held.parts, report)
            summary = summarise_fit(fitted) | {"solve_seconds": time.perf_counter() - started}
            comm.on_root(lambda: write_set(fitted, output, arguments.force))
        if comm.rank == 0:
            checkpoint.remove(identity)
            warn(summary["warnings"])
            summary |= {"ranks": comm.size, "output": str(output)}
            print_summary(summary, arguments.json, stdout, fit_lines)
    return 0 if summary["converged"] else 1


def _check(arguments: Namespace, problem: Problem, output: Path) -> None:
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: the name of a parameter set must end in .toml.")
    check_output(output, arguments.force, inputs=problem.files)
    print(
        f"{len(problem.unknowns.entries):,} free parameters, {len(problem.goals):,} values to "
        f"meet, {len(problem.tasks):,} eigenproblems",
        file=sys.stderr,
        flush=True,
    )
