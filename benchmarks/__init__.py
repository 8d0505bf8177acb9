"""Benchmarks: xlift beside its peers. Run `python -m benchmarks`."""
