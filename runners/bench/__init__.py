"""Benchmarks, as ratios to plain versions in the same run."""
