"""The queries that give an `Effect`."""

from collections.abc import Callable
from functools import partial
from typing import Literal

from ..data.panels.times import Horizons
from ..designs.base import FittedDesign
from ..effect import Effect
from ..engines.adapt import Regressor
from ..errors import DataError, warn
from ..estimands import CICE, CIDE, CIE, TREATED_SHARE, VCIDE, Estimand
from ..nuisance.lengths import Settings
from ..query import arguments, effects, heterogeneity, rule, subgroups
from ..query import horizons as over_time
from ..query.arguments import Deltas, Methods, ScaleName
from ..query.effects import SecondStage
from ..query.functions import Function
from ..query.points import Points
from ..query.policy import Policy
from ..query.question import Answer, Question
from ..query.subgroups import By
from ..query.working_model import Nonlinear


class EffectQueries:
    """The effects of a fit, and the checking of any question."""

    def __init__(self, design: FittedDesign, settings: Settings) -> None:
        self._design = design
        self._settings = settings

    def cie(
        self,
        delta: Deltas,
        by: By = None,
        at: Points | None = None,
        *,
        where: Function | None = None,
        scale: ScaleName = "difference",
        working_model: str | Nonlinear | None = None,
        weight_function: Function | None = None,
        second_stage: Regressor | str | None = None,
        subtract_bias: bool = False,
        confounding: float = 0.0,
        methods: Methods = None,
        horizons: Horizons | None = None,
    ) -> Effect:
        """The mean outcome if everyone's odds of treatment were multiplied by δ.

        Parameters
        ----------
        delta
            One odds multiplier, or several. A `Policy` is one that differs between units.
        by
            The covariates V that the effect is conditional on. Without them, the average. A dict
            names functions of the covariates, as in {"older": lambda x: x.age > 50}.
        at
            Where to report it: a frame's rows, every combination of a dict's values or, if `by` has
            one variable, a value or a list of them. The default is a grid over the data.
        where
            A function of the covariates that is True for the units that the effect is for.
        scale
            For `cice`: "difference", "ratio", "odds_ratio", or "per_treated", which divides by the
            change in the share treated. `cide` takes the last too.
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

        Returns
        -------
        Effect

        References
        ----------
        McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

        Examples
        --------
        >>> table = fit.cie([0.5, 2], by="age", at=[30, 50], methods="doubly_robust").summary()
        >>> table[["delta", "age", "method"]]
           delta   age         method
        0    0.5  30.0  doubly_robust
        1    0.5  50.0  doubly_robust
        2    2.0  30.0  doubly_robust
        3    2.0  50.0  doubly_robust
        """
        question = self._question(
            CIE,
            delta,
            by=by,
            where=where,
            scale=scale,
            methods=methods,
            confounding=confounding,
            subtract_bias=subtract_bias,
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._answered(question, horizons, partial(effects.answer, stage=stage))

    def cice(
        self,
        delta: Deltas,
        reference: float | Policy = 1.0,
        by: By = None,
        at: Points | None = None,
        *,
        where: Function | None = None,
        scale: ScaleName = "difference",
        working_model: str | Nonlinear | None = None,
        weight_function: Function | None = None,
        second_stage: Regressor | str | None = None,
        subtract_bias: bool = False,
        confounding: float = 0.0,
        methods: Methods = None,
        horizons: Horizons | None = None,
    ) -> Effect:
        """The mean outcome at δ less that at `reference`.

        Parameters
        ----------
        delta
            One odds multiplier or `Policy`, or several.
        reference
            The δ or `Policy` to compare with. 1 is current practice.
        by, at, where
            As in `cie`: whom the effect is for.
        scale
            "difference", "ratio", "odds_ratio", or "per_treated", which divides the difference by
            the change in the share treated.
        working_model, weight_function, second_stage
            As in `cie`: how it is regressed on `by`.
        subtract_bias, confounding, methods, horizons
            As in `cie`.

        Returns
        -------
        Effect

        References
        ----------
        McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

        Examples
        --------
        >>> ratio = fit.cice(2, scale="ratio", methods="doubly_robust")
        >>> ratio.summary()["estimate"].round(1).item()
        1.2
        """
        arguments.refuse_by_as_reference(self._design.study, reference)
        question = self._question(
            CICE,
            delta,
            reference,
            by=by,
            where=where,
            scale=scale,
            methods=methods,
            confounding=confounding,
            subtract_bias=subtract_bias,
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._answered(question, horizons, partial(effects.answer, stage=stage))

    def cide(
        self,
        delta: Deltas,
        by: By = None,
        at: Points | None = None,
        *,
        where: Function | None = None,
        scale: ScaleName = "difference",
        working_model: str | Nonlinear | None = None,
        weight_function: Function | None = None,
        second_stage: Regressor | str | None = None,
        subtract_bias: bool = False,
        confounding: float = 0.0,
        methods: Methods = None,
        horizons: Horizons | None = None,
    ) -> Effect:
        """The slope of the mean outcome in δ.

        Parameters
        ----------
        delta
            One odds multiplier or `Policy`, or several.
        by, at, where
            As in `cie`: whom the effect is for.
        scale
            "difference", or "per_treated", which divides by the slope of the share treated.
        working_model, weight_function, second_stage
            As in `cie`: how it is regressed on `by`.
        subtract_bias, confounding, methods, horizons
            As in `cie`.

        Returns
        -------
        Effect

        References
        ----------
        McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

        Examples
        --------
        >>> fit.cide(1, by="sex", methods="doubly_robust").summary()["sex"].tolist()
        ['0', '1']
        """
        question = self._question(
            CIDE,
            delta,
            by=by,
            where=where,
            scale=scale,
            methods=methods,
            confounding=confounding,
            subtract_bias=subtract_bias,
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._answered(question, horizons, partial(effects.answer, stage=stage))

    def treated_share(
        self,
        delta: Deltas,
        by: By = None,
        at: Points | None = None,
        *,
        where: Function | None = None,
        scale: ScaleName = "difference",
        working_model: str | Nonlinear | None = None,
        weight_function: Function | None = None,
        second_stage: Regressor | str | None = None,
        subtract_bias: bool = False,
        confounding: float = 0.0,
        methods: Methods = None,
        horizons: Horizons | None = None,
    ) -> Effect:
        """The share of units that would be treated at δ.

        Over time it is the mean of each unit's share of periods, up to the horizon or its event.

        Parameters
        ----------
        delta
            One odds multiplier or `Policy`, or several.
        by, at, where, scale
            As in `cie`.
        working_model, weight_function, second_stage
            As in `cie`: how it is regressed on `by`.
        subtract_bias, confounding, methods, horizons
            As in `cie`.

        Returns
        -------
        Effect

        Examples
        --------
        >>> shares = fit.treated_share([1, 2], methods="doubly_robust")
        >>> shares.summary()["estimate"].round(1).tolist()
        [0.3, 0.4]
        """
        question = self._question(
            TREATED_SHARE,
            delta,
            by=by,
            where=where,
            scale=scale,
            methods=methods,
            confounding=confounding,
            subtract_bias=subtract_bias,
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._answered(question, horizons, partial(effects.answer, stage=stage))

    def vcide(
        self,
        delta: Deltas,
        by: By = None,
        *,
        where: Function | None = None,
        interval: Literal["conservative", "delta"] = "conservative",
        confounding: float = 0.0,
        methods: Methods = None,
        horizons: Horizons | None = None,
    ) -> Effect:
        """The variance of the CIDE: how much the effect varies.

        Negative estimates are reported as they are, and the conservative interval then measures its
        upper end from zero.

        Parameters
        ----------
        delta
            One odds multiplier or `Policy`, or several.
        by
            The covariates, or functions of them, that it varies over. The default is all.
        interval
            The doubly robust standard error: "conservative" or "delta". The delta method's is
            narrower, but fails where the V-CIDE is near zero.
        where, confounding, methods, horizons
            As in `cie`.

        Returns
        -------
        Effect

        References
        ----------
        McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

        Examples
        --------
        >>> fit.vcide(1, by="age").test()["test"].tolist()
        ['conservative', 'wald']
        """
        question = self._question(
            VCIDE, delta, by=by, where=where, methods=methods, confounding=confounding
        )
        return self._answered(question, horizons, partial(heterogeneity.answer, interval=interval))

    @property
    def random_seed(self) -> int:
        """The seed that gives this fit again, also if none was passed."""
        return self._settings.random_seed

    def _fitted(self) -> FittedDesign:
        """The design, for a use that draws from the prior cannot serve."""
        if self._design.is_prior:
            raise DataError("These are draws from the prior. This needs a fit: use model.fit().")
        return self._design

    def _answered(
        self,
        question: Question,
        horizons: Horizons | None,
        answer: Callable[[FittedDesign, int, Question], Answer],
    ) -> Effect:
        found = over_time.answer(self._design, self.random_seed, question, horizons, answer)
        found = found.cautioned(rule.cautions(self._design.study, question))
        for caution in found.cautions:
            warn(caution)
        return Effect(found)

    def _question(
        self,
        estimand: Estimand,
        delta: Deltas,
        reference: float | Policy | None = None,
        *,
        by: By = None,
        where: Function | None = None,
        scale: str = "difference",
        methods: Methods = None,
        confounding: float = 0.0,
        subtract_bias: bool = False,
    ) -> Question:
        available = arguments.available_methods(self._design)
        reference = arguments.checked_reference(estimand, reference)
        shifts, base = arguments.checked_shifts(self._design.study, delta, reference)
        names, groups = subgroups.chosen(self._design.study, by, where)
        question = Question(
            estimand=estimand.confounded(arguments.checked_number(confounding, "confounding")),
            shifts=shifts,
            reference=base,
            by=names,
            subgroups=groups,
            scale=arguments.checked_scale(scale, estimand, self._design.study),
            methods=arguments.checked_methods(methods, available, "fit"),
            subtract_bias=subtract_bias,
        )
        self._design.check(question.estimand, question.all_shifts, len(self._design.study))
        return question
