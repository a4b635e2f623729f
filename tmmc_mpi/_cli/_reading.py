"""What the commands that read a result have in common."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from tmmc_mpi._data.errors import InputError

if TYPE_CHECKING:
    from tmmc_mpi._api.result import Result

field_option = click.option(
    "--field",
    "--chemical-potential",
    "field",
    type=float,
    default=0.0,
    metavar="H",
    help="Add -H X to the energy of a run with --macrostate X, or -H M to that of a --joint run.",
)


def warn(text: str) -> None:
    click.echo(f"Warning: {text}", err=True)


def read_result(file: Path) -> "Result":
    """Load a file that has a result, and repeat every reason to doubt it."""
    from tmmc_mpi._api.result import load

    result = load(file)
    if not result._has_result:
        raise InputError(f"{file} has no result yet. Let it run longer; `tmmc status` shows its progress.")
    if result.status in ("running", "stopped"):
        warn(f"{file}: The run has not finished; this is its result at the last checkpoint.")
    for text in result.warnings:
        warn(f"{file}: {text}")
    return result


def warn_if_relative(file: Path, result: "Result", consequence: str) -> None:
    if result.normalization == "relative":
        warn(f"{file}: ln n(E) is known only up to a constant, so {consequence}. The whole range fixes it.")
