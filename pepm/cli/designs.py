"""`pepm design`: search for a structure, with a line for each trial, and save its result."""

import itertools
import sys
from argparse import Namespace
from pathlib import Path

from pepm.cli.report import print_summary, reserve_stdout, warn
from pepm.designing.problem import read_design
from pepm.designing.run import run_design, shown_values
from pepm.designing.trials import DesignTrial
from pepm.input.overrides import parse_assignment
from pepm.outputs import check_output
from pepm.parallel.launch import abort_on_failure, world
from pepm.reports.summary import summarise
from pepm.storage.write import write_result


def design(arguments: Namespace) -> int:
    """Carry out the command, and return its exit status. All ranks must call it."""
    comm = world()
    stdout = reserve_stdout(arguments.json)
    with abort_on_failure(comm, errors_are_shared=True):
        settings = [parse_assignment(text) for text in arguments.set]
        problem = comm.on_root(lambda: read_design(arguments.input, settings))
        file = problem.document.file
        output = Path(arguments.output or f"{file.stem if file else 'design'}.h5")
        comm.on_root(lambda: check_output(output, arguments.force, inputs=[file] if file else []))
        numbers = itertools.count(1)

        def report(trial: DesignTrial) -> None:
            both = problem.values(trial.place), shown_values(problem, trial)
            given, found = (", ".join(f"{x} = {y:.5g}" for x, y in each.items()) for each in both)
            print(f"trial {next(numbers)}: {given} gives {found}", file=sys.stderr, flush=True)

        records = run_design(problem, comm, report)
        summary = summarise(records)
        try:
            write_result(records, output, arguments.force, comm)
            summary["output"] = str(output)
        finally:  # the design is printed even if the file could not be written
            if comm.rank == 0:
                warn(summary["warnings"])
                print_summary(summary, arguments.json, stdout)
    return 0 if records.converged else 1
