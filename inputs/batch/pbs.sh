#!/bin/bash
# One long run that submits itself again until it is done: qsub pbs.sh
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=04:00:00
#PBS -r y

cd "$PBS_O_WORKDIR" || exit 1
# Load the cluster's MPI and activate ctseg's environment here.

mpiexec ctseg run deck.toml --resume --walltime 03:55:00
status=$?
if [ "$status" -eq 75 ]; then
    qsub pbs.sh
fi
exit "$status"
