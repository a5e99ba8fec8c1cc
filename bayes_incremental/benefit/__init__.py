"""Who benefits: what `Fit.importance`, `unit_effects`, `targeting` and `best_policy` return."""
