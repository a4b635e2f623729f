#!/usr/bin/env bash
# One run in one time slot. The arguments go to `python -m tmmc_mpi`:
#   sbatch --ntasks=64 jobs/single.sbatch jobs/ising64.toml
# If the slot is too short the run stops with status 75, and the same command resumes it.
#   TMMC_PYTHON     the interpreter (default: python)
#   TMMC_LAUNCHER   the launcher with its options (default: srun)
#SBATCH --job-name=tmmc
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --open-mode=append
set -euo pipefail

# If a rank is killed, srun would leave the others waiting for it until the time limit.
export SLURM_WAIT=${SLURM_WAIT:-60}
# A requeued job, also one that lost a node, must resume its own work.
((${SLURM_RESTART_COUNT:-0} == 0)) || set -- "$@" --no-overwrite

read -ra launcher <<<"${TMMC_LAUNCHER:-srun}"
exec "${launcher[@]}" "${TMMC_PYTHON:-python}" -m tmmc_mpi "$@"
