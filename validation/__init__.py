"""Benchmarks and the paper's experiments. Run `python -m validation --help`."""
