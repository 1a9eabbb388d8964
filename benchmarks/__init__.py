"""Speed benchmarks and validation studies."""
