"""The coverage study: `python -m benchmarks.coverage`."""
