#!/usr/bin/env bash
# The runs for `tmmc scaling`. The array index is the side of the lattice:
#   sbatch jobs/finite-size.sbatch --walker ladder --sweeps 1e9               # scaling-size8.h5, ...
#   TMMC_PREFIX=cubic sbatch --array=6,8,12,16 jobs/finite-size.sbatch --lattice cubic --walker ladder --sweeps 1e9
# The arguments go to `python -m tmmc_mpi`. The same command resumes the runs that were stopped.
#   TMMC_PREFIX     what the files' names start with (default: scaling)
#   TMMC_PYTHON     the interpreter (default: python)
#   TMMC_LAUNCHER   the launcher with its options (default: srun)
#SBATCH --job-name=tmmc-sizes
#SBATCH --array=8,12,16,24,32,48
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
set -euo pipefail

# If a rank is killed, srun would leave the others waiting for it until the time limit.
export SLURM_WAIT=${SLURM_WAIT:-60}
# A requeued task must resume its own work.
((${SLURM_RESTART_COUNT:-0} == 0)) || set -- "$@" --no-overwrite

side=${SLURM_ARRAY_TASK_ID:?submit this script with sbatch}
read -ra launcher <<<"${TMMC_LAUNCHER:-srun}"
exec "${launcher[@]}" "${TMMC_PYTHON:-python}" -m tmmc_mpi "$@" \
    --size "$side" --output "${TMMC_PREFIX:-scaling}-size$side.h5"
