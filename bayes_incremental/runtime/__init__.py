"""Plumbing that knows no statistics: workers, numba, seeds and progress."""
