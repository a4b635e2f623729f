"""The command `tmmc outputs`."""

from contextlib import suppress

import click

from tmmc_mpi._data.errors import InputError


@click.command("outputs", context_settings={"ignore_unknown_options": True})
@click.argument("run_arguments", nargs=-1, type=click.UNPROCESSED)
def command(run_arguments: tuple[str, ...]) -> None:
    """List the files that a run's arguments name, for job scripts.

    A line for each has three fields, parted by tabs: the work done so far, which grows as long as the run
    gets on; the id of the process on this node that is writing it, or nothing; and its name.
    """
    from tmmc_mpi._api.result import load
    from tmmc_mpi._cli.run import outputs_of
    from tmmc_mpi._storage.claim import owner_on_this_node

    for path in outputs_of(list(run_arguments)):
        done = 0.0
        with suppress(InputError):  # no file yet
            done = sum(value or 0 for name, value in load(path).progress().items() if name.endswith("_done"))
        click.echo(f"{done}\t{owner_on_this_node(path) or ''}\t{path}")
