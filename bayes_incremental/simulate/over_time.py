"""Scenarios with a treatment in each period, which changes the covariate that decides the next."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from ..runtime.seeds import Seed
from .process import PanelSimulation, Past, Process, follow
from .simulation import scenario


@scenario
def feedback(n: int = 1000, random_seed: Seed = None, *, periods: int = 4) -> PanelSimulation:
    """Treatment raises l, and a high l makes treatment likelier. y is in the last period alone."""
    return follow(_FEEDBACK, n, periods, random_seed)


@scenario
def attrition(n: int = 1000, random_seed: Seed = None, *, periods: int = 3) -> PanelSimulation:
    """A repeated outcome. About a third drop out, more often if untreated or after a low y."""
    return follow(_ATTRITION, n, periods, random_seed)


@scenario
def survival(n: int = 1000, random_seed: Seed = None, *, periods: int = 4) -> PanelSimulation:
    """Treatment lowers the hazard, and l with it. There is a competing event, and some leave."""
    return follow(_SURVIVAL, n, periods, random_seed)


@scenario
def panel_survey(n: int = 1000, random_seed: Seed = None, *, periods: int = 3) -> PanelSimulation:
    """A binary y, lost outcomes, clusters that share x1, and sampling by the treatments and y."""
    return follow(_SURVEY, n, periods, random_seed)


def _covariate(past: Past, noise: np.ndarray) -> np.ndarray:
    return 0.5 * past.l + 0.6 * past.a + 0.3 * past.x1 + 0.8 * noise


def _propensity(past: Past) -> np.ndarray:
    return expit(-0.6 + 0.6 * past.l + 0.6 * past.a + 0.4 * past.x0)


def _outcome(past: Past) -> np.ndarray:
    return past.l + np.sin(past.x0) + (0.6 + 0.3 * past.x0) * past.a + 0.8 * past.treated


def _after_a_low_outcome(past: Past) -> np.ndarray:
    return expit(-0.7 + 0.5 * past.l - 0.4 * past.y + 0.8 * past.a + 0.3 * past.x1)


def _carried_over(past: Past) -> np.ndarray:
    return 0.5 * past.y + 0.5 * past.l + (0.7 + 0.3 * past.x0) * past.a + 0.3 * abs(past.x1)


def _severity(past: Past, noise: np.ndarray) -> np.ndarray:
    return 0.7 * past.l - 0.5 * past.a + 0.2 * past.x1 + 0.7 * noise


def _risk(past: Past) -> np.ndarray:
    return expit(-0.9 + 0.5 * past.l + 0.4 * past.y + (0.7 + 0.3 * past.x0) * past.a + past.shared)


def _sampled(share_treated: np.ndarray, last_outcome: np.ndarray) -> np.ndarray:
    return 0.3 + 0.45 * share_treated + 0.25 * last_outcome


_FEEDBACK = Process(covariate=_covariate, propensity=_propensity, outcome=_outcome)
_ATTRITION = Process(
    covariate=_covariate,
    propensity=_after_a_low_outcome,
    outcome=_carried_over,
    kind="repeated",
    stays=lambda past: expit(1.15 + 0.5 * past.y + 0.4 * past.a),
)
_SURVIVAL = Process(
    covariate=_severity,
    propensity=_propensity,
    outcome=lambda past: expit(-1.9 + 0.6 * past.l - 0.7 * past.a + 0.4 * past.x0),
    kind="survival",
    competing=lambda past: expit(-3.2 + 0.5 * past.x1),
    stays=lambda past: expit(2.9 - 0.5 * past.l),
)
_SURVEY = replace(
    _FEEDBACK,
    outcome=_risk,
    kind="binary",
    measured=lambda past: expit(2.8 - 0.5 * past.l),
    cluster_size=16,
    sampled=_sampled,
)
