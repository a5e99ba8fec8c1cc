"""Which regressions a kind of study needs, and how they become row values."""
