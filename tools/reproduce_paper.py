"""Redraw the figures and tables of Wang and Swendsen, J. Stat. Phys. 106, 245 (2002).

python tools/reproduce_paper.py --quick -o paper-quick
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click
from paper import density, dynamics, mixing, rates
from paper.report import Section
from paper.runs import Runs

from tmmc_mpi import InputError, TmmcError

SECTIONS: dict[str, Callable[[Runs], Section]] = {
    "rates": rates.rate_errors,
    "density": density.density_errors,
    "estimators": density.estimators,
    "wang-landau": density.wang_landau,
    "sizes": density.method_by_size,
    "tunnelling": mixing.tunnelling,
    "potts": mixing.potts_histograms,
    "spin-glass": mixing.spin_glass,
    "chain": dynamics.chain_matrix,
    "relaxation": dynamics.relaxation,
    "canonical": density.single_histogram,
    "correlation": mixing.correlation_times,
}


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)), metavar="[SECTION]...")
@click.option("--quick", is_flag=True, help="Fewer seeds, and no long runs.")
@click.option("-o", "--output", type=Path, default="paper-results", metavar="FOLDER", show_default=True)
@click.option("--overwrite", is_flag=True, help="Replace tables and figures. Finished runs are used again.")
def main(sections: tuple[str, ...], quick: bool, output: Path, overwrite: bool) -> None:
    """Write a table, and mostly a figure, for each section (default: all). Seeds are in [brackets]."""
    chosen = list(dict.fromkeys(sections or SECTIONS))
    try:
        _prepare(output, chosen, overwrite)
        runs = Runs(output / "runs", longest=3e7, budget=2e7)
        if not quick:
            runs = replace(runs, longest=2e9, budget=8e8, fewest_seeds=8)
        for name in chosen:
            section = SECTIONS[name](runs)
            text = f"## {section.title}\n\n{section.table}\n"
            (output / f"{name}.md").write_text(text, encoding="utf-8")
            if section.figure:
                section.figure.suptitle(section.title, fontsize="medium")
                section.figure.savefig(output / f"{name}.png", dpi=150)
            click.echo(text)
    except TmmcError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _prepare(output: Path, sections: list[str], overwrite: bool) -> None:
    for path in (output / f"{name}.{kind}" for name in sections for kind in ("md", "png")):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another --output, or add --overwrite to replace it.")
    try:
        (output / "runs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {output}: {error.strerror}. Choose another --output.") from None


if __name__ == "__main__":
    main()
