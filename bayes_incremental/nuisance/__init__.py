"""Fitting regressions on all rows and across folds, whatever they are for."""
