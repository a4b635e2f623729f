"""The command `tmmc template`."""

from pathlib import Path

import click

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._settings.values import nearest

_PACKAGE = Path(__file__).resolve().parents[2]


@click.command("template")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """Print a Slurm script or a job file, or list them all.

    \b
      tmmc template requeue > requeue.sbatch
      sbatch --ntasks=64 requeue.sbatch --size 256 --target-error 0.05 -o ising256.h5
    """
    templates = _templates()
    if name is None:
        width = max(len(path.name) for path in templates.values())
        for path in templates.values():
            click.echo(f"{path.name:<{width}}  {_purpose(path)}")
        return
    if (stem := Path(name).stem) not in templates:
        raise InputError(f"There is no template '{name}'; {nearest(stem, templates)}")
    click.echo(templates[stem].read_bytes(), nl=False)  # as bytes, or Windows would add carriage returns


def _templates() -> dict[str, Path]:
    """A wheel holds the checkout's jobs/ inside the package."""
    folder = _PACKAGE / "_jobs" if (_PACKAGE / "_jobs").is_dir() else _PACKAGE.parent / "jobs"
    return {path.stem: path for kind in ("*.sbatch", "*.toml") for path in sorted(folder.glob(kind))}


def _purpose(path: Path) -> str:
    """The first sentence of its first comment."""
    comments = (line[2:] for line in path.read_text("utf-8").splitlines() if line.startswith("# "))
    return next(comments, "").split(". ")[0].rstrip(".:")
