"""The evidence in docs/validation.md. Run it with `python -m benchmarks.validation`."""
