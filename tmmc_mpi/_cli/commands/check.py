"""`tmmc check` tests a run, and says whether to trust it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click


@click.command("check")
@click.argument("file", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with v(E) for every level.")
@click.option("--strict", is_flag=True, help="Exit with status 1 if the run cannot be trusted.")
def command(file: Path, as_json: bool, strict: bool) -> int:
    """Test a run, against the exact answer where there is one, and say whether to trust it."""
    from tmmc_mpi._diagnostics.verdict import diagnose
    from tmmc_mpi._report.summary import format_lines
    from tmmc_mpi._storage.files import read_record
    from tmmc_mpi._storage.study_file import holds_study, read_study
    from tmmc_mpi._studies.samples import report as studies

    if holds_study(file):
        lines = studies.check_lines(report := studies.diagnose(read_study(file)))
    else:
        lines = list(_lines(report := diagnose(read_record(file))))
    click.echo(json.dumps(report, indent=2) if as_json else format_lines(lines))
    return int(strict and not report["trusted"])


def _lines(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "model", report["model"]
    yield "status", report["status"]
    if report["error"] is not None:
        yield "error of ln n", f"{report['error']:.2g} on average ({report['estimator']})"
    if balance := report["detailed_balance"]:
        yield "detailed balance", f"v = {balance['mean_violation']:.2g} on average{_outcome(balance)}"
    if windows := report["tunnelling"]:
        yield "tunnelling time", _slowest(windows)
    if flat := report["flatness"]:
        parts = (f"{name.replace('_', ' ')} {value:.2f}" for name, value in flat.items() if value is not None)
        yield "flatness", ", ".join(parts) + " (least over mean)"
    if report["correlation_time"] is not None:
        yield "correlation time", f"{report['correlation_time']:.3g} sweeps"
    if report["closure"] is not None:
        yield "closure", f"the ground-state count and the total differ by {abs(report['closure']):.1f} errors"
    yield "exact answer", _comparison(report["exact"]) if report["exact"] else "none to compare"
    yield from (("doubt", text) for text in report["doubts"])
    yield from (("assumption", text) for text in report["assumptions"])
    yield "verdict", report["verdict"]


def _outcome(test: dict[str, Any]) -> str:
    if test["rms_z"] is None:
        return "; no errors to judge it by"
    size = f"{test['rms_z']:.2f} errors rms, {test['largest_z']:.1f} at most"
    return f"; {size}: {'passed' if test['passed'] else 'FAILED'}"


def _slowest(windows: list[dict[str, Any]]) -> str:
    window = max(windows, key=lambda window: window["time"] or float("inf"))
    span = f"from E = {window['low']:.10g} to {window['high']:.10g}"
    span += f", the slowest of {len(windows)} windows" * (len(windows) > 1)
    if not window["crossings"]:
        return f"no crossing yet {span}"
    return f"{window['time']:.4g} sweeps {span} ({window['crossings']} crossings)"


def _comparison(exact: dict[str, Any]) -> str:
    quantity = exact["quantity"] + " up to a constant" * exact["shape_only"]
    size = "" if exact["mean_deviation"] is None else f" off by {exact['mean_deviation']:.2g} on average"
    return f"{exact['source']}: {quantity}{size}{_outcome(exact)}"
