"""One nuisance's regression problem, and the tasks that solve it. A task may run anywhere."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..data import Study
from .bart import FittedBART
from .draws import Source, predict_arms, predict_propensity, with_column
from .fitted import Part
from .given import Given
from .powers import correlation, groups, kish
from .protocol import Family, FitsSubsets, Fitted, KnowsRoles, uses

# PyMC's model context and compiler are not safe to share between threads.
_ONE_AT_A_TIME = threading.Lock()


class HeldOut(NamedTuple):
    """One fold's results at its own rows."""

    means: list[np.ndarray]  # π, or μ0 and μ1
    draws: np.ndarray | None  # Of π.
    problems: tuple[str, ...]


@dataclass(frozen=True)
class Regression:
    """The regression of the treatment, or of the outcome, on a study's covariates."""

    engine: Any
    is_outcome: bool
    propensity_column: str | None = None
    propensity: np.ndarray | None = None

    @property
    def threadsafe(self) -> bool:
        return getattr(self.engine, "threadsafe", False)

    def given_propensity(self, study: Study, propensity: np.ndarray) -> Self:
        """The outcome's regression with the mean propensity as a further covariate."""
        name = "propensity"
        while name in (*study.covariates.columns, study.treatment_name, study.outcome_name):
            name += "_"
        return replace(self, propensity_column=name, propensity=propensity)

    def inputs(self, study: Study) -> tuple[Any, pd.DataFrame, pd.Series, Family]:
        """The engine, X, y and the family."""
        if not self.is_outcome:
            y = pd.Series(study.treatment, name=study.treatment_name)
            return self.engine, study.covariates.copy(deep=False), y, "bernoulli"
        engine = self.engine
        if isinstance(engine, KnowsRoles):
            engine = engine.with_roles(
                treatment=study.treatment_name, propensity=self.propensity_column
            )
        X = with_column(self._covariates(study), study.treatment_name, study.treatment)
        return engine, X, pd.Series(study.outcome, name=study.outcome_name), study.family

    def design(self, study: Study, rows: Any = slice(None)) -> dict[str, np.ndarray]:
        """The `weights` and `clusters` of some rows, as far as the engine takes them."""
        design = {}
        if study.is_weighted and uses(self.engine, "weights"):
            design["weights"] = kish(study.weights[rows])
        if study.clusters is not None and uses(self.engine, "clusters"):
            design["clusters"] = independent_units(study)[rows]
        return design

    def unheeded(self, study: Study) -> list[str]:
        """What it costs if the engine cannot use the study's weights or clusters."""
        if isinstance(self.engine, Given):
            return []
        model = f"The {'outcome' if self.is_outcome else 'propensity'} model {self.engine!r}"
        found = []
        if study.is_weighted and not uses(self.engine, "weights"):
            cost = "the treatment, every method is biased"
            if self.is_outcome:
                cost = "the outcome, any plain posterior is biased and other methods less reliable"
            found.append(
                f"{model} cannot use the weights {study.weights_name!r}, so it describes the "
                f"sample and not the population. If the chance of being sampled depends on {cost}. "
                "Use an engine that takes weights, such as bi.BART."
            )
        # A point estimate claims no precision, and the folds keep it from its own clusters.
        bayesian = getattr(self.engine, "bayesian", True)
        if study.hidden_clusters is not None and bayesian and not uses(self.engine, "clusters"):
            found.append(
                f"{model} takes the rows within the clusters {study.cluster_name!r} as "
                "independent. The plain posterior may be too narrow, and a flexible model can "
                "memorise the clusters, which biases every method. bi.BART allows for them."
            )
        return found

    def predict(self, fitted: Fitted, study: Study, rows: Any = slice(None)) -> list[Source]:
        """π, or μ0 and μ1, at some of the study's rows."""
        X = self._covariates(study).iloc[rows].reset_index(drop=True)
        if self.is_outcome:
            return predict_arms(fitted, X, study.treatment_name)
        return [predict_propensity(fitted, X)]

    def part(self, fitted: Fitted, study: Study) -> Part:
        """A full-data result, ready to keep."""
        sources = [] if isinstance(fitted, FittedBART) else self.predict(fitted, study)
        values = tuple(source.whole() for source in sources)
        return Part(repr(self.engine), fitted, values, getattr(self.engine, "bayesian", True))

    def _covariates(self, study: Study) -> pd.DataFrame:
        if self.propensity is None:
            return study.covariates
        return with_column(study.covariates, self.propensity_column, self.propensity)


def independent_units(study: Study) -> np.ndarray:
    """Each row's unit: those of one unit are dependent given the covariates, and share a fold.

    Where a covariate names the cluster, a model must see every cluster in every fold. Only a row's
    copies then go with it, unless there are too few values for a repeat to mean a copy.
    """
    if study.hidden_clusters is not None:
        return study.hidden_clusters
    if study.clusters is not None:
        twins = groups(*(column.to_numpy() for _, column in study.covariates.items()))
        if all(correlation(twins, y, y.var()) > 0.999 for y in (study.treatment, study.outcome)):
            return twins
    return np.arange(len(study))


def fit_all_rows(study: Study, regression: Regression, options: dict[str, Any]) -> Fitted:
    """Fit on every row. `options` are the sampling arguments of the engine's `fit`."""
    engine, X, y, family = regression.inputs(study)
    with nullcontext() if regression.threadsafe else _ONE_AT_A_TIME:
        return engine.fit(X, y, family=family, **options, **regression.design(study))


def fit_folds(
    study: Study,
    regression: Regression,
    held_out: Sequence[np.ndarray],
    seeds: Sequence[int],
    options: dict[str, Any],
) -> list[HeldOut]:
    """For each mask of rows, fit one chain without those rows and predict at them."""
    engine, X, y, family = regression.inputs(study)
    options = options | {"family": family, "chains": 1, "cores": 1}

    def fit_one(held: np.ndarray, seed: int) -> Fitted:
        rows = X[~held].reset_index(drop=True), y[~held].reset_index(drop=True)
        return engine.fit(*rows, random_seed=seed, **options, **regression.design(study, ~held))

    with nullcontext() if regression.threadsafe else _ONE_AT_A_TIME:
        if isinstance(engine, FitsSubsets):
            training = [~held for held in held_out]
            options |= regression.design(study)
            fits = iter(engine.fit_subsets(X, y, training, random_seeds=seeds, **options))
        else:
            fits = map(fit_one, held_out, seeds)
        results = []
        for fitted, held in zip(fits, held_out, strict=True):
            sources = regression.predict(fitted, study, held)
            draws = None if regression.is_outcome else few_draws(sources[0], len(study))
            problems = tuple(getattr(fitted, "problems", ()))
            results.append(HeldOut([source.mean for source in sources], draws, problems))
        return results


def few_draws(source: Source, study_rows: int) -> np.ndarray:
    """Evenly spaced draws, shaped (draw, row): enough for the remaining bias, at little memory."""
    return source.few(50 if study_rows <= 100_000 else 10).whole()[0]
