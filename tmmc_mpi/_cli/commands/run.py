"""`tmmc run`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from tmmc_mpi._cli._help import flag_groups, write_groups
from tmmc_mpi._cli._process import SIGNALS, STARTED
from tmmc_mpi._settings.job import Job, flag, make_job
from tmmc_mpi._settings.job_file import read_job_file

DEFAULT_OUTPUT = "tmmc.h5"
EXIT_STATUS = {"finished": 0, "incomplete": 3, "stopped": 75}
_SPELLINGS = {"output": ["-o", "--output"], "overwrite": ["--overwrite/--no-overwrite"]}


def _options() -> list[click.Parameter]:
    return [
        click.Option(
            _SPELLINGS.get(name, [flag(name)]),
            is_flag=setting.annotation is bool or None,
            default=None,
            metavar=setting.title or None,
            help=setting.description,
        )
        for name, setting in Job.model_fields.items()
    ]


class _Run(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        options = (option for option in self.get_params(context) if isinstance(option, click.Option))
        rows = {option.name: row for option in options if (row := option.get_help_record(context))}
        groups = {
            title: [rows.pop(name) for name in names]
            for title, names in flag_groups(Job.model_fields).items()
        }
        write_groups(formatter, groups | {"Help": list(rows.values())})


def _job_from(job_file: Path | None, **flags: Any) -> Job:
    given = {name: value for name, value in flags.items() if value is not None}
    return make_job({"output": DEFAULT_OUTPUT} | (read_job_file(job_file) if job_file else {}) | given)


@click.command("run", cls=_Run, params=[click.Argument(["job_file"], required=False, type=Path), *_options()])
def command(**arguments: Any) -> int:
    """Compute a density of states. Flags override the TOML job file.

    \b
      tmmc --size 32x32 --target-error 0.02 -o ising.h5
      tmmc --model xy --size 16x16 --temperature-range 0.6:1.4 -o xy.h5
      mpirun -n 8 tmmc --model mine.py --temperature-range 1:3 -o mine.h5
    """
    from tmmc_mpi._mpi.world import World
    from tmmc_mpi._run.loop import run_job

    # Other nodes may not see the job file, or may see another version of it.
    with World.joined() as world:
        SIGNALS.rearm()
        job = world.decide(lambda: _job_from(**arguments))

    status, record = run_job(job, None, STARTED, SIGNALS)
    if record:
        from tmmc_mpi._report.summary import format_lines, summary_lines

        after = "; the same command resumes it" if status == "stopped" else ""
        lines = [*summary_lines(record, advise=True), ("output", f"{job.output}{after}")]
        with suppress(OSError):  # the result is in the file, and the exit status must tell of that
            print(format_lines(lines), flush=True)
    return EXIT_STATUS[status]


def output_of(words: list[str]) -> Path | None:
    """The file that this command line writes. jobs/requeue.sbatch watches it for progress."""
    words = words[1:] if words[:1] == ["run"] else words
    return _job_from(**command.make_context("run", words).params).output
