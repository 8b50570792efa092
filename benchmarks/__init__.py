"""Measures efjax through its public API: `python -m benchmarks --help`."""
