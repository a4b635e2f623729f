"""The commands. Each is a module here, imported only when it is called."""

import importlib
import os

import click

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._settings.values import nearest
from tmmc_mpi._version import __version__

COMMANDS = (
    "run",
    "status",
    "check",
    "thermo",
    "transition",
    "export",
    "plot",
    "merge",
    "estimate",
    "dynamics",
)


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        return importlib.import_module(f".{name}", __package__).command if name in COMMANDS else None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="tmmc-mpi")
def tmmc() -> None:
    """The density of states of spin models, with error bars, by transition matrix Monte Carlo.

    \b
    `run` is the default command; `tmmc run --help` lists its settings.
      mpirun -n 8 tmmc --size 64x64 --target-error 0.02 -o ising64.h5
      tmmc thermo ising64.h5
    """


def with_command(arguments: list[str]) -> list[str]:
    first = arguments[0] if arguments else "-"
    if first in (*COMMANDS, "-h", "--help", "--version"):
        return arguments
    if first.isalpha() and not os.path.exists(first):  # noqa: PTH110 (Path.exists can raise)
        raise InputError(f"'{first}' is neither a command nor a job file; {nearest(first, COMMANDS)}")
    return ["run", *arguments]
