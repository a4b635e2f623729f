"""`tmmc run`."""

from pathlib import Path
from typing import Any

import click

from .._job import Job, flag, make_job
from .._job_file import read_job_file
from . import SIGNALS, STARTED

DEFAULT_OUTPUT = "tmmc.h5"
EXIT_STATUS = {"finished": 0, "incomplete": 3, "stopped": 75}


def _options() -> list[click.Parameter]:
    return [
        click.Option(
            ["-o", flag(name)] if name == "output" else [flag(name)],
            is_flag=setting.annotation is bool or None,
            default=None,
            metavar=setting.title or None,
            help=setting.description,
        )
        for name, setting in Job.model_fields.items()
    ]


@click.command("run", params=[click.Argument(["job_file"], required=False, type=Path), *_options()])
def command(job_file: Path | None, **flags: Any) -> int:
    """Compute a density of states. Flags override the TOML job file."""
    given = {name: value for name, value in flags.items() if value is not None}
    job = make_job({"output": DEFAULT_OUTPUT} | (read_job_file(job_file) if job_file else {}) | given)

    from .._parallel.loop import run_job

    status, record = run_job(job, None, STARTED, SIGNALS)
    if record:
        from .._analysis.summary import format_lines, summary_lines

        after = "; the same command resumes it" if status == "stopped" else ""
        click.echo(format_lines([*summary_lines(record, advise=True), ("output", f"{job.output}{after}")]))
    return EXIT_STATUS[status]
