"""A fitted model, to which questions are put."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import pandas as pd

from .effect import Effect
from .errors import DataError, warn
from .nuisance.fitted import Nuisances
from .nuisance.training import Settings
from .query import effects, heterogeneity, rows
from .query.question import (
    Answer,
    Question,
    checked_deltas,
    checked_methods,
    checked_number,
    checked_reference,
)
from .query.working_model import Nonlinear
from .reporting import diagnostics, display, predictive
from .reporting.diagnostics import Diagnostics
from .reporting.predictive import Replicates, ShiftedWorld
from .reporting.sensitivity import Sensitivity

type Deltas = float | Sequence[float] | np.ndarray
type By = str | Sequence[str] | None


class Options(TypedDict, total=False):
    """The further arguments of a query. `Fit.cie` describes them."""

    working_model: str | Nonlinear | None
    weight_function: Callable[[pd.DataFrame], Any] | None
    second_stage: Any
    subtract_bias: bool
    confounding: float
    methods: str | Sequence[str] | None


class Fit:
    """Posterior draws and cross-fitted values of both nuisances. No query fits them again.

    Made by `Model.fit`, `Model.prior_predictive` and `load`.

    Examples
    --------
    >>> import bayes_incremental as bi
    >>> data = bi.simulate.paper(300, random_seed=1).data
    >>> model = bi.Model(data, outcome="y", treatment="a", covariates=["x"])
    >>> fit = model.fit(draws=50, tune=100, random_seed=1, progressbar=False)
    >>> fit.cie([0.5, 2], by="x", at={"x": [-1, 1]}).summary().shape
    (12, 11)
    """

    def __init__(self, nuisances: Nuisances, settings: Settings) -> None:
        self._nuisances = nuisances
        self._settings = settings

    def cie(
        self, delta: Deltas, by: By = None, at: Any = None, **options: Unpack[Options]
    ) -> Effect:
        """The mean outcome if everyone's odds of treatment were multiplied by δ.

        Parameters
        ----------
        delta
            One odds multiplier, or several.
        by
            The covariates V that the effect is conditional on. Without them, the average.
        at
            Where to report it: a frame's rows, or every combination of a dict's values. The default
            is a grid over the data.
        working_model
            A formula in V or a `Nonlinear` model, for the Projection-Learner. Without one, the
            I-DR-Learner.
        weight_function
            For a projection: takes a frame of V, and gives each row's weight in the fit.
        second_stage
            For the I-DR-Learner: any engine or scikit-learn regressor, which gives no interval, or
            "spline". The default is splines and group means, or BART where V is all of three or
            more covariates.
        subtract_bias
            Take the estimated remaining bias out of the doubly robust result.
        confounding
            γ: by how much treated units' outcomes would have exceeded those of controls with the
            same covariates, had both had the same treatment.
        methods
            Compute only these of "posterior", "corrected_posterior" and "doubly_robust".
        """
        return self._effect("cie", delta, None, by, at, **options)

    def cice(
        self,
        delta: Deltas,
        reference: float = 1.0,
        by: By = None,
        at: Any = None,
        **options: Unpack[Options],
    ) -> Effect:
        """The mean outcome at δ less that at `reference`. Other arguments are those of `cie`."""
        return self._effect("cice", delta, checked_reference("cice", reference), by, at, **options)

    def cide(
        self, delta: Deltas, by: By = None, at: Any = None, **options: Unpack[Options]
    ) -> Effect:
        """The slope of the mean outcome in δ. The arguments are those of `cie`."""
        return self._effect("cide", delta, None, by, at, **options)

    def treated_share(
        self, delta: Deltas, by: By = None, at: Any = None, **options: Unpack[Options]
    ) -> Effect:
        """The share of units that would be treated at δ. The arguments are those of `cie`."""
        return self._effect("treated_share", delta, None, by, at, **options)

    def vcide(
        self,
        delta: Deltas,
        by: By = None,
        *,
        interval: Literal["conservative", "delta"] = "conservative",
        confounding: float = 0.0,
        methods: str | Sequence[str] | None = None,
    ) -> Effect:
        """The variance of the CIDE over `by`, or over all covariates: how much the effect varies.

        `interval` chooses the doubly robust standard error. The delta method's is narrower, but
        fails where the V-CIDE is near zero. Negative estimates are reported as they are, and the
        conservative interval then measures its upper end from zero.
        """
        question = self._question("vcide", delta, None, by, methods, confounding)
        answer = heterogeneity.answer(self._nuisances, self.random_seed, question, interval)
        return _cautioned(answer)

    def diagnose(self, delta: Deltas = (0.2, 0.5, 2, 5)) -> Diagnostics:
        """Check the fit at these δ. Each finding says what, if anything, to do."""
        return diagnostics.diagnose(self._fitted(), self.random_seed, checked_deltas(delta))

    def posterior_predictive(self, delta: float | None = None) -> Replicates | ShiftedWorld:
        """Simulate the rows again: as they were, to check the models, or with odds times δ."""
        if delta is None:
            return predictive.replicate(self._fitted(), self.random_seed)
        (checked,) = checked_deltas(checked_number(delta, "delta"))
        return predictive.shift(self._fitted(), self.random_seed, checked)

    def sensitivity(
        self,
        delta: Deltas,
        reference: float | None = None,
        *,
        estimand: Literal["cice", "cide", "cie"] = "cice",
        gamma: Sequence[float] | np.ndarray | None = None,
    ) -> Sensitivity:
        """How an average effect would change under unmeasured confounding.

        γ is by how much treated units' outcomes would have exceeded those of controls with the same
        covariates, had both had the same treatment. `gamma` is a grid of it, in the outcome's
        units. For an effect by V at one γ, pass `confounding` to the query.
        """
        self._fitted()
        checked = checked_reference(estimand, reference, ("cice", "cide", "cie"))
        question = self._question(estimand, delta, checked, None, None, 0.0)
        return Sensitivity(self._nuisances, self.random_seed, question, gamma)

    def plot_propensity(self, by: str | None = None, *, ax: Any = None) -> Any:
        """Draw the cross-fitted propensity in each arm, against a covariate if one is named."""
        from .reporting import plots

        return plots.plot_propensity(self._fitted(), by, ax=ax)

    def report(
        self,
        path: str | Path,
        *,
        delta: Deltas | None = None,
        by: By = None,
        title: str | None = None,
    ) -> Path:
        """Write the whole analysis as one self-contained HTML file."""
        from .reporting.report import write_report

        self._fitted()
        return write_report(self, path, delta=delta, by=by, title=title)

    def save(self, path: str | Path) -> Path:
        """Write the fit to one netCDF file, for `load`. The file holds your data, row by row."""
        from .storage import write

        return write(self._fitted(), self._settings, Path(path))

    def nuisances(self) -> pd.DataFrame:
        """The cross-fitted `propensity`, `mu0` and `mu1`, with the `fold`, for each row and repeat.

        `row` is the position in the data that the model was given.
        """
        return rows.nuisance_table(self._fitted())

    def influence(
        self, estimand: str, delta: Deltas, reference: float | None = None
    ) -> pd.DataFrame:
        """Each row's cross-fitted `plug_in` and `influence` value at each δ, averaged over repeats.

        `estimand` is "cie", "cice", "cide" or "treated_share".
        """
        return rows.influence_table(self._fitted(), estimand, delta, reference)

    @property
    def propensity_fit(self) -> Any:
        """The propensity engine's own result on all rows, or None if there is none to hand."""
        return self._nuisances.propensity.fitted

    @property
    def outcome_fit(self) -> Any:
        """The outcome engine's own result on all rows, or None if there is none to hand."""
        return self._nuisances.outcome.fitted

    @property
    def covariates(self) -> list[str]:
        return list(self._nuisances.study.covariates.columns)

    @property
    def random_seed(self) -> int:
        """The seed that gives this fit again, also if none was passed."""
        return self._settings.random_seed

    def __repr__(self) -> str:
        return display.fit_text(self._nuisances, self._settings)

    def _repr_html_(self) -> str:
        return display.fit_html(self._nuisances, self._settings)

    def _fitted(self) -> Nuisances:
        """The nuisances, for a use that draws from the prior cannot serve."""
        if not self._nuisances.cross_fitted:
            raise DataError("These are draws from the prior. This needs a fit: use model.fit().")
        return self._nuisances

    def _effect(
        self,
        estimand: str,
        delta: Deltas,
        reference: float | None,
        by: By,
        at: Any,
        *,
        working_model: str | Nonlinear | None = None,
        weight_function: Callable[[pd.DataFrame], Any] | None = None,
        second_stage: Any = None,
        subtract_bias: bool = False,
        confounding: float = 0.0,
        methods: str | Sequence[str] | None = None,
    ) -> Effect:
        question = self._question(
            estimand, delta, reference, by, methods, confounding, subtract_bias
        )
        stage = effects.Stage(at, working_model, weight_function, second_stage)
        return _cautioned(effects.answer(self._nuisances, self.random_seed, question, stage))

    def _question(
        self,
        estimand: str,
        delta: Deltas,
        reference: float | None,
        by: By,
        methods: Any,
        confounding: float,
        subtract_bias: bool = False,
    ) -> Question:
        return Question(
            estimand,
            checked_deltas(delta),
            self._nuisances.study.check_by(by),
            checked_methods(methods, self._nuisances),
            reference,
            checked_number(confounding, "confounding"),
            subtract_bias,
        )


def _cautioned(answer: Answer) -> Effect:
    for caution in answer.cautions:
        warn(caution)
    return Effect(answer)


def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run, because it holds none."""
    from .storage import read

    nuisances, settings = read(Path(path))
    for sentence in nuisances.unheeded:
        warn(sentence)
    return Fit(nuisances, settings)
