"""The questions that can be put to a fit."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypedDict, Unpack, overload

import pandas as pd
from numpy.typing import ArrayLike

from .assessment import diagnostics, predictive
from .assessment.diagnostics import Diagnostics
from .assessment.predictive import Replicates, ShiftedWorld
from .assessment.sensitivity import Sensitivity
from .data.frames import Names
from .data.panels.times import Horizons
from .designs.base import FittedDesign
from .designs.point import PointFit
from .effect import Effect
from .engines.adapt import Regressor
from .engines.protocol import Predictor
from .errors import DataError, warn
from .estimands import CICE, CIDE, CIE, ESTIMANDS, TREATED_SHARE, VCIDE, Estimand
from .nuisance.trainer import Settings
from .presentation import display
from .presentation.axes import Ax, Drawn
from .presentation.description import Description, fit_sentence
from .query import arguments, effects, heterogeneity, rows
from .query import horizons as over_time
from .query.arguments import Deltas, Methods
from .query.points import Points
from .query.policy import Policy
from .query.question import Answer, Question
from .query.working_model import Nonlinear

type By = Names | None


class Options(TypedDict, total=False):
    """The further arguments of a query. `Fit.cie` describes them."""

    working_model: str | Nonlinear | None
    weight_function: Callable[[pd.DataFrame], ArrayLike] | None
    second_stage: Regressor | str | None
    subtract_bias: bool
    confounding: float
    methods: Methods
    horizons: Horizons | None


class Analysis:
    """Every question that can be put to a fit. `Fit` adds the writing of files."""

    def __init__(self, design: FittedDesign, settings: Settings) -> None:
        self._design = design
        self._settings = settings

    def cie(
        self, delta: Deltas, by: By = None, at: Points | None = None, **options: Unpack[Options]
    ) -> Effect:
        """The mean outcome if everyone's odds of treatment were multiplied by δ.

        Parameters
        ----------
        delta
            One odds multiplier, or several. A `Policy` is one that differs between units.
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
        horizons
            Over time, answer for only these of the horizons that were fitted.
        """
        return self._effect(CIE, delta, None, by, at, **options)

    def cice(
        self,
        delta: Deltas,
        reference: float | Policy = 1.0,
        by: By = None,
        at: Points | None = None,
        **options: Unpack[Options],
    ) -> Effect:
        """The mean outcome at δ less that at `reference`. Other arguments are those of `cie`."""
        return self._effect(CICE, delta, reference, by, at, **options)

    def cide(
        self, delta: Deltas, by: By = None, at: Points | None = None, **options: Unpack[Options]
    ) -> Effect:
        """The slope of the mean outcome in δ. The arguments are those of `cie`."""
        return self._effect(CIDE, delta, None, by, at, **options)

    def treated_share(
        self, delta: Deltas, by: By = None, at: Points | None = None, **options: Unpack[Options]
    ) -> Effect:
        """The share of units that would be treated at δ. The arguments are those of `cie`.

        Over time it is the mean of each unit's share of periods, up to the horizon or its event.
        """
        return self._effect(TREATED_SHARE, delta, None, by, at, **options)

    def vcide(
        self,
        delta: Deltas,
        by: By = None,
        *,
        interval: Literal["conservative", "delta"] = "conservative",
        confounding: float = 0.0,
        methods: Methods = None,
        horizons: Horizons | None = None,
    ) -> Effect:
        """The variance of the CIDE over `by`, or over all covariates: how much the effect varies.

        `interval` chooses the doubly robust standard error. The delta method's is narrower, but
        fails where the V-CIDE is near zero. Negative estimates are reported as they are, and the
        conservative interval then measures its upper end from zero.
        """
        question = self._question(VCIDE, delta, by=by, methods=methods, confounding=confounding)
        return self._answered(question, horizons, partial(heterogeneity.answer, interval=interval))

    def diagnose(self, delta: Deltas | None = None) -> Diagnostics:
        """Check the fit at these δ. Each finding says what, if anything, to do.

        The default is `description.deltas`. Over time, the last horizon is checked.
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
        """Simulate the rows again: as they were, to check the models, or with odds times δ."""
        design = self._at_one_time(
            "Predictive simulation does not apply over time, because the covariates' own course is "
            "not modelled. fit.diagnose() checks each model's predictions."
        )
        if delta is None:
            return predictive.replicate(design, self.random_seed)
        (shift,) = self._question(CIE, arguments.checked_one(delta, "delta")).shifts
        return predictive.simulate(design, self.random_seed, shift)

    def sensitivity(
        self,
        delta: Deltas,
        reference: float | Policy | None = None,
        *,
        estimand: Literal["cice", "cide", "cie"] = "cice",
        gamma: ArrayLike | None = None,
    ) -> Sensitivity:
        """How an average effect would change under unmeasured confounding.

        γ is by how much treated units' outcomes would have exceeded those of controls with the same
        covariates, had both had the same treatment. `gamma` is a grid of it, in the outcome's
        units. For an effect by V at one γ, pass `confounding` to the query.
        """
        design = self._at_one_time(
            "This sensitivity analysis does not apply over time: γ describes one treatment at one "
            "time. For a single period, use bi.Model."
        )
        movable = (e for e in ESTIMANDS.values() if not (e.is_variance or e.of_treatment))
        question = self._question(arguments.checked_estimand(estimand, movable), delta, reference)
        return Sensitivity(design, self.random_seed, question, gamma)

    def plot_propensity(self, by: str | None = None, *, ax: Ax = None) -> Drawn:
        """Draw the cross-fitted propensity in each arm, against a covariate if one is named.

        Over time each unit and period counts, and `by` may also be the time.
        """
        from .presentation import plots

        propensity = self._fitted().predictions[0].held_out
        return plots.plot_propensity(self._design.observations, propensity, by, ax=ax)

    def nuisances(self) -> pd.DataFrame:
        """The cross-fitted `propensity`, `mu0` and `mu1`, with the `fold`, for each row and repeat.

        `row` is the position in the data that the model was given. With missing outcomes, `seen0`
        and `seen1` are the chances of being seen if untreated and if treated.

        Over time each `unit` and `period` has a row. μ is the mean outcome at the last horizon
        under current practice, and `seen` is the chance of not being lost in that period.
        """
        return rows.nuisance_table(self._fitted())

    def influence(
        self, estimand: str, delta: Deltas, reference: float | Policy | None = None
    ) -> pd.DataFrame:
        """Each row's cross-fitted `plug_in` and `influence` value at each δ, averaged over repeats.

        `estimand` is "cie", "cice", "cide" or "treated_share". Over time each `unit` has one value
        for each `horizon`, and `row` is its first.
        """
        by_row = (e for e in ESTIMANDS.values() if not e.is_variance)
        question = self._question(arguments.checked_estimand(estimand, by_row), delta, reference)
        return rows.influence_table(self._fitted(), question)

    @property
    def propensity_fit(self) -> Predictor | None:
        """The propensity engine's own result on all rows, or None if there is none to hand."""
        return self._design.regressions["propensity"].predictor

    @property
    def outcome_fit(self) -> Predictor | None:
        """The outcome engine's own result on all rows, or None if there is none to hand."""
        return self._design.regressions["outcome"].predictor

    @property
    def dropout_fit(self) -> Predictor | None:
        """The dropout engine's own result on all rows, or None if there is none to hand."""
        fitted = self._design.regressions.get("dropout")
        return None if fitted is None else fitted.predictor

    @property
    def covariates(self) -> list[str]:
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

    @property
    def random_seed(self) -> int:
        """The seed that gives this fit again, also if none was passed."""
        return self._settings.random_seed

    def __repr__(self) -> str:
        design = self._design
        notes = *design.problems, *design.doubts
        return display.facts_text(fit_sentence(design), self.description.facts, *notes)

    def _repr_html_(self) -> str:
        design = self._design
        notes = *design.problems, *design.doubts
        return display.facts_html(fit_sentence(design), self.description.facts, *notes)

    def _fitted(self) -> FittedDesign:
        """The design, for a use that draws from the prior cannot serve."""
        if self._design.is_prior:
            raise DataError("These are draws from the prior. This needs a fit: use model.fit().")
        return self._design

    def _at_one_time(self, refusal: str) -> PointFit:
        if not isinstance(design := self._fitted(), PointFit):
            raise DataError(refusal)
        return design

    def _answered(
        self,
        question: Question,
        horizons: Horizons | None,
        answer: Callable[[FittedDesign, int, Question], Answer],
    ) -> Effect:
        found = over_time.answer(self._design, self.random_seed, question, horizons, answer)
        for caution in found.cautions:
            warn(caution)
        return Effect(found)

    def _effect(
        self,
        estimand: Estimand,
        delta: Deltas,
        reference: float | Policy | None,
        by: By,
        at: Points | None,
        *,
        working_model: str | Nonlinear | None = None,
        weight_function: Callable[[pd.DataFrame], ArrayLike] | None = None,
        second_stage: Regressor | str | None = None,
        subtract_bias: bool = False,
        confounding: float = 0.0,
        methods: Methods = None,
        horizons: Horizons | None = None,
    ) -> Effect:
        question = self._question(
            estimand,
            delta,
            reference,
            by=by,
            methods=methods,
            confounding=confounding,
            subtract_bias=subtract_bias,
        )
        stage = effects.SecondStage(
            at=at,
            working_model=working_model,
            weight_function=weight_function,
            regressor=second_stage,
        )
        return self._answered(question, horizons, partial(effects.answer, stage=stage))

    def _question(
        self,
        estimand: Estimand,
        delta: Deltas,
        reference: float | Policy | None = None,
        *,
        by: By = None,
        methods: Methods = None,
        confounding: float = 0.0,
        subtract_bias: bool = False,
    ) -> Question:
        available = arguments.available_methods(self._design)
        reference = arguments.checked_reference(estimand, reference)
        shifts, base = arguments.checked_shifts(self._design.study, delta, reference)
        question = Question(
            estimand=estimand.confounded(arguments.checked_number(confounding, "confounding")),
            shifts=shifts,
            reference=base,
            by=self._design.study.check_by(by),
            methods=arguments.checked_methods(methods, available, "fit"),
            subtract_bias=subtract_bias,
        )
        self._design.check(question.estimand, question.all_shifts, len(self._design.study))
        return question
