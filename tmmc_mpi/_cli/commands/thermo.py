"""The command `tmmc thermo`."""

from pathlib import Path

import click

from tmmc_mpi._cli._reading import field_option, read_result, say_if_relative, warn
from tmmc_mpi._data.errors import InputError


@click.command("thermo")
@click.argument("file", type=Path)
@click.option("--temperatures", metavar="LIST", help="1:4:0.01 or 2.0,2.269. Default: chosen from the data.")
@field_option
def command(file: Path, temperatures: str | None, field: float) -> None:
    """Print thermodynamic quantities per site, with their errors, as CSV."""
    import numpy as np

    from tmmc_mpi._data.table import Table

    result = read_result(file)
    table = result.thermodynamics(temperatures, field)
    supported = np.isfinite(table.energy)
    if not supported.all():
        support = result._support(field, table.temperature[~supported])
        if not supported.any():
            raise InputError(f"No temperature asked for is supported. {support}")
        warn(f"{(~supported).sum()} of {len(supported)} temperatures are left out. {support}")
    say_if_relative(file, result, "there is no free energy or entropy")
    if table.caption:
        click.echo(f"Note: {table.caption}.", err=True)
    click.echo(Table({name: column[supported] for name, column in table.items()}).to_csv(), nl=False)
