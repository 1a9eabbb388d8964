"""Speed against SurPyval, NumPyro and hand-written PyMC: `python -m benchmarks.speed`."""
