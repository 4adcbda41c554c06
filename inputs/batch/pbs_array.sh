#!/bin/bash
# One subjob for each point of a [scan]. Submitting it again resumes unfinished points and skips the rest.
#PBS -J 0-11
#PBS -l select=1:ncpus=8
#PBS -l walltime=01:00:00
#PBS -r y

cd "$PBS_O_WORKDIR" || exit 1
ctseg scan deck.toml -o scan --index "$PBS_ARRAY_INDEX" --threads "$NCPUS" --walltime 55m
