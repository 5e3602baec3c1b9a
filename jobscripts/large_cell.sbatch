#!/bin/bash
# One very large cell: all ranks share each k-point. More than about 20 gain little.
# sbatch jobscripts/large_cell.sbatch INPUT [pepm run's options]
#SBATCH --job-name=pepm-large-cell
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --mem=60G
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your site's MPI here. PEPM is the command, if it is not on the PATH.
pepm=${PEPM:-pepm}
export OMP_NUM_THREADS=1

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

resumable mpirun "$pepm" run --pools 1 "$@"
