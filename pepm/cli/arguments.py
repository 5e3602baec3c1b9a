"""The command line's grammar. It uses argparse, which adds nothing to the start-up time."""

import argparse
import re
from collections.abc import Iterator
from typing import NoReturn

from pepm.errors import InputError
from pepm.version import __version__


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are reported as any other bad input is."""

    def error(self, message: str) -> NoReturn:
        """Raise an `InputError`, where argparse would print its usage and exit."""
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Kinds:
    """The choices of `--kind`. They are looked up late, since that imports the numerical code."""

    def __init__(self, function: str) -> None:
        self._function = function

    def __iter__(self) -> Iterator[str]:
        from pepm.observables import catalogue

        return iter(getattr(catalogue, self._function)())


def parse_arguments(words: list[str]) -> argparse.Namespace:
    """The command and its options. Any words after `--` are kept for PETSc."""
    split = words.index("--") if "--" in words else len(words)
    arguments = _parser().parse_args(_repeat_set(words[:split]) or ["--help"])
    arguments.petsc_options = words[split + 1 :]
    if arguments.petsc_options and arguments.command not in ("run", "check"):
        raise InputError(f"`pepm {arguments.command}` takes no PETSc options. Remove them.")
    return arguments


def _repeat_set(words: list[str]) -> list[str]:
    """Let one `--set` take several KEY=VALUE, without taking an INPUT that follows them."""
    result: list[str] = []
    for word in words:
        if result[-2:-1] == ["--set"] and re.match(r"""\w[\w.\[\]"']*=""", word):
            result.append("--set")
        result.append(word)
    return result


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pepm",
        description="Electronic states of semiconductor superlattices, atom by atom.",
        epilog='A first run: pepm run "(GaAs)8(AlAs)8"',
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pepm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "solve an input, alone or under mpirun, and save the result")
    run.epilog = "Options after -- go to PETSc, as in: -- -eps_monitor"
    fit = command("fit", "fit a parameter set to targets, alone or under mpirun")
    design = command("design", "find the thicknesses or compositions that meet some targets")
    show = command("show", "print the summary of a result or of a fitted set")
    plot = command("plot", "plot a result or a fitted set")
    export = command("export", "write a result as CSV, cube, extxyz or ASE band-structure JSON")
    check = command("check", "validate an input, and print its size, method and memory")
    slurm = command("slurm", "print a SLURM job script that is sized for an input or a fit")
    materials = command("materials", "list the parameter sets, or one material's band parameters")
    materials.add_argument(
        "name", nargs="?", metavar="NAME", help="such as In0.53Ga0.47As; or InxGa1-xAs, to match"
    )
    materials.add_argument("--temperature", type=float, metavar="K", help="default: 0")
    materials.add_argument(
        "--substrate", metavar="NAME", help="gives the mismatch, or the x at which there is none"
    )
    example = command("example", "write a commented input into this folder, or list them all")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("-o", "--output", metavar="FILE", help="default: its own name")
    doctor = command("doctor", "test MPI, PETSc, SLEPc and HDF5; under mpirun, the job too")

    for each in (run, design, check, slurm):
        each.add_argument(
            "input", metavar="INPUT", help="a TOML or structure file, or a formula in quotes"
        )
    fit.add_argument("input", metavar="FIT.toml")
    for each in (run, design, check, fit, slurm):
        each.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a key of the input, as in solver.valence=8",
        )
    for each in (run, check):
        each.add_argument(
            "--pools", type=int, metavar="N", help="groups of ranks that share out the k-points"
        )
    for each in (show, plot, export):
        each.add_argument("result", metavar="OUT.h5")
    for each in (run, design):
        each.add_argument("-o", "--output", metavar="OUT.h5", help="default: named after the input")
    fit.add_argument("-o", "--output", metavar="SET.toml", help="default: FIT-set.toml")
    for each in (run, fit):
        each.add_argument("--resume", action="store_true", help="go on from where it was stopped")
    plot.add_argument("-o", "--output", metavar="FILE", help="a .png (the default), .pdf or .svg")
    export.add_argument(
        "-o", "--output", metavar="FILE", help="a .csv (the default), .cube, .extxyz or .json"
    )
    for each, choices in ((plot, _Kinds("plot_kinds")), (export, _Kinds("export_kinds"))):
        text = "%(choices)s; default: that of the first observable, if any"
        each.add_argument("--kind", metavar="KIND", help=text).choices = choices
        each.add_argument("--k", type=int, metavar="N", help="one k-point, counted from 0")
        each.add_argument("--state", metavar="NAME", help="one density: valence, c1, v1 and so on")
        each.add_argument("--plane", metavar="HKL", help="of a cut: 1-10 (default), 110, 100, 001")
        each.add_argument("--point", type=int, metavar="N", help="of a sweep, counted from 0")
    plot.add_argument(
        "--near-gamma-per-nm", type=float, metavar="K", help="show the bands only so far from Γ"
    )
    slurm.add_argument("-o", "--output", metavar="FILE", help="the job's own output")
    for flag, kind, default, meaning in (
        ("--cores", int, 32, "on each node"),
        ("--memory-gb", float, 120, "on each node"),
        ("--max-nodes", int, 8, "that the job may take"),
        ("--hours", float, 1, "that it should take, if more ranks can do that"),
    ):
        text = f"{meaning}; default: {default}"
        slurm.add_argument(flag, type=kind, default=default, metavar="N", help=text)
    for each in (run, design, fit, plot, export, example):
        each.add_argument("--force", action="store_true", help="replace an existing output")
    for each in (run, design, fit, show, check, materials, doctor):
        each.add_argument("--json", action="store_true", help="print one JSON object")
    return parser
