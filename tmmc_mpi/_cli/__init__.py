"""The command line. Each command is a module here, imported only when it is called."""

import errno
import importlib
import os
import sys
import time
from contextlib import suppress
from typing import NoReturn, TextIO

import click

from tmmc_mpi._cli._process import SIGNALS
from tmmc_mpi._data.errors import InputError, TmmcError
from tmmc_mpi._parallel.launcher import launched_rank, launched_size
from tmmc_mpi._parallel.threads import keep_to_one_thread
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
_INTERRUPTED = 130


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        return importlib.import_module(f".{name}", __name__).command if name in COMMANDS else None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="tmmc-mpi")
def _tmmc() -> None:
    """The density of states of spin models, with error bars, by transition matrix Monte Carlo.

    \b
    `run` is the default command; `tmmc run --help` lists its settings.
      mpirun -n 8 tmmc --size 64x64 --target-error 0.02 -o ising64.h5
      tmmc thermo ising64.h5
    """


def _with_command(arguments: list[str]) -> list[str]:
    first = arguments[0] if arguments else "-"
    if first in (*COMMANDS, "-h", "--help", "--version"):
        return arguments
    if first.isalpha() and not os.path.exists(first):  # noqa: PTH110 (Path.exists can raise)
        raise InputError(f"'{first}' is neither a command nor a job file; {nearest(first, COMMANDS)}")
    return ["run", *arguments]


def main() -> NoReturn:
    keep_to_one_thread()
    try:
        status = _dispatch(_with_command(sys.argv[1:]))
        sys.stdout.flush()
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "tmmc"
        status = _fail(f"{error.format_message()} See `{command} --help`.", 2)
    except TmmcError as error:
        status = _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except (click.Abort, KeyboardInterrupt):
        status = _INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has all it wants
        status = 0
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        status = _fail(f"Cannot write the results: {error.strerror}. Make room, and repeat the command.", 1)
    except MemoryError:
        status = _fail("Out of memory. Ask for more, or use a smaller system.", 1)
    SIGNALS.ignore_from_now()
    _flush_or_drop(sys.stdout)
    _flush_or_drop(sys.stderr)
    sys.exit(status)


def _flush_or_drop(stream: TextIO) -> None:
    """Text that Python cannot flush at exit would change the exit status."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _dispatch(arguments: list[str]) -> int:
    # Not through click's own main, which turns a closed pipe into a failure.
    try:
        if arguments[0] == "run":
            SIGNALS.__enter__()  # before the slow imports
        with _tmmc.make_context("tmmc", arguments) as context:
            return _tmmc.invoke(context) or 0
    except click.exceptions.Exit as early:
        return early.exit_code


def _fail(message: str, status: int) -> int:
    if launched_rank() == 0:
        with suppress(OSError):
            print(f"Error: {message}", file=sys.stderr, flush=True)
    if launched_size() > 1 or "mpi4py.MPI" in sys.modules:
        _wait_for_rank_zero()
    return status


def _wait_for_rank_zero() -> None:
    """A launcher kills the rest when one rank fails, perhaps before rank 0 has said why."""
    from tmmc_mpi._parallel.world import load_mpi

    with suppress(TmmcError):
        world = load_mpi().COMM_WORLD
        if world.Get_size() > 1:
            world.Barrier()
            return
    if launched_rank() > 0:
        time.sleep(2)
