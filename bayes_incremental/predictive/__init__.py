"""Posterior-predictive simulation: checks of the models, and outcomes under other odds."""
