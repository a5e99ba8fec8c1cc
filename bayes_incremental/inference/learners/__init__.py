"""Second stages: regressions of row values on V. They know nothing of estimands or methods."""
