#!/bin/bash
# One analysis on several nodes. Near its time limit it saves its work, and queues itself again to carry on.
#
#   sbatch resume.sbatch "my run.trr" --top md.tpr --constraints h-bonds -o temp.h5
#
# The arguments are those of `mpitemp run`, and must include -o.
#SBATCH --job-name=mpitemp
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your MPI module and activate mpitemp's environment here, unless sbatch is run from a shell that has.

mpi=${SLURM_MPI_TYPE:-pmi2} # pmi2 for MPICH, pmix for Open MPI
most_requeues=20

srun --mpi="$mpi" --kill-on-bad-exit=1 mpitemp run --resume "$@"
status=$?

if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < most_requeues)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
