"""BART by the pymc-bart package's particle Gibbs sampler. It serves for either nuisance."""

import bayes_incremental as bi


def particle_bart(trees: int = 50) -> bi.PyMCBART:
    """The package updates a tenth of the trees in each step by default. This mixes better."""
    return bi.PyMCBART(trees=trees, batch=0.3)
