"""Settings shared by all tests."""

import os
import signal

from hypothesis import HealthCheck, settings

for threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the test processes use the cores
    os.environ.setdefault(threads, "1")

if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as in a script's background job; children would inherit it
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
