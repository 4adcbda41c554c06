#!/bin/bash
# One task for each point of a [scan]. `ctseg check deck.toml` prints the range of the index.
#SBATCH --array=0-11
#SBATCH --cpus-per-task=8
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

ctseg scan deck.toml -o scan --index "$SLURM_ARRAY_TASK_ID" --walltime 55m
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
