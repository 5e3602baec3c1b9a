"""Submitting jobs to the private SLURM of scripts/with-slurm, and watching them."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

from support import ROOT, part_names

SCRIPTS = ROOT / "jobscripts"
PEPM = str(Path(sys.executable).with_name("pepm"))


def slurm(*words, **options):
    variables = os.environ | {"PEPM": PEPM, "PYTHON": sys.executable}
    words = list(map(str, words))
    return subprocess.run(
        words, capture_output=True, text=True, env=variables, timeout=200, **options
    )


def submit(script, *words, options=("--ntasks=2",)):
    done = slurm("sbatch", "--parsable", *options, script, *words)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        is_busy = slurm("squeue", "--noheader").stdout and time.monotonic() < deadline
        assert is_busy or condition(), [path.read_text() for path in Path().glob("*.out")]
        time.sleep(0.2)


def ending(job):
    """The states of the job, or of an array's tasks, and how often it was requeued."""
    wait_until(lambda: not slurm("squeue", "--noheader", f"--jobs={job}").stdout)
    report = slurm("scontrol", "show", "job", job).stdout
    return set(re.findall(r"JobState=(\w+)", report)), sum(
        map(int, re.findall(r"Restarts=(\d+)", report))
    )


def has_begun():
    return any(map(part_names, Path().glob("*.checkpoint")))
