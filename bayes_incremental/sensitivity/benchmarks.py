"""Benchmarks for confounding from the observed covariates, and the robustness value."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..data import Study
from ..data.frames import Names, as_names
from ..designs.fitted_design import FittedDesign
from ..designs.longitudinal.panel_fit import PanelFit
from ..designs.point import PointFit
from ..designs.treatments import Nuisance
from ..effects import terms
from ..effects.queries import Queries, Query
from ..effects.question import Question
from ..errors import DataError
from ..imputation.pooling import pool
from ..inference import doubly_robust
from ..inference.learners.sample import Sample
from ..interventions.estimands import Estimand
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..nuisance.draws import predict, with_column
from . import over_time
from .short_models import ENGINE, fitted, posterior_mean

type Benchmarks = str | Iterable[Names] | Mapping[str, Names]

_JOIN = " + "  # Between the covariates in the name of a group.


def checked_groups(
    design: FittedDesign, benchmarks: Benchmarks | None
) -> dict[str, tuple[str, ...]]:
    """The covariates that are left out together, by the name to show."""
    if benchmarks is None:
        return {}
    study, own_names = design.observations, dict[str, str]()
    if (timing := design.study.timing) is not None:  # A first value stands for its covariate.
        own_names = {first: name for name, first in timing.first_names.items()}
        study = replace(study, covariates=study.covariates.drop(columns=timing.name))

    def checked(names: Names) -> tuple[str, ...]:
        own = (own_names.get(name, name) for name in as_names(names, "benchmarks"))
        return study.check_by([*dict.fromkeys(own)], "benchmarks")

    if isinstance(benchmarks, Mapping):
        groups = {str(name): checked(own) for name, own in benchmarks.items()}
    else:
        items = [benchmarks] if isinstance(benchmarks, str) else benchmarks
        groups = {_JOIN.join(names): names for names in map(checked, items)}
    if not all(groups.values()):
        raise DataError("benchmarks has an empty group. Name at least one covariate in each.")
    return groups


def group_label(name: str, label: Callable[[str], str]) -> str:
    """The name of one of the `checked_groups`, with each covariate under its label."""
    return _JOIN.join(map(label, name.split(_JOIN)))


def gammas(
    design: FittedDesign, seed: int, question: Question, left_out: Sequence[str]
) -> np.ndarray:
    """At each δ, the confounding that leaving some covariates out would have caused.

    The short outcome model, without those covariates, is fitted to the full model's cross-fitted
    means. Given the other covariates, these have the same mean as the outcome but none of its
    noise, and any engine or saved fit has them. Each model's effect is then corrected by its
    residuals, for whatever the full model missed.
    """
    if isinstance(design, PanelFit):
        return over_time.gammas(design, seed, question, left_out)
    assert isinstance(design, PointFit)
    study, full = design.study, design.held_out()
    short, weights = _without(design, seed, left_out), question.subgroups.applied(study).weights

    def per_treated(own: Nuisance, shift: Shift) -> float:
        """A model's mean effect under the short weights, corrected by its own errors."""
        share = question.estimand.in_share
        moved, own_moved = (weights @ _net(share, at, shift, question) for at in (short, own))
        if not (moved and own_moved):
            return np.nan
        effect = weights @ _net(question.estimand, short.with_means(own.means), shift, question)
        alpha = _riesz(own, study.treatment, shift, question)
        errors = weights * design.censoring_weights * alpha * _residuals(study, own)
        return effect / moved + errors.sum() / own_moved

    return np.array(
        [per_treated(short, shift) - per_treated(full, shift) for shift in question.shifts]
    )


def _without(design: PointFit, seed: int, left_out: Sequence[str]) -> Nuisance:
    """The short models' posterior means."""
    study, treatment, arm = design.study, design.treatment, design.study.treatment_name
    X = study.covariates.drop(columns=list(left_out))
    X = X if X.shape[1] else with_column(X, left_out[0], 0.0)

    inputs, target = treatment.inputs(X), treatment.regression(ENGINE).target.to_numpy()
    stacked = study if treatment.stack is None else treatment.stack.study
    raw = posterior_mean(stacked, inputs, target, ~np.isnan(target), seed, "bernoulli")
    law = treatment.matched(raw)

    X = with_column(X, study.unused_name("propensity"), law.expected(raw))
    X, target = (
        with_column(X, arm, study.treatment),
        design.held_out().outcome_mean(study.treatment),
    )
    engine = ENGINE.with_roles(treatment=arm, propensity=None)
    trees = fitted(study, X, target, slice(None), seed, "gaussian", engine)
    return law.nuisance(
        raw, [one.mean for one in predict(trees, X, arm, design.cores, study.levels)]
    )


