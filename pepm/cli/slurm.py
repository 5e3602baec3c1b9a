"""`pepm slurm`: a job script that is sized for an input."""

import math
import re
import shlex
import sys
from argparse import Namespace
from pathlib import Path

from pepm.documents import read_toml
from pepm.errors import InputError
from pepm.fitting.api import read_problem
from pepm.fitting.problem import Problem
from pepm.input.overrides import parse_assignment
from pepm.input.study import read_study
from pepm.run.plan import PROGRAM_BYTES
from pepm.run.sizing import Allocation, Cluster, allocate

MEMORY_MARGIN, TIME_MARGIN, FIT_ITERATIONS = 1.4, 3, 50
LEAST_MB = 400  # mpirun and the libraries of another machine need room too
HEADER = """\
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
"""
# The scripts in jobscripts/ have the same text.
RESUMABLE = """\
# Two minutes before the time limit, pepm is asked to stop. The job then goes back into the queue,
# unless it was cancelled, and goes on from its checkpoint.
resumable() {
    local patience=90 deadline= status
    # The request is a file, since not every mpirun passes a signal on.
    export PEPM_STOP_FILE=$PWD/.pepm-stop-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}
    trap 'deadline=${deadline:-$((SECONDS + patience))}; : >"$PEPM_STOP_FILE"' USR1 TERM
    "$@" --resume &
    local job=$!
    while kill -0 $job 2>/dev/null && [[ ! $deadline || $SECONDS -le $deadline ]]; do
        sleep 0.2
    done
    # A stop that takes too long is cut short. What was finished is safe all the same.
    if kill $job 2>/dev/null; then status=75; else wait $job; status=$?; fi
    rm -f "$PEPM_STOP_FILE"
    if [ $status = 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 50 ] &&
        squeue --me --noheader --format='%A %T' | grep -qx "$SLURM_JOB_ID RUNNING"
    then
        local task=${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
        scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}$task"
    fi
    return $status
}
"""


def slurm(arguments: Namespace) -> int:
    """Print the job script, and return the exit status."""
    for key, most in (("cores", 1024), ("memory_gb", 1e6), ("max_nodes", 1024), ("hours", 1e4)):
        if not 0 < getattr(arguments, key) <= most:
            raise InputError(f"--{key.replace('_', '-')}: give a number above 0, up to {most:g}.")
    memory = arguments.memory_gb * 1e9 / MEMORY_MARGIN
    cluster = Cluster(arguments.cores, memory, arguments.max_nodes, 3600 * arguments.hours)
    settings = [parse_assignment(text) for text in arguments.set]
    path = Path(arguments.input)
    is_fit = path.suffix.lower() == ".toml" and "fit" in map(str.lower, read_toml(path))
    if is_fit:
        size = _for_a_fit(read_problem(arguments.input, settings), cluster)
    else:
        size = allocate(read_study(arguments.input, settings), cluster)
    words = [sys.executable, "-m", "pepm", "fit" if is_fit else "run", arguments.input]
    words += [word for text in arguments.set for word in ("--set", text)]
    if arguments.output:
        words.append(f"--output={arguments.output}")
    if size.pools:
        words.append(f"--pools={size.pools}")
    minutes = 10 + math.ceil(TIME_MARGIN * size.seconds / 60)
    print(
        f"""\
#!/bin/bash
#SBATCH --job-name=pepm-{re.sub("[^A-Za-z0-9_-]", "", path.stem)[:40]}
#SBATCH --nodes={size.nodes}
#SBATCH --ntasks-per-node={size.ranks // size.nodes}
#SBATCH --mem={max(LEAST_MB, math.ceil(MEMORY_MARGIN * size.node_bytes / 2**20))}M
#SBATCH --time={min(minutes, 1440)}
{HEADER}
# Estimated: {size.seconds:,.0f} s, and {size.node_bytes / 1e9:.2f} GB on each node.
# Submit it from the folder in which it was made. Load your site's MPI here, if it needs that.
export OMP_NUM_THREADS=1

{RESUMABLE}
resumable mpirun -n {size.ranks} {shlex.join(words)}"""
    )
    return 0


def _for_a_fit(problem: Problem, cluster: Cluster) -> Allocation:
    settings = problem.input.fit
    unknowns = len(problem.unknowns.entries)
    is_analytic = settings.jacobian == "analytic"
    each = [task.seconds for task in problem.tasks]
    work = sum(each) * (3 if is_analytic else unknowns) * FIT_ITERATIONS * settings.starts
    shares = settings.starts * (sum(each) / max(each, default=1) if is_analytic else unknowns)
    need = PROGRAM_BYTES + problem.rank_bytes
    ranks = max(1, int(min(cluster.cores, shares, work / 10, cluster.memory_bytes / need)))
    return Allocation(1, ranks, None, ranks * need, work / ranks)
