"""`tmmc thermo`."""

from pathlib import Path

import click


@click.command("thermo")
@click.argument("file", type=Path)
@click.option("--temperatures", metavar="LIST", default="1:4:0.01", help="1:4:0.01 or 2.0,2.269.")
@click.option("--field", type=float, default=0.0, metavar="H", help="A uniform field, for a --joint run.")
def command(file: Path, temperatures: str, field: float) -> None:
    """Print thermodynamic quantities per site, with their errors, as CSV."""
    from .._api import load

    click.echo(load(file).thermodynamics(temperatures, field).to_csv(), nl=False)
