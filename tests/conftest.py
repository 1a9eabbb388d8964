import os

os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

from bayesrel.common import progress

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# What a test finds on standard error must not depend on how busy the machine is.
progress._BETWEEN_LINES = float("inf")
