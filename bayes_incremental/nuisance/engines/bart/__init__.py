"""The default engine: the sampler in `bart`, on frames and on the outcome's own scale."""
