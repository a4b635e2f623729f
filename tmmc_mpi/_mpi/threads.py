"""One thread per rank: the ranks already fill the cores."""

import os

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def keep_to_one_thread() -> None:
    """Limit the thread pools that the user has not sized. Call before NumPy's import starts them."""
    # The BLAS libraries fall back on OMP_NUM_THREADS, so setting their own variables would overrule it.
    if os.environ.get("OMP_NUM_THREADS"):
        return
    for name in THREAD_VARIABLES:
        if not os.environ.get(name):
            os.environ[name] = "1"
