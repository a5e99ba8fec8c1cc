"""How far a fit can be trusted: diagnostics, predictive checks and sensitivity."""