def robustness(queries: Queries, threshold: float, prob: float) -> pd.DataFrame:
    """At each δ, the partial R² that would take the estimate, and its interval, to a threshold.

    The bias is at most σν · R² / √(1 − R²), with σ² the outcome's residual variance and ν² the mean
    square of the Riesz representer α, which weights those residuals in the estimate.
    """
    if isinstance(queries.design, PanelFit):
        raise DataError(
            "The robustness value is defined for one treatment at one time. Over time, use "
            "tipping_points(), and judge them by benchmarks()."
        )
    by_shift = zip(*(_moments(query, threshold) for query in queries.each), strict=True)
    return pd.DataFrame([_tipping(own, prob) for own in by_shift], columns=["rv", "rv_interval"])


def _moments(query: Query, threshold: float) -> Iterator[tuple[Sample, np.ndarray]]:
    """At each δ, the influence values of the gap to the threshold, of σ² and of ν²."""
    (design, _, question), study = query, query.study
    assert isinstance(design, PointFit)
    sample = Sample.whole(study.sampling)
    repeats = [design.held_out(repeat) for repeat in range(len(design.folds))]
    squares = np.mean([_residuals(study, own) ** 2 for own in repeats], axis=0)
    censoring = design.censoring_weights
    weights = study.weights * censoring  # All are 0 in a subgroup that has lost every outcome.
    variance = np.average(squares, weights=weights) if weights.any() else np.nan
    noise = variance + censoring * (squares - variance)

    influence = terms.influence(design, question.target(sample))
    for shift, values in zip(question.shifts, influence, strict=True):
        size = np.mean([_riesz_moment(study, own, shift, question) for own in repeats], axis=0)
        yield sample, np.array([values - threshold, sample.take(noise), sample.take(size)])


def _tipping(each: Sequence[tuple[Sample, np.ndarray]], prob: float) -> tuple[float, float]:
    """From each imputation's `_moments` at one δ."""
    gap, variance, size = pool([np.average(rows, 1, sample.weights) for sample, rows in each])
    if not variance * size > 0:
        return np.nan, np.nan
    product = np.sqrt(variance * size)

    def lower_bound(rows: np.ndarray, strength: float) -> np.ndarray:
        bias = (size * rows[1] + variance * rows[2]) / (2 * product)
        return (np.sign(gap) * rows[0] - strength * bias)[None]

    def clearance(strength: float) -> float:
        end = pool([doubly_robust.average(own, lower_bound(rows, strength)) for own, rows in each])
        return (end.estimate - special.stdtrit(end.df, (1 + prob) / 2) * end.std_error).item()

    most = abs(gap) / product
    least = optimize.brentq(clearance, 0, most) if clearance(0) > 0 > clearance(most) else 0
    estimate, interval = (2 * s / (s + np.sqrt(s**2 + 4)) for s in (most, least))
    return estimate, interval


def _riesz_moment(study: Study, nuisance: Nuisance, shift: Shift, question: Question) -> np.ndarray:
    """Values whose mean is ν², with an error of second order: 2 m(α) − α².

    m(α) needs α at every dose, so a dose that is in bins gets the plain α².
    """
    squares = _riesz(nuisance, study.treatment, shift, question) ** 2
    if study.dose is not None and not study.dose.is_exact:
        return squares
    levels = [_riesz(nuisance, np.full(len(study), a), shift, question) for a in study.levels]
    return 2 * _net(question.estimand, nuisance.with_means(levels), shift, question) - squares


def _riesz(
    nuisance: Nuisance, treatment: np.ndarray, shift: Shift, question: Question
) -> np.ndarray:
    """α, the influence value's slope in the outcome, less its value at the reference."""
    flat, base = nuisance.with_means(np.zeros_like(nuisance.means)), baseline(question)

    def alpha(at: Shift) -> np.ndarray:
        delta = at.at(np.arange(len(treatment)))
        return flat.influence(question.estimand, treatment, np.ones(len(treatment)), delta)

    return alpha(shift) if base is None else alpha(shift) - alpha(base)


def _residuals(study: Study, nuisance: Nuisance) -> np.ndarray:
    return np.nan_to_num(study.outcome - nuisance.outcome_mean(study.treatment))


def baseline(question: Question) -> Shift | None:
    """The shift at which confounding cannot move the effect: any reference or, for a level, 1."""
    return CURRENT_PRACTICE if question.estimand.is_level else question.reference


def _net(estimand: Estimand, at: Nuisance, shift: Shift, question: Question) -> np.ndarray:
    """The plug-in values at a shift, less those at the `baseline`."""
    rows, base = np.arange(len(at.means[0])), baseline(question)
    values = at.plug_in(estimand, shift.at(rows))
    return values if base is None else values - at.plug_in(estimand, base.at(rows))
