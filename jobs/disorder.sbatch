#!/usr/bin/env bash
# The runs for `tmmc average`. The array index is the +-J sample, which is run at every size:
#   sbatch --array=1-200 jobs/disorder.sbatch --walker ladder --sweeps 1e7    # glass-size6-sample1.h5, ...
# The arguments go to `python -m tmmc_mpi`. The same command resumes the runs that were stopped.
#   TMMC_SIZES      the sides, separated by spaces (default: 6 8 12 16)
#   TMMC_PREFIX     what the files' names start with (default: glass)
#   TMMC_PYTHON     the interpreter (default: python)
#   TMMC_LAUNCHER   the launcher with its options (default: srun)
#SBATCH --job-name=tmmc-samples
#SBATCH --array=1-100
#SBATCH --ntasks=1
#SBATCH --time=04:00:00
set -euo pipefail

# If a rank is killed, srun would leave the others waiting for it until the time limit.
export SLURM_WAIT=${SLURM_WAIT:-60}
# A requeued task must resume its own work.
((${SLURM_RESTART_COUNT:-0} == 0)) || set -- "$@" --no-overwrite

sample=${SLURM_ARRAY_TASK_ID:?submit this script with sbatch}
read -ra launcher <<<"${TMMC_LAUNCHER:-srun}"
for side in ${TMMC_SIZES:-6 8 12 16}; do
    "${launcher[@]}" "${TMMC_PYTHON:-python}" -m tmmc_mpi "$@" --model spin-glass --disorder-seed "$sample" \
        --size "$side" --output "${TMMC_PREFIX:-glass}-size$side-sample$sample.h5"
done
