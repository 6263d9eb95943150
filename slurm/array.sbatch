#!/bin/bash
# The same analysis of many trajectories, a job for each. The list has one file name on each line.
#
#   printf '%s\n' runs/*/md.trr > list.txt
#   sbatch --array="1-$(wc -l < list.txt)" array.sbatch list.txt --top md.tpr --constraints h-bonds
#
# The other arguments are those of `mpitemp run`. Each result is written beside its trajectory, as md.trr.temp.csv.
# Submitting again carries on where each job stopped.
#SBATCH --job-name=mpitemp
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@180

# Activate mpitemp's environment here, unless sbatch is run from a shell that has.

list=${1:?give the list of trajectories}
shift
trajectory=$(sed -n "${SLURM_ARRAY_TASK_ID:?submit with --array}p" <"$list")
[[ $trajectory == /* ]] || trajectory=./${trajectory:?$list has no name on line $SLURM_ARRAY_TASK_ID}

exec mpitemp run "$trajectory" --no-mpi --resume -o "$trajectory.temp.csv" "$@"
