"""`tmmc status`."""

import json
import time
from pathlib import Path
from typing import Any

import click

_WINDOW_COLUMNS = ("low", "high", "ranks", "sweeps", "crossings", "flatness", "exchange_rate")


@click.command("status")
@click.argument("file", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def command(file: Path, as_json: bool) -> None:
    """Show how far a run had come at its last checkpoint."""
    from tmmc_mpi._report.advice import advice
    from tmmc_mpi._report.status import describe_progress, duration, status_report
    from tmmc_mpi._report.summary import format_lines
    from tmmc_mpi._storage.files import read_record

    record = read_record(file)
    report = status_report(record)
    report["checkpoint_age"] = max(0.0, time.time() - file.stat().st_mtime)
    if as_json:
        click.echo(json.dumps(report, indent=2))
        return
    unfinished = record.status in ("running", "stopped")
    lines = [
        ("model", report["model"]),
        ("status", f"{report['status']}, as saved {duration(report['checkpoint_age'])} ago"),
        ("progress", f"{report['progress']:.0%}: {describe_progress(record, unfinished)}"),
        ("walker", f"{report['walker']}, seed {report['seed']}"),
    ]
    lines += [("hint", text) for text in advice(record)]
    click.echo(format_lines(lines + [("warning", text) for text in report["warnings"]]))
    click.echo("\nwindow" + "".join(f"{name:>15}" for name in _WINDOW_COLUMNS))
    for number, window in enumerate(report["windows"]):
        click.echo(f"{number:>6}" + "".join(f"{_cell(name, window[name]):>15}" for name in _WINDOW_COLUMNS))


def _cell(name: str, value: Any) -> str:
    return "-" if value is None else f"{value:.10g}" if name in ("low", "high") else f"{value:.3g}"
