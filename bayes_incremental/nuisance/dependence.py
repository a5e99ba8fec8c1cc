"""Which rows are dependent given the covariates, and so must be fitted and held out together."""

import numpy as np

from ..data import Study
from .engines.powers import correlation, groups


def dependent_groups(study: Study) -> np.ndarray | None:
    """Each row's group, or None if the study has no clusters.

    Where a covariate names the cluster, a model must see every cluster in every fold. Only a row's
    copies then go with it, unless there are too few values for a repeat to mean a copy.
    """
    if study.sampling.clusters is None or study.has_hidden_clusters:
        return study.sampling.clusters
    twins = groups(*(column.to_numpy() for _, column in study.covariates.items()))
    observed = study.treatment, np.nan_to_num(study.outcome)
    are_copies = all(correlation(twins, y, y.var()) > 0.999 for y in observed)
    return twins if are_copies else np.arange(len(study))
