import gc
import os
import signal
import sys
from pathlib import Path

# Tests run side by side; BLAS thread pools would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The air tests run a few seeds of the trials that the benchmarks run many of.
sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from hypothesis import settings

settings.register_profile("quick", max_examples=50, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# A shell starts a job in the background with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(50_000)  # as in the `rodd` command
