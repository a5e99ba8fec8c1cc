"""Engines for the propensity and the outcome, and their cross-fitting."""
