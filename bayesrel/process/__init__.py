"""The process model: its parts, the one likelihood, and simulation."""
