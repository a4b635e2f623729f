#!/usr/bin/env bash
# One run in one time slot. The arguments go to `python -m tmmc_mpi`:
#   sbatch --ntasks=64 jobs/single.sbatch jobs/ising64.toml
# If the slot is too short the run stops with status 75, and the same command resumes it.
#   TMMC_PYTHON     the interpreter (default: python)
#   TMMC_LAUNCHER   the launcher with its options (default: srun)
#SBATCH --job-name=tmmc
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
set -euo pipefail

read -ra launcher <<<"${TMMC_LAUNCHER:-srun}"
exec "${launcher[@]}" "${TMMC_PYTHON:-python}" -m tmmc_mpi "$@"
