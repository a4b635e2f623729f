"""`tmmc scaling`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tmmc_mpi._cli._reading import read_result
from tmmc_mpi._data.errors import InputError

if TYPE_CHECKING:
    from tmmc_mpi._studies.scaling.extrapolation import Extrapolation
    from tmmc_mpi._studies.scaling.series import Series

_EXPONENT = click.FloatRange(0.01, 10)


@click.command("scaling")
@click.argument("files", type=Path, nargs=-1, required=True)
@click.option("--first-order", is_flag=True, help="Extrapolate equal heights and peaks in 1 / N.")
@click.option(
    "--nu", type=_EXPONENT, metavar="X", help="The correlation-length exponent. Built in for Ising models."
)
@click.option("--omega", type=_EXPONENT, metavar="X", help="The exponent of the correction to scaling.")
@click.option(
    "--dimension", type=click.IntRange(1, 10), metavar="D", help="Of your own model, whose side is N^(1/D)."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def command(
    files: tuple[Path, ...],
    first_order: bool,
    nu: float | None,
    omega: float | None,
    dimension: int | None,
    as_json: bool,
) -> None:
    """Find the infinite lattice's T_c from runs at several sizes.

    \b
      tmmc scaling ising-size*.h5
      tmmc scaling potts-size*.h5 --first-order

    Each estimate T(L) is fitted as T_c plus a leading shift plus one correction. The error of T_c has a
    statistical part, and a systematic part: how far T_c moves when the smallest size is dropped or the
    correction's exponent is changed.
    """
    from tmmc_mpi._report.summary import with_error
    from tmmc_mpi._studies.scaling.extrapolation import best_of, extrapolate
    from tmmc_mpi._studies.scaling.series import continuous_series, first_order_series
    from tmmc_mpi._studies.scaling.sizes import by_size

    if first_order and nu:
        raise InputError("A first-order transition has no exponent nu; leave out --nu.")
    if any(exponent != exponent for exponent in (nu, omega)):  # NaN passes click's range
        raise InputError("--nu and --omega must be numbers between 0.01 and 10.")
    runs = by_size(((file, read_result(file)) for file in files), dimension)
    every, omega = first_order_series(runs, omega) if first_order else continuous_series(runs, nu, omega)
    limits = {series.name: limit for series in every if (limit := extrapolate(series, omega))}
    name, temperature, error = best_of(limits)
    if as_json:
        by_series = {name: limit._asdict() for name, limit in limits.items()}
        answer = {"temperature": temperature, "error": error, "by": name}
        click.echo(json.dumps(answer | by_series, indent=2))
        return
    for series in every:
        _print_series(series, limits.get(series.name))
    kelvin = " K" if runs[0].result._record.model.units else ""
    click.echo(f"T_c = {with_error(temperature, error)}{kelvin}, by the {name}")


def _print_series(series: "Series", limit: "Extrapolation | None") -> None:
    from tmmc_mpi._report.summary import with_error

    click.echo(series.name)
    for label, temperature, error in zip(series.labels, series.temperature, series.error, strict=True):
        click.echo(f"  L = {label:<9} {with_error(temperature, error)}")
    if limit:
        parts = f"statistical {limit.statistical_error:.2g}, systematic {limit.systematic_error:.2g}"
        click.echo(f"  L = infinity  {with_error(limit.temperature, limit.error)}  ({parts})")
    else:
        click.echo("  too few sizes to extrapolate")
