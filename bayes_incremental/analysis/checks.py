"""The checks on a fit, and what it says of itself."""

from collections.abc import Callable
from typing import Literal, overload

import pandas as pd
from numpy.typing import ArrayLike

from ..assessment import diagnostics, predictive, shifted_world
from ..assessment.diagnostics import Diagnostics
from ..assessment.inspection import InspectedBART
from ..assessment.predictive import Replicates
from ..assessment.sensitivity import Sensitivity
from ..assessment.shifted_world import ShiftedWorld
from ..assessment.yardsticks import Benchmarks
from ..designs.point import PointFit
from ..engines.fitted_bart import FittedBART
from ..engines.protocol import Predictor
from ..errors import DataError
from ..estimands import CIE, ESTIMANDS
from ..presentation import display
from ..presentation.axes import Ax, Drawn
from ..presentation.description import Description, fit_sentence
from ..query import arguments, rows
from ..query.arguments import Deltas
from ..query.functions import Function
from ..query.policy import Policy
from .benefit import BenefitQueries


class Analysis(BenefitQueries):
    """Every question that can be put to a fit. `Fit` adds the writing of files."""

    def diagnose(self, delta: Deltas | None = None) -> Diagnostics:
        """Check the fit. Each finding says what, if anything, to do.

        Over time, the last horizon is checked.

        Parameters
        ----------
        delta
            The δ and policies to check it at. The default is `description.deltas`.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> fit.diagnose(2).summary()["check"].tolist()[:3]
        ['convergence', 'overlap', 'propensity model']
        """
        shifts = self._question(CIE, self._design.usual_deltas if delta is None else delta).shifts
        return diagnostics.diagnose(self._fitted(), self.random_seed, shifts)

    @overload
    def posterior_predictive(self, delta: None = None) -> Replicates: ...

    @overload
    def posterior_predictive(self, delta: float | Policy) -> ShiftedWorld: ...

    def posterior_predictive(
        self, delta: float | Policy | None = None
    ) -> Replicates | ShiftedWorld:
        """Simulate the rows again: as they were, to check the models, or with odds times δ.

        On the result of `Model.prior_predictive`, it simulates from the priors.

        Parameters
        ----------
        delta
            One δ or `Policy`, or None for the rows as they were.

        Returns
        -------
        Replicates or ShiftedWorld
            The first without δ, and the second with it.

        Examples
        --------
        >>> checks = fit.posterior_predictive().summary()
        >>> fit.posterior_predictive(2).delta
        2.0
        """
        design = self._at_one_time(
            "Predictive simulation does not apply over time, because the covariates' own course is "
            "not modelled. fit.diagnose() checks each model's predictions."
        )
        if delta is None:
            return predictive.replicate(design, self.random_seed)
        (shift,) = self._question(CIE, arguments.checked_one(delta, "delta")).shifts
        return shifted_world.simulate(design, self.random_seed, shift)

    def sensitivity(
        self,
        delta: Deltas,
        reference: float | Policy | None = None,
        *,
        estimand: Literal["cice", "cide", "cie"] = "cice",
        gamma: ArrayLike | None = None,
        where: Function | None = None,
        benchmarks: Benchmarks | None = None,
    ) -> Sensitivity:
        """How an average effect would change under unmeasured confounding.

        γ is by how much treated units' outcomes would have exceeded those of controls with the same
        covariates, had both had the same treatment. For an effect by V at one γ, pass `confounding`
        to the query.

        Parameters
        ----------
        delta
            One odds multiplier or `Policy`, or several.
        reference
            What a "cice" is against. The default is 1.
        estimand
            "cice", "cide" or "cie".
        gamma
            A grid of γ, in the outcome's units. The default is chosen from the tipping points.
        where
            As in `cie`.
        benchmarks
            Covariates, or groups of them, as a yardstick: for each, two short BART fits give the γ
            that leaving it out would have caused.

        Returns
        -------
        Sensitivity

        References
        ----------
        Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, for the bound in partial R².

        Examples
        --------
        >>> fit.sensitivity(2, gamma=[0, 1]).summary()["gamma"].unique().tolist()
        [0.0, 1.0]
        """
        self._fitted()
        design = self._at_one_time(
            "This sensitivity analysis does not apply over time: γ describes one treatment at one "
            "time. For the first period alone, use bi.Model on its rows."
        )
        movable = (e for e in ESTIMANDS.values() if not (e.is_variance or e.of_treatment))
        asked = arguments.checked_estimand(estimand, movable)
        question = self._question(asked, delta, reference, where=where)
        return Sensitivity(design, self.random_seed, question, gamma, benchmarks)

    def plot_propensity(self, by: str | None = None, *, ax: Ax = None) -> Drawn:
        """Draw the cross-fitted propensity in each arm. Over time each unit and period counts.

        Parameters
        ----------
        by
            A covariate to draw it against. Over time, it may also be the time.
        ax
            Matplotlib axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> fit.plot_propensity("age").get_xlabel()
        'age'
        """
        from ..presentation import plots

        propensity = self._fitted().predictions[0].held_out
        return plots.plot_propensity(self._design.observations, propensity, by, ax=ax)

    def nuisances(self) -> pd.DataFrame:
        """The cross-fitted `propensity`, `mu0` and `mu1`, with the `fold`, for each row and repeat.

        `row` is the position in the data that the model was given. With missing outcomes, `seen0`
        and `seen1` are the chances of being seen if untreated and if treated.

        Over time each `unit` and `period` has a row. μ is the mean outcome at the last horizon
        under current practice, and `seen` is the chance of not being lost in that period.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> list(fit.nuisances())
        ['repeat', 'row', 'fold', 'propensity', 'mu0', 'mu1']
        """
        return rows.nuisance_table(self._fitted())

    def influence(
        self, estimand: str, delta: Deltas, reference: float | Policy | None = None
    ) -> pd.DataFrame:
        """Each row's cross-fitted `plug_in` and `influence` value at each δ, averaged over repeats.

        Over time each `unit` has one value for each `horizon`, and `row` is its first.

        Parameters
        ----------
        estimand
            "cie", "cice", "cide" or "treated_share".
        delta
            One odds multiplier or `Policy`, or several.
        reference
            What a "cice" is against. The default is 1.

        Returns
        -------
        pandas.DataFrame

        References
        ----------
        McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

        Examples
        --------
        >>> values = fit.influence("cie", 1)["influence"]
        >>> print(values.mean().round(2), data["wt82_71"].mean().round(2))
        2.64 2.64
        """
        by_row = (e for e in ESTIMANDS.values() if not e.is_variance)
        question = self._question(arguments.checked_estimand(estimand, by_row), delta, reference)
        return rows.influence_table(self._fitted(), question)

    @property
    def propensity_fit(self) -> Predictor | None:
        """The propensity engine's own result on all rows, or None if there is none to hand."""
        return self._predictor("propensity")

    @property
    def outcome_fit(self) -> Predictor | None:
        """The outcome engine's own result on all rows, or None if there is none to hand."""
        return self._predictor("outcome")

    @property
    def dropout_fit(self) -> Predictor | None:
        """The dropout engine's own result on all rows, or None if there is none to hand."""
        return self._predictor("dropout")

    @property
    def covariates(self) -> list[str]:
        """The names that `by` can take."""
        return list(self._design.study.covariates.columns)

    @property
    def data(self) -> pd.DataFrame:
        """The outcome, the treatment and the covariates as they were analysed, by row position.

        The treatment is 0 or 1, and so is a binary outcome.
        """
        study = self._design.observations
        roles = {study.outcome_name: study.outcome, study.treatment_name: study.treatment}
        columns = pd.DataFrame(roles), study.encoder.decode(study.covariates)
        return (
            pd.concat(columns, axis=1).set_axis(pd.Index(study.positions, name="row")).sort_index()
        )

    @property
    def description(self) -> Description:
        """The names, levels, engines and doubts of this fit, for a write-up."""
        return Description.of(self._design, self._settings)

    def __repr__(self) -> str:
        return self._shown_as(display.facts_text)

    def _repr_html_(self) -> str:
        return self._shown_as(display.facts_html)

    def _shown_as(self, form: Callable[..., str]) -> str:
        design = self._design
        return form(fit_sentence(design), self.description.facts, *design.problems, *design.doubts)

    def _predictor(self, role: str) -> Predictor | None:
        design = self._design
        fitted = design.regressions[role].predictor if role in design.regressions else None
        if isinstance(design, PointFit) and type(fitted) is FittedBART and not design.is_prior:
            return InspectedBART.of(fitted, design, role)
        return fitted

    def _at_one_time(self, refusal: str) -> PointFit:
        if not isinstance(design := self._design, PointFit):
            raise DataError(refusal)
        return design
