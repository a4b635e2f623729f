"""The command line: how it starts, fails and ends."""

import errno
import os
import sys
import time
from contextlib import suppress
from typing import NoReturn, TextIO

import click

from tmmc_mpi._cli._commands import tmmc, with_command
from tmmc_mpi._cli._process import SIGNALS
from tmmc_mpi._data.errors import InputError, TmmcError
from tmmc_mpi._parallel.launcher import launched_rank, launched_size
from tmmc_mpi._parallel.threads import keep_to_one_thread

_INTERRUPTED = 130


def main() -> NoReturn:
    keep_to_one_thread()
    try:
        status = _dispatch(with_command(sys.argv[1:]))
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
        with tmmc.make_context("tmmc", arguments) as context:
            return tmmc.invoke(context) or 0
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
