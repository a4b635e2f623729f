"""What users' copies of the released requeue.sbatch import. Today's script calls `tmmc outputs`."""

from pathlib import Path

from tmmc_mpi._cli.commands.run import outputs_of


def output_of(words: list[str]) -> Path:
    return outputs_of(words)[-1]
