#!/bin/bash
# One long run that submits itself again until it is done: qsub pbs.sh
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=04:00:00
#PBS -r y

cd "$PBS_O_WORKDIR" || exit 1
# Load the cluster's MPI and activate ctseg's environment here.

# Open MPI kills its ranks a second after a SIGTERM, but passes SIGUSR1 on. So that is what the launcher gets.
mpiexec ctseg run deck.toml --resume --walltime 03:55:00 &
launcher=$!
trap 'kill -USR1 "$launcher"; interrupted=1' TERM USR1
while interrupted=; wait "$launcher"; status=$?; [ -n "$interrupted" ]; do :; done
if [ "$status" -eq 75 ]; then
    qsub pbs.sh
fi
exit "$status"
