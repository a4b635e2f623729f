"""Everything that bears on whether a run can be trusted, and the verdict."""

import math
from typing import Any

from tmmc_mpi._diagnostics.comparison import compare_with_exact
from tmmc_mpi._diagnostics.mixing import correlation_time, flatness, tunnelling
from tmmc_mpi._diagnostics.unseen import assumed_below, assumption_notices, is_assumption
from tmmc_mpi._diagnostics.violation import balance_violation
from tmmc_mpi._record import Record
from tmmc_mpi._thermo.states import measured_states
from tmmc_mpi._thermo.temperatures import describe_ranges, inner_ends, supported_ranges

_LEAST_FLATNESS = 0.1


def diagnose(record: Record) -> dict[str, Any]:
    """Plain values, with None for what is not known or does not apply."""
    estimate = record.estimate
    measured = len(estimate.cells) > 0
    walks = measured and record.walker.walks_in_energy
    report = _without_nans(
        {
            "model": record.model.name,
            "status": record.status,
            "estimator": estimate.estimator,
            "error": estimate.mean_error,
            "detailed_balance": balance_violation(record) if measured else None,
            "tunnelling": tunnelling(record) if walks else None,
            "flatness": flatness(record) if walks else None,
            "correlation_time": correlation_time(record) if walks else None,
            "closure": float(estimate.closure),
            "exact": compare_with_exact(record) if measured else None,
        }
    )
    doubts = [*_doubts(report), *(notice.text for notice in record.notices if not is_assumption(notice))]
    coldest = 0.0 if _found_every_level(record, report) else assumed_below(record)
    assumptions = [notice.text for notice in assumption_notices(record, coldest)]
    asked = record.job.temperature_range
    if coldest > min(asked or record.job.temperatures or [math.inf]):
        doubts, assumptions = doubts + assumptions, []
    supported = supported_ranges(measured_states(record)) if measured and not doubts else []
    ranges = [inner_ends(max(low, coldest), high) for low, high in supported if high > coldest]
    return report | {
        "doubts": doubts,
        "assumptions": assumptions,
        "trusted": not doubts,
        "trusted_temperatures": _without_nans([list(ends) for ends in ranges]),
        "verdict": "Do not trust this run as it stands." if doubts else _verdict(record, report, ranges),
    }


def _found_every_level(record: Record, report: dict[str, Any]) -> bool:
    """By the exact n(E), which is not searched for missing levels if only some temperatures were run."""
    exact, job = report["exact"], record.job
    in_part = job.canonical or job.temperature_range or record.model.spectrum.first
    return bool(exact and exact["passed"] and exact["quantity"] == "ln n(E)" and not in_part)


def _doubts(report: dict[str, Any]) -> list[str]:
    balance, flat, exact = (report[name] or {} for name in ("detailed_balance", "flatness", "exact"))
    doubts = []
    if report["error"] is None:
        doubts.append("The result has no error bars, so its accuracy is unknown. Run stage 2 for longer.")
    if "doubt" in balance:
        doubts.append(balance["doubt"])
    elif balance.get("passed") is False:
        doubts.append(
            f"Detailed balance is violated by up to {balance['largest_z']:.1f} standard errors, so states "
            "of one energy were not sampled alike. Use the default rate, and run stage 2 for longer."
        )
    if flat.get("against_target") is not None and flat["against_target"] < _LEAST_FLATNESS:
        doubts.append(
            f"One level had only {flat['against_target']:.0%} of the visits that its weight should give. "
            "Raise --sweeps."
        )
    if exact.get("missing_levels") or exact.get("false_levels"):
        doubts.append(
            f"By {exact['source']}, the result lacks {exact['missing_levels']} level(s) and has "
            f"{exact['false_levels']} that hold no state. Raise --sweeps."
        )
    elif exact.get("passed") is False:
        doubts.append(
            f"The result is up to {exact['largest_z']:.1f} standard errors from {exact['source']}, so it "
            "is biased or its errors are too small. Run stage 2 for longer."
        )
    return doubts


def _verdict(record: Record, report: dict[str, Any], ranges: list[tuple[float, float]]) -> str:
    if ranges == [(0, math.inf)]:
        scope = "at every temperature"
    elif ranges:
        scope = f"only at temperatures {describe_ranges(ranges, record.model)}"
    else:
        scope = "for ln n(E), but at no temperature"
    if report["exact"] and report["exact"]["passed"]:
        return f"This run can be trusted {scope}: it passes every test, and agrees with the exact answer."
    return (
        f"This run can be trusted {scope}, as far as its samples show; there is no exact answer to compare."
    )


def _without_nans(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_nans(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_nans(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
