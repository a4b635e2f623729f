"""The command `tmmc plot`."""

import math
from pathlib import Path
from typing import Any

import click

from tmmc_mpi._cli._reading import field_option, read_result, warn, warn_if_relative
from tmmc_mpi._data.errors import InputError

_FORMATS = (".png", ".pdf", ".svg")


@click.command("plot")
@click.argument("files", type=Path, nargs=-1, required=True)
@click.option("-o", "--output", type=Path, required=True, metavar="FIGURE", help="A .png, .pdf or .svg file.")
@click.option(
    "--panels",
    default="sheet",
    metavar="LIST",
    help="sheet (default), health, phases, or any of these with commas between: dos, energy, specific-heat, "
    "entropy, free-energy, magnetization, susceptibility, binder-cumulant, short-range-order, distribution, "
    "microcanonical, histogram, hits, exchange, convergence; structure-factor, configuration; phase-diagram, "
    "field-diagram, profile, isotherm; overlap-distribution, samples; and any other column of `thermo`.",
)
@click.option("--temperatures", metavar="LIST", help="Such as 1:4:0.01. Default: chosen from the data.")
@click.option("--temperature", type=float, metavar="T", help="Of the distribution. Default: the transition.")
@field_option
@click.option("--label", "labels", multiple=True, metavar="TEXT", help="For the legend, once for each file.")
def command(files: tuple[Path, ...], output: Path, labels: tuple[str, ...], **options: Any) -> None:
    """Draw one result, or several overlaid, with bands of one standard error."""
    if output.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {output}; end its name in .png, .pdf or .svg.")
    if not output.parent.is_dir() or output.is_dir():
        raise InputError(f"Cannot write {output}. Name a file in a folder that exists.")
    results = [read_result(file) for file in files]
    for file, result in zip(files, results, strict=True):
        warn_if_relative(file, result, "its height is arbitrary and there is no entropy")
        if options["temperatures"]:
            table = result.thermodynamics(options["temperatures"], options["field"])
            if len(refused := table.temperature[list(map(math.isnan, table.energy))]):
                warn(f"{file}: Some temperatures are left out. {result._support(options['field'], refused)}")
    if not labels and len({result.model for result in results}) < len(results):
        labels = tuple(str(file.with_suffix("")) for file in files)

    import matplotlib

    matplotlib.use("agg")  # there may be no display
    from tmmc_mpi._api.result import plot
    from tmmc_mpi._plots.figure import save_figure

    save_figure(plot(*results, labels=labels, **options), output)
