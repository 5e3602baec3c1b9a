"""Printing a summary, as text or as JSON, and its warnings."""

import json
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, TextIO

from pepm.reports.text import summary_lines, warning_lines


def warn(messages: Sequence[str]) -> None:
    """Print the first of these warnings on standard error."""
    for line in warning_lines(messages):
        print(line, file=sys.stderr)


def print_summary(
    summary: dict[str, Any],
    as_json: bool,
    stream: TextIO,
    lines: Callable[[dict[str, Any]], list[str]] = summary_lines,
) -> None:
    """Print the summary of a run or of a sweep; or with other `lines`, that of a fit."""
    text = json.dumps(summary, allow_nan=False) if as_json else "\n".join(lines(summary))
    print(text, file=stream, flush=True)


def reserve_stdout(for_json: bool) -> TextIO:
    """Keep standard output for the JSON alone: what PETSc prints goes to standard error."""
    if not for_json:
        return sys.stdout
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved
