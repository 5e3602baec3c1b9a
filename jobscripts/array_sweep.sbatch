#!/bin/bash
# A sweep as a job array: task i solves the i-th value, from 0, into sweep-i.h5.
# sbatch --array=0-2 jobscripts/array_sweep.sbatch INPUT field_kv_per_cm 0 50 100
#SBATCH --job-name=pepm-array-sweep
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00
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

input=$1 key=$2 values=("${@:3}") task=${SLURM_ARRAY_TASK_ID:?submit this with --array}
value=${values[task]:?there are more tasks than values}
resumable mpirun "$pepm" run "$input" --set "$key=$value" -o "sweep-$task.h5"
