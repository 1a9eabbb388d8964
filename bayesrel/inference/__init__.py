"""Estimation: coordinates and priors, ML, posterior sampling, the PyMC graph, and results."""
