#!/bin/bash
# One long run that requeues itself until it is done: sbatch slurm.sh
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the cluster's MPI and activate ctseg's environment here.

# --resume starts afresh if there is no archive yet. SIGUSR1 reaches every rank five minutes before the limit, which
# leaves time for the checkpoint. The SIGTERM at the limit itself may not.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" ctseg run deck.toml --resume --walltime 03:55:00
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
