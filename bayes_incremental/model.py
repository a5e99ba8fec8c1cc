"""The data and the two nuisance models, before fitting."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import seeds
from .data import prepare
from .data.limits import check_memory
from .errors import require_count, warn
from .fit import Fit
from .nuisance import training
from .nuisance.bart import BART
from .nuisance.engines import as_engine
from .nuisance.regression import Regression
from .nuisance.training import Settings
from .parallel import Workers, available_cores, serial_blas
from .progress import progress_bar
from .reporting import display


class Model:
    """An observational study with a binary treatment. The data are checked here, and copied.

    Parameters
    ----------
    data
        A pandas or polars frame, or the path of a file.
    outcome, treatment, covariates
        Column names. The covariates must include every common cause of the other two.
    propensity_model, outcome_model
        An engine, a scikit-learn estimator or `Given` values. The default is `BART()`.
    treated, event
        The treated level, and the level of a binary outcome that counts as 1, where it is not
        obvious.
    cluster, weights
        Names of columns that hold clusters and survey weights.
    dropna
        Drop the rows that lack the outcome or the treatment, and say how many.

    Examples
    --------
    >>> import bayes_incremental as bi
    >>> data = bi.load_data("nhefs")
    >>> model = bi.Model(data, outcome="wt82_71", treatment="qsmk", covariates=["age", "wt71"])
    >>> model.covariates
    ['age', 'wt71']
    """

    def __init__(
        self,
        data: Any,
        outcome: str,
        treatment: str,
        covariates: Sequence[str],
        *,
        propensity_model: Any = None,
        outcome_model: Any = None,
        treated: Any = None,
        event: Any = None,
        cluster: str | None = None,
        weights: str | None = None,
        dropna: bool = False,
    ) -> None:
        self._study = prepare(
            data,
            outcome=outcome,
            treatment=treatment,
            covariates=covariates,
            treated=treated,
            event=event,
            cluster=cluster,
            weights=weights,
            dropna=dropna,
        )
        self._propensity = self._regression(propensity_model, is_outcome=False)
        self._outcome = self._regression(outcome_model, is_outcome=True)

    @property
    def covariates(self) -> list[str]:
        return list(self._study.covariates.columns)

    def fit(
        self,
        draws: int = 250,
        *,
        tune: int = 1000,
        chains: int = 4,
        folds: int = 5,
        repeats: int = 1,
        cores: int | None = None,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
        executor: Any = None,
    ) -> Fit:
        """Fit both nuisances on all rows, and again without each fold.

        Parameters
        ----------
        draws, tune, chains
            Draws to keep and steps to discard, in each chain. A fold runs one chain of half
            that length, though no shorter than 100 draws after 500 steps unless these are.
        folds, repeats
            For cross-fitting. Repeats average the influence values over that many random splits.
        cores
            Threads for fitting and for queries. The default is every core. No number depends on it.
        random_seed
        progressbar
        executor
            A `concurrent.futures.Executor` or a Dask client, to run the chains and folds.
        """
        cores = available_cores() if cores is None else cores
        counts = {"draws": draws, "chains": chains, "repeats": repeats, "cores": cores}
        for name, value in counts.items():
            require_count(name, value)
        require_count("tune", tune, least=0)
        require_count("folds", folds, least=2)
        settings = Settings(
            int(draws), int(tune), int(chains), int(folds), int(repeats), seeds.resolve(random_seed)
        )
        regressions = self._propensity, self._outcome
        self._study.check_folds(folds)
        check_memory(
            training.memory_needed(self._study, regressions, settings, cores),
            "This fit",
            "Use fewer draws, trees or cores, or a sample of the rows.",
        )
        with (
            progress_bar("Fitting", settings.fits, progressbar) as show,
            Workers(cores, executor, show) as workers,
            serial_blas(),
        ):
            nuisances = training.train(self._study, *regressions, settings, workers, cores)
            _ = nuisances.draws  # Done now, so that the first query is as quick as the rest.
            doubts = nuisances.doubts
        for problem in (*nuisances.problems, *doubts):
            warn(problem)
        return Fit(nuisances, settings)

    def prior_predictive(
        self, draws: int = 500, *, random_seed: int | np.random.Generator | None = None
    ) -> Fit:
        """What the priors imply about the effects. Query it like a fit: its one method is "prior".

        BART's and Bambi's default priors take their centre and scale from the data.
        """
        require_count("draws", draws)
        settings = Settings(int(draws), 0, 1, 0, 0, seeds.resolve(random_seed))
        regressions = self._propensity, self._outcome
        return Fit(training.draw_prior(self._study, *regressions, settings), settings)

    def __repr__(self) -> str:
        return display.model_text(self._study, self._propensity.engine, self._outcome.engine)

    def _regression(self, model: Any, *, is_outcome: bool) -> Regression:
        argument = "outcome_model" if is_outcome else "propensity_model"
        regression = Regression(BART() if model is None else as_engine(model, argument), is_outcome)
        training.check(self._study, regression)
        return regression
