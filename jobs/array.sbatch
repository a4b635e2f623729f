#!/usr/bin/env bash
# One run per array index, which is the seed or the size. The arguments go to `python -m tmmc_mpi`:
#   sbatch --array=1-16 jobs/array.sbatch --size 32 -o ising.h5         # ising-seed1.h5, ...
#   TMMC_VARY=size sbatch --array=16,32,64 jobs/array.sbatch            # tmmc-size16.h5, ...
# The same command resumes the runs that were stopped.
#   TMMC_VARY       seed (default) or size
#   TMMC_PYTHON     the interpreter (default: python)
#   TMMC_LAUNCHER   the launcher with its options (default: srun)
#SBATCH --job-name=tmmc
#SBATCH --array=1-4
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --open-mode=append
set -euo pipefail

# If a rank is killed, srun would leave the others waiting for it until the time limit.
export SLURM_WAIT=${SLURM_WAIT:-60}
# A requeued job, also one that lost a node, must resume its own work.
((${SLURM_RESTART_COUNT:-0} == 0)) || set -- "$@" --no-overwrite

vary=${TMMC_VARY:-seed}
index=$SLURM_ARRAY_TASK_ID
if [[ $vary != seed && $vary != size ]]; then
    echo "TMMC_VARY is '$vary': set it to seed or size." >&2
    exit 2
fi

# Every task needs a file of its own, so the output is taken out of the arguments and given the index.
output=tmmc.h5
arguments=()
while (($#)); do
    case $1 in
    -o | --output) output=${2:?$1 needs a file name} && shift ;;
    --output=*) output=${1#--output=} ;;
    -o?*) output=${1#-o} ;;
    *) arguments+=("$1") ;;
    esac
    shift
done
arguments+=("--$vary" "$index" --output "${output%.h5}-$vary$index.h5")

read -ra launcher <<<"${TMMC_LAUNCHER:-srun}"
exec "${launcher[@]}" "${TMMC_PYTHON:-python}" -m tmmc_mpi "${arguments[@]}"
