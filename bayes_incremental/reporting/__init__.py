"""What users read: sentences, diagnostics, checks, plots and the report."""
