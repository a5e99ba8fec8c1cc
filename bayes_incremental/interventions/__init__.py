"""What is asked: the shift of the odds, the estimand and its scale."""
