"""Speed against SurPyval and hand-written PyMC: `python -m benchmarks.speed`."""
