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
from .protocol import Family, FitsSubsets, Fitted, KnowsRoles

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


def fit_all_rows(study: Study, regression: Regression, options: dict[str, Any]) -> Fitted:
    """Fit on every row. `options` are the sampling arguments of the engine's `fit`."""
    engine, X, y, family = regression.inputs(study)
    with nullcontext() if regression.threadsafe else _ONE_AT_A_TIME:
        return engine.fit(X, y, family=family, **options)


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
        return engine.fit(*rows, random_seed=seed, **options)

    with nullcontext() if regression.threadsafe else _ONE_AT_A_TIME:
        if isinstance(engine, FitsSubsets):
            training = [~held for held in held_out]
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
