"""Ways to fit one regression. An engine knows nothing of the study that it serves."""
