"""Which runs are of one model, apart from its size and its sample of disorder."""

from collections.abc import Hashable

from tmmc_mpi._record import Record

_PARAMETERS = ("states", "coupling", "field", "crystal-field", "anisotropy")


def family(record: Record) -> Hashable:
    """Equal for such runs. Of a model that is not built in, only its kind and its values can be compared."""
    job, model = record.job, record.model
    if not job.on_lattice:
        return type(model).__name__, model.units, repr(model.value_names), job.sign
    settings = {name.replace("_", "-"): value for name, value in job} | {"coupling": couplings(record)}
    shape = tuple(side / min(job.sides) for side in sorted(job.sides))
    parameters = tuple(settings.get(name) or None for name in _PARAMETERS)
    return job.model, job.lattice_name, job.periodic, job.disorder or "bimodal", shape, parameters


def couplings(record: Record) -> tuple[float, ...]:
    """J of a built-in model, by shell of neighbours."""
    given = record.job.coupling or 1.0
    return given if isinstance(given, tuple) else (given,)
