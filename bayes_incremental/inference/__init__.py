"""From row values to estimates, intervals, bands and tests."""
