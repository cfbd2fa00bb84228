"""Seeded studies and speed benchmarks. Run one with `python -m benchmarks.<name>`."""
