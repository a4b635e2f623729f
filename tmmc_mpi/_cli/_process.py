"""What belongs to the whole process, and must exist before the slow imports."""

import time

from tmmc_mpi._mpi.signals import StopSignals

STARTED = time.monotonic()
SIGNALS = StopSignals()
