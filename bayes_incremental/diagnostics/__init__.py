"""How far a fit can be trusted: its Monte Carlo error, its models and its influential rows."""
