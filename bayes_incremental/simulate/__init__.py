"""Simulated studies whose true effects are known.

Each function takes a number of rows and a seed, and gives a `Simulation`. The treatment is column
"a" and the outcome "y". Unless stated, y = μ0 + aτ + N(0, 1).

`feedback`, `attrition`, `survival` and `panel_survey` follow n units over time, and give a
`PanelSimulation`.

Examples
--------
>>> import bayes_incremental as bi
>>> study = bi.simulate.paper(500, random_seed=1)
>>> study.truth("cice", 5, reference=0.2, at={"x": [0, 1]}).round(3)
array([[1. , 1.3]])
"""

from .clusters import (
    cluster_habits,
    cluster_treated,
    clustered,
    few_clusters,
    unequal_clusters,
    visits,
)
from .independent import (
    binary,
    constant_cide,
    costs,
    counts,
    few_noisy,
    hard,
    jump,
    kang_schafer,
    many_covariates,
    no_overlap,
    paper,
    rare_event,
    skewed,
    small,
    unequal_noise,
)
from .over_time import attrition, feedback, panel_survey, survival
from .process import PanelSimulation
from .selection import case_control, dropout, oversampled, survey, survey_dropout
from .simulation import Simulation, repeat

__all__ = [
    "PanelSimulation",
    "Simulation",
    "attrition",
    "binary",
    "case_control",
    "cluster_habits",
    "cluster_treated",
    "clustered",
    "constant_cide",
    "costs",
    "counts",
    "dropout",
    "feedback",
    "few_clusters",
    "few_noisy",
    "hard",
    "jump",
    "kang_schafer",
    "many_covariates",
    "no_overlap",
    "oversampled",
    "panel_survey",
    "paper",
    "rare_event",
    "repeat",
    "skewed",
    "small",
    "survey",
    "survey_dropout",
    "survival",
    "unequal_clusters",
    "unequal_noise",
    "visits",
]
