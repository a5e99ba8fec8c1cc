"""A fitted model: every question that can be put to it, and its files."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .data.follow_up import Measure
from .data.frames import Names
from .data.messages import listing
from .data.panels.times import Horizons
from .data.user_functions import Function
from .description import Description, fit_sentence
from .designs.point import PointFit
from .diagnostics.diagnose import Diagnostics, diagnose
from .diagnostics.inspection import InspectedBART
from .effect import Effect
from .effects import (
    arguments,
    checks,
    delta_for_share,
    display,
    horizons,
    row_tables,
    subgroups,
)
from .effects.arguments import Best, Deltas, Methods, ScaleName
from .effects.axes import Ax, Drawn
from .effects.estimation import SecondStage
from .effects.points import Points
from .effects.queries import Queries, Query
from .effects.question import Answer, Question
from .effects.subgroups import By, Subgroups, entries
from .effects.working_model import Nonlinear
from .errors import DataError, require_count, warn
from .heterogeneity import (
    learnt_policy,
    policy_learning,
    targeting_curves,
    vcide_query,
)
from .heterogeneity.best_policy import BestPolicy, Verdicts
from .heterogeneity.importance import Importance, importance
from .heterogeneity.shared_rows import Fingerprint
from .heterogeneity.targeting import Targeting
from .heterogeneity.unit_distribution import distribution
from .heterogeneity.unit_effects import UnitEffects
from .imputation.compatibility import combined
from .imputation.imputations import Imputations, as_table
from .inference.doubly_robust import DOUBLY_ROBUST
from .interventions.estimands import (
    CICE,
    CIDE,
    CIE,
    ESTIMANDS,
    MEAN_DOSE,
    TREATED_SHARE,
    VCIDE,
    Estimand,
)
from .interventions.policy import Policy
from .notices import Code, Notice, shown, texts
from .nuisance.engines.adapt import Regressor
from .nuisance.engines.bart.posterior_trees import FittedBART
from .nuisance.engines.protocol import Predictor
from .nuisance.lengths import Settings
from .predictive import over_time, replicates, shifted_world, survival_curves
from .predictive.replicates import Replicates
from .predictive.shifted_world import ShiftedWorld
from .runtime.signatures import explained
from .sensitivity.analysis import Sensitivity
from .sensitivity.benchmarks import Benchmarks, checked_groups
from .table_one import table_one
from .typesetting import Table

_DEEPEST = 4


@explained
class Fit:
    """Posterior draws and cross-fitted values of the nuisances. No query fits them again.

    Made by `Model.fit`, `LongitudinalModel.fit`, `Model.prior_predictive`, `pool` and `load`.
    With imputations, each question is put to every one of them, and the answers are pooled.

    References
    ----------
    McClean, Branson and Kennedy, *Nonparametric Estimation of Conditional Incremental Effects*.

    Yiu, Fong, Holmes and Rousseau, for the corrected posterior.

    Examples
    --------
    The other examples use this `data`, `model` and `fit`. To be quick, it has few trees and
    short chains: leave those arguments out of an analysis.

    >>> import bayes_incremental as bi
    >>> data = bi.load_data("nhefs")
    >>> small = {"propensity_model": bi.BART(10, thin=1), "outcome_model": bi.BART(10, thin=1)}
    >>> model = bi.Model(data, "wt82_71", "qsmk", ["age", "sex", "wt71"], **small)
    >>> fit = model.fit(50, tune=100, chains=2, random_seed=1, progressbar=False)
    >>> fit.cice(2).summary()["method"].tolist()
    ['posterior', 'corrected_posterior', 'doubly_robust']
    """

    def __init__(self, imputations: Imputations, settings: Settings) -> None:
        self._imputations, self._design = imputations, imputations.first
        self._settings = settings

    # Effects.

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
        measure: Measure | None = None,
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
            change in the share treated. For a `Dose` that is "per_dose". `cide` takes both too.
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
            same covariates, had both had the same treatment. For a `Dose`, it is for each unit.
            Over time it is for each period, given the history.
        methods
            Compute only these of "posterior", "corrected_posterior" and "doubly_robust".
        horizons
            Over time, answer for only these of the horizons that were fitted. For a `Survival`
            outcome, any times within follow-up. The default is then `description.horizons`.
        measure
            For a `Survival` outcome: "risk", which is the default, or "rmst" for the restricted
            mean survival time.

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
        queries = self._queries(
            CIE, delta, None, by, where, scale, methods, confounding, subtract_bias, measure
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._effect(queries, horizons, stage)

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
        measure: Measure | None = None,
    ) -> Effect:
        """The mean outcome at δ minus the mean outcome at `reference`.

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
            the change in the share treated. For a `Dose`, "per_dose" divides by that in its mean.
        working_model, weight_function, second_stage
            As in `cie`: how it is regressed on `by`.
        subtract_bias, confounding, methods, horizons, measure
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
        queries = self._queries(
            CICE, delta, reference, by, where, scale, methods, confounding, subtract_bias, measure
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._effect(queries, horizons, stage)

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
        measure: Measure | None = None,
    ) -> Effect:
        """The slope of the mean outcome in δ.

        Parameters
        ----------
        delta
            One odds multiplier or `Policy`, or several.
        by, at, where
            As in `cie`: whom the effect is for.
        scale
            "difference", or "per_treated", which divides by the slope of the share treated. For a
            `Dose`, "per_dose" divides by that of its mean.
        working_model, weight_function, second_stage
            As in `cie`: how it is regressed on `by`.
        subtract_bias, confounding, methods, horizons, measure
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
        queries = self._queries(
            CIDE, delta, None, by, where, scale, methods, confounding, subtract_bias, measure
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._effect(queries, horizons, stage)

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
        queries = self._queries(
            TREATED_SHARE, delta, None, by, where, scale, methods, confounding, subtract_bias
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._effect(queries, horizons, stage)

    def mean_dose(
        self,
        delta: Deltas,
        by: By = None,
        at: Points | None = None,
        *,
        where: Function | None = None,
        working_model: str | Nonlinear | None = None,
        weight_function: Function | None = None,
        second_stage: Regressor | str | None = None,
        subtract_bias: bool = False,
        methods: Methods = None,
    ) -> Effect:
        """The mean of a `Dose` at δ, in its own units.

        Parameters
        ----------
        delta
            One odds multiplier or `Policy`, or several.
        by, at, where
            As in `cie`.
        working_model, weight_function, second_stage
            As in `cie`: how it is regressed on `by`.
        subtract_bias, methods
            As in `cie`.

        Returns
        -------
        Effect

        Examples
        --------
        >>> dose = bi.Dose("smokeintensity", per=10)
        >>> smoked = bi.Model(data, "wt82_71", dose, ["age", "sex"], **small)
        >>> smoked = smoked.fit(20, tune=50, chains=1, random_seed=1, progressbar=False)
        >>> round(smoked.mean_dose(1, methods="doubly_robust").summary()["estimate"].item())
        21
        """
        queries = self._queries(
            MEAN_DOSE, delta, by=by, where=where, methods=methods, subtract_bias=subtract_bias
        )
        stage = SecondStage(at, working_model, weight_function, second_stage)
        return self._effect(queries, None, stage)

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
        measure: Measure | None = None,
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
        where, confounding, methods, horizons, measure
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
        queries = self._queries(
            VCIDE,
            delta,
            by=by,
            where=where,
            methods=methods,
            confounding=confounding,
            measure=measure,
        )
        return self._answered(queries, horizons, partial(vcide_query.answer, interval=interval))

    # Who benefits. Where there are horizons, each of these is for one, by default the last.

    def importance(
        self,
        delta: float | Policy = 1.0,
        by: By = None,
        *,
        where: Function | None = None,
        methods: Methods = None,
        horizon: object = None,
        measure: Measure | None = None,
    ) -> Importance:
        """Which covariates the effect of a small change in δ varies with, and why.

        Parameters
        ----------
        delta
            The δ or `Policy` that the change is from.
        by
            Limits the covariates that are tested, or adds functions of them.
        where, methods
            As in `cie`.
        horizon, measure
            As in `cie`, but for a single horizon. The default is the last.

        Returns
        -------
        Importance

        Examples
        --------
        >>> sorted(fit.importance().summary()["covariate"])
        ['age', 'sex', 'wt71']
        """
        delta, by = arguments.checked_one(delta, "delta"), self.covariates if by is None else by
        scale = arguments.per_treatment(self._design.study)
        queries = self._queries(CIDE, delta, None, by, where, scale, methods, measure=measure)
        if not queries.question.by:
            raise DataError("by is empty. Name at least one covariate, or leave it out for all.")
        return importance(*self._at_horizon(queries, horizon))

    def unit_effects(
        self,
        delta: float | Policy,
        reference: float | Policy = 1.0,
        *,
        scale: ScaleName = "difference",
        where: Function | None = None,
        horizon: object = None,
        measure: Measure | None = None,
    ) -> UnitEffects:
        """Each unit's CICE given all its covariates, and the distribution of those.

        Parameters
        ----------
        delta, reference
            One δ or `Policy` each: the shift, and what it is from.
        scale
            As in `cice`. At one time, "per_treated" gives the effect of the treatment itself,
            whatever δ.
        where
            As in `cie`.
        horizon, measure
            As in `cie`, but for a single horizon. The default is the last.

        Returns
        -------
        UnitEffects

        Examples
        --------
        >>> len(fit.unit_effects(2).rows)
        1566
        """
        delta = arguments.checked_one(delta, "delta")
        queries = self._queries(CICE, delta, reference, where=where, scale=scale, measure=measure)
        queries, times = self._at_horizon(queries, horizon)
        notices = queries.notices(checks.of_question)
        if queries.design.study.timing is not None and scale == "per_treated":
            notices.append(checks.PER_TREATED_OVER_TIME)
        about = Answer(question=queries.question, study=queries.design.study, horizons=times)
        about = _warned(self._checked(about.with_notices(notices)))
        found = queries.pooled(lambda design, _, question: distribution(design, question))
        return UnitEffects(found, about)

    def targeting(
        self,
        delta: float | Policy,
        reference: float | Policy = 1.0,
        *,
        best: Best,
        where: Function | None = None,
        methods: Methods = None,
        horizon: object = None,
        measure: Measure | None = None,
    ) -> Targeting:
        """The gain from shifting the most promising units first, from `reference` to δ.

        Each unit is ranked by the effect that the models of its fold predict, and they did not
        see it.

        Parameters
        ----------
        delta, reference
            One δ or `Policy` each: the shift, and what it is from.
        best
            Whether the "lowest" or the "highest" outcome is best.
        where, methods
            As in `cie`.
        horizon, measure
            As in `cie`, but for a single horizon. The default is the last.

        Returns
        -------
        Targeting

        Examples
        --------
        >>> area = fit.targeting(2, best="lowest").autoc
        """
        sign = arguments.checked_best(best)
        delta = arguments.checked_one(delta, "delta")
        queries = self._queries(
            CICE, delta, reference, where=where, methods=methods, measure=measure
        )
        queries, times = self._at_horizon(queries, horizon)
        curves = queries.pooled(partial(targeting_curves.answer, sign=sign))
        toc, *others = (self._checked(replace(one, horizons=times)) for one in curves)
        return Targeting(targeting_curves.Curves(_warned(toc), *others))

    def delta_for(
        self,
        share: float | None = None,
        *,
        dose: float | None = None,
        where: Function | None = None,
        method: str = DOUBLY_ROBUST,
        horizon: object = None,
    ) -> float:
        """The δ at which `treated_share` is `share`, or `mean_dose` is `dose`, by one method.

        Parameters
        ----------
        share
            The share to be treated, between 0 and 1.
        dose
            For a `Dose`, its mean in its own units.
        where
            As in `cie`.
        method
            "posterior", "corrected_posterior" or "doubly_robust".
        horizon
            Over time, the one to answer for. The default is the last.

        Returns
        -------
        float

        Examples
        --------
        >>> round(fit.delta_for(0.5))
        3
        """
        study = self._design.study
        target = arguments.checked_mean(study, {"share": share, "dose": dose})
        if target is None:
            raise TypeError(f"Fit.delta_for() needs {'dose' if study.dose else 'share'!r}.")
        queries = self._queries(arguments.mean_treatment(study), 1.0, where=where, methods=[method])
        return delta_for_share.delta_for(self._at_horizon(queries, horizon)[0], target)

    def best_policy(
        self,
        delta: ArrayLike,
        *,
        best: Best,
        by: Names | None = None,
        depth: int = 2,
        max_share: float | None = None,
        max_dose: float | None = None,
        held_out: float = 0.4,
        methods: Methods = None,
        horizon: object = None,
        measure: Measure | None = None,
    ) -> BestPolicy:
        """Learn a small tree that chooses each unit's δ, and estimate what it earns.

        Some rows choose the rule, and the others judge it. Every search that you try is judged by
        the same rows, so settle on the arguments first.

        Parameters
        ----------
        delta
            The candidates. Include 1 to allow current practice.
        best
            Whether the "lowest" or the "highest" outcome is best.
        by
            The covariates that the rule may use. The default is all.
        depth
            The most questions that it may ask of a unit, up to 4.
        max_share, max_dose
            The largest share that may be treated or, for a `Dose`, the largest mean.
        held_out
            The share of rows that judge it, to the nearest whole fold.
        methods, horizon, measure
            For the estimates of what it earns.

        Returns
        -------
        BestPolicy

        Examples
        --------
        >>> best = fit.best_policy([0.5, 1, 2], best="lowest", depth=1)
        >>> best.policy(data.head(3))
        array([0.5, 0.5, 0.5])
        """
        sign = arguments.checked_best(best)
        if any(map(callable, np.ravel(delta))):
            raise DataError("A rule chooses among numbers. To compare policies, use fit.cice.")
        deltas = arguments.checked_deltas(np.asarray(delta, object))
        if len(deltas) < 2:
            raise DataError("A rule needs two or more δ to choose among, as in [0.5, 1, 2].")
        require_count("depth", depth, least=0)
        if depth > _DEEPEST:
            raise DataError(f"depth is {depth}. A rule can have at most {_DEEPEST} levels.")
        study = self._design.study
        most = arguments.checked_mean(study, {"max_share": max_share, "max_dose": max_dose})
        cap = np.inf if most is None else most
        by = self.covariates if by is None else by
        named = self._queries(CICE, deltas, by=by, methods=methods, measure=measure)
        named, times = self._at_horizon(named, horizon)
        if functions := named.question.subgroups.columns:
            raise DataError(
                f"by has a function for {listing(functions)}. A rule finds its own groups: pass "
                "the names of covariates."
            )
        held_out = arguments.checked_share(held_out, "held_out")
        judges = policy_learning.held_out_rows(self._design, held_out)
        learnt = policy_learning.learn(named, judges, sign, depth, cap)

        def judged(estimand: Estimand, reference: float | None) -> Answer:
            rule = learnt_policy.LearntPolicy(learnt.rule, "best")
            queries = self._queries(estimand, rule, reference, methods=methods, measure=measure)
            queries = queries.changed(subgroups=Subgroups(kept=judges, kind="held-out"))
            return horizons.answer(queries.with_mean_doses(), times, Queries.effect)

        value, share = judged(CICE, 1.0), judged(arguments.mean_treatment(study), None)
        tailoring = value if learnt.constant == 1 else judged(CICE, learnt.constant)
        over_cap = checks.of_cap(share, cap)
        verdicts = Verdicts(_warned(value), tailoring, share.with_notices(over_cap))
        for notice in over_cap:
            warn(notice)
        policy = learnt_policy.LearntPolicy(learnt.rule, "best", origin=Fingerprint.of(study))
        return BestPolicy(policy, learnt.constant, verdicts, sign)

    # Checks of the fit.

    def diagnose(
        self, delta: Deltas | None = None, *, horizon: object = None, measure: Measure | None = None
    ) -> Diagnostics:
        """Check the fit. Each finding says what, if anything, to do.

        Parameters
        ----------
        delta
            The δ and policies to check it at. The default is `description.deltas`.
        horizon, measure
            As in `cie`, but for a single horizon. The default is the last.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> fit.diagnose(2).summary()["check"].tolist()[:3]
        ['convergence', 'overlap', 'propensity model']
        """
        delta = self._design.usual_deltas if delta is None else delta
        queries, _ = self._at_horizon(self._queries(CICE, delta, measure=measure), horizon)
        return diagnose(self._imputations, queries)

    @overload
    def posterior_predictive(self, delta: None = None, *, horizon: object = None) -> Replicates: ...

    @overload
    def posterior_predictive(
        self, delta: float | Policy, *, horizon: object = None
    ) -> ShiftedWorld: ...

    def posterior_predictive(
        self, delta: float | Policy | None = None, *, horizon: object = None
    ) -> Replicates | ShiftedWorld:
        """Simulate the rows again: as they were, to check the models, or with odds times δ.

        On the result of `Model.prior_predictive`, it simulates from the priors.

        Parameters
        ----------
        delta
            One δ or `Policy`, or None for the rows as they were. Over time it must be None.
        horizon
            For a `Survival` outcome. With δ, the outcome is the event by that time. Without it,
            whole curves are replicated and checked up to then. Over time, the periods up to it are
            checked. The default is the last.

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
        is_panel = self._design.study.timing is not None
        if is_panel and delta is not None:
            raise DataError(
                "Simulation under another δ does not apply over time, because the covariates' "
                "evolution is not modelled. For the mean outcome, use fit.cie. To check the "
                "models, leave δ out."
            )
        shift = 1.0 if delta is None else arguments.checked_one(delta, "delta")
        queries, times = horizons.single(self._queries(CIE, shift), horizon)
        if delta is not None:
            return shifted_world.simulate(queries, times)
        if times is None:
            return replicates.replicate(self._imputations)
        return (over_time if is_panel else survival_curves).replicate(self._imputations, times[0])

    def sensitivity(
        self,
        delta: Deltas,
        reference: float | Policy | None = None,
        *,
        estimand: Literal["cice", "cide", "cie"] = "cice",
        gamma: ArrayLike | None = None,
        where: Function | None = None,
        benchmarks: Benchmarks | None = None,
        horizon: object = None,
        measure: Measure | None = None,
    ) -> Sensitivity:
        """How an average effect would change under unmeasured confounding.

        γ is by how much treated units' outcomes would have exceeded those of controls with the same
        covariates, had both had the same treatment. Over time that holds in each period, given the
        history. For an effect by V at one γ, pass `confounding` to the query.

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
            Covariates, or groups of them, as benchmarks: for each, two short BART fits give the γ
            that leaving it out would have caused. Over time, name them as the model does.
        horizon, measure
            As in `cie`, but for a single horizon. The default is the last.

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
        self._refuse_prior()
        movable = (e for e in ESTIMANDS.values() if not (e.is_variance or e.of_treatment))
        asked = arguments.checked_estimand(estimand, movable)
        queries = self._queries(asked, delta, reference, where=where, measure=measure)
        return Sensitivity(*self._at_horizon(queries, horizon), gamma, benchmarks)

    def plot_propensity(self, by: str | None = None, *, ax: Ax = None) -> Drawn:
        """Draw the cross-fitted propensity in each arm. Over time each unit and period counts.

        For a `Dose` it is the expected dose, in the lower and the higher half of the rows. With
        imputations, it is that of the first.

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
        from .diagnostics import plots

        self._refuse_prior()
        propensity = self._design.predictions[0].held_out
        return plots.plot_propensity(self._design.observations, propensity, by, ax=ax)

    def plot_doses(self, delta: Deltas | None = None, *, ax: Ax = None) -> Drawn:
        """Draw the distribution of a `Dose`, as it is and as each δ would shift it.

        With imputations, it is that of the first.

        Parameters
        ----------
        delta
            Odds multipliers or policies. The default is the outer two of `description.deltas`.
        ax
            Matplotlib axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> dose = bi.Dose("smokeintensity", per=10)
        >>> smoked = bi.Model(data, "wt82_71", dose, ["age", "sex"], **small)
        >>> smoked.fit(20, tune=50, chains=1, progressbar=False).plot_doses(0.7).get_xlabel()
        'smokeintensity'
        """
        from .diagnostics import dose_plots

        self._refuse_prior()
        low, *_, high = self._design.usual_deltas if delta is None else (1, 1)
        if self._design.study.dose is None:
            raise DataError("plot_doses is for a bi.Dose. Use fit.treated_share(...).plot().")
        queries = self._queries(MEAN_DOSE, [low, high] if delta is None else delta)
        return dose_plots.plot_doses(queries.design, queries.question, ax=ax)

    def nuisances(self, *, horizon: object = None, measure: Measure | None = None) -> pd.DataFrame:
        """The cross-fitted `propensity`, `mu0` and `mu1`, with the `fold`, for each row and repeat.

        `row` is the position in the data that the model was given. With missing outcomes, `seen0`
        and `seen1` are the chances of being seen if untreated and if treated.

        Over time each `unit` and `period` has a row. μ is the mean outcome at the last horizon
        under current practice, and `seen` is the chance of not being lost in that period.

        For a `Dose`, `expected_dose` takes the propensity's place. `p0`, `p1` and so on are the
        chances of its bins, and `mu0`, `mu1` and so on are at its knots. The fit prints both.

        For a `Survival` outcome, μ is the measure at the horizon, and `seen0` and `seen1` are the
        chances of not being censored before it.

        With imputations, each `imputation` has its own rows.

        Parameters
        ----------
        horizon, measure
            As in `cie`, but for a single horizon. The default is the last.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> list(fit.nuisances())
        ['repeat', 'row', 'fold', 'propensity', 'mu0', 'mu1']
        """
        queries, _ = self._at_horizon(self._queries(CIE, 1.0, measure=measure), horizon)
        return row_tables.by_imputation([row_tables.nuisance_table(q.design) for q in queries.each])

    def influence(
        self,
        estimand: str,
        delta: Deltas,
        reference: float | Policy | None = None,
        *,
        horizons: Horizons | None = None,
        measure: Measure | None = None,
    ) -> pd.DataFrame:
        """Each row's cross-fitted `plug_in` and `influence` value at each δ, averaged over repeats.

        Over time each `unit` has one value for each `horizon`, and `row` is its first. With
        imputations, each `imputation` has its own rows.

        Parameters
        ----------
        estimand
            "cie", "cice", "cide", "treated_share" or "mean_dose".
        delta
            One odds multiplier or `Policy`, or several.
        reference
            What a "cice" is against. The default is 1.
        horizons, measure
            As in `cie`.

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
        asked = arguments.checked_estimand(estimand, by_row)
        queries = self._queries(asked, delta, reference, measure=measure)
        self._refuse_prior()
        times = self._design.find_horizons(horizons, "horizons")
        tables = [row_tables.influence_table(q.design, q.question, times) for q in queries.each]
        return row_tables.by_imputation(tables)

    # For a paper.

    def table_one(self) -> Table:
        """The covariates and the outcome, overall and in each arm, before any adjustment.

        Means and percentages use any survey weights, and counts do not. Imputed values count as
        missing. Over time it describes the units, by their first treatment or, if hardly any differ
        in that, by whether it ever changed. A `Dose` is split into its lower and its higher half.

        Returns
        -------
        Table
            Text, with each covariate's standardised difference and share missing. It has no mean of
            fewer than five people, and names no level that is so rare.

        Examples
        --------
        >>> fit.table_one().iloc[:2, :4]
        characteristic     overall    qsmk = 0    qsmk = 1
                number       1,566       1,163         403
        age, mean (SD) 43.7 (12.0) 42.8 (11.8) 46.2 (12.2)
        """
        return table_one(self._imputations)

    def report(
        self,
        path: str | Path,
        *,
        delta: Deltas | None = None,
        by: By = None,
        title: str | None = None,
        benchmarks: Benchmarks | None = None,
        horizons: Horizons | None = None,
        measure: Measure | None = None,
    ) -> Path:
        """Write the whole analysis as one self-contained HTML file.

        Parameters
        ----------
        path
            The file to write, in a folder that exists.
        delta
            The δ and policies to show, to which 1 is added. The default is `description.deltas`.
        by
            Covariates, or named functions of them, to show the effect by, each in turn.
        title
            The page's heading. The default is the question.
        benchmarks
            As in `sensitivity`.
        horizons, measure
            As in `cie`. One section has every horizon, and the others have the last.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> study = bi.simulate.paper(200, random_seed=1)
        >>> true = bi.Given(study.propensity), bi.Given(study.mu0, study.mu1)
        >>> known = study.model(propensity_model=true[0], outcome_model=true[1])
        >>> known.fit(20, random_seed=1, progressbar=False).report("report.html", delta=2).name
        'report.html'
        """
        from .report import Request, write_report

        self._refuse_prior()
        times = self._design.find_horizons(horizons, "horizons")
        asked = Request(
            about=self.description,
            study=arguments.measuring(self._design, measure).study,
            settings=self._settings,
            imputations=len(self._imputations),
            cores=self._design.cores,
            delta=delta,
            by=entries(self._design.study, by),
            benchmarks=checked_groups(self._design, benchmarks),
            horizons=() if times is None else tuple(times),
            measure=measure,
            title=title,
        )
        return write_report(self, path, asked)

    def save(self, path: str | Path) -> Path:
        """Write the fit to one netCDF file, for `load`. The file holds your data, row by row.

        Parameters
        ----------
        path
            The file to write. An earlier one is replaced only once the new one is whole.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> fit.save("fit.nc").name
        'fit.nc'
        """
        from .storage import write

        self._refuse_prior()
        return write(self._imputations, self._settings, Path(path))

    # What the fit holds.

    @property
    def random_seed(self) -> int:
        """The seed that gives this fit again, also if none was passed."""
        return self._settings.random_seed

    @property
    def propensity_fit(self) -> Predictor | None:
        """The propensity engine's own result on all rows, or None if there is no single one."""
        return self._predictor("propensity")

    @property
    def outcome_fit(self) -> Predictor | None:
        """The outcome engine's own result on all rows, or None if there is no single one."""
        return self._predictor("outcome")

    @property
    def dropout_fit(self) -> Predictor | None:
        """The dropout engine's own result on all rows, or None if there is no single one."""
        return self._predictor("dropout")

    @property
    def covariates(self) -> list[str]:
        """The names that `by` can take."""
        return list(self._design.study.covariates.columns)

    @property
    def data(self) -> pd.DataFrame:
        """The outcome, the treatment and the covariates as they were analysed, by row position.

        A binary treatment is 0 or 1, and so is a binary outcome. Values that were imputed are
        missing. A `Survival` outcome has its time, and a status of 0 if censored, 1 for the event
        and 2 for a competing one.
        """
        study = self._imputations.observed
        table = study.encoder.decode(as_table(study))
        return table.set_axis(pd.Index(study.positions, name="row")).sort_index()

    @property
    def description(self) -> Description:
        """The names, levels, engines and warnings of this fit, for a write-up."""
        return Description.of(self._imputations, self._settings)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Why no answer from this fit may be reliable, as records like an effect's `notices`."""
        return shown(self._imputations.notices)

    def __repr__(self) -> str:
        return self._shown_as(display.facts_text)

    def _repr_html_(self) -> str:
        return self._shown_as(display.facts_html)

    def _shown_as(self, form: Callable[..., str]) -> str:
        notes = texts(self._imputations.training_notices, Code.SAMPLER) + texts(self.notices)
        return form(fit_sentence(self._design), self.description.facts, *notes)

    def _predictor(self, role: str) -> Predictor | None:
        design = self._design
        if role not in design.regressions or len(self._imputations) > 1:
            return None
        fitted = design.regressions[role].predictor
        if isinstance(design, PointFit) and type(fitted) is FittedBART and not design.is_prior:
            return InspectedBART.of(fitted, design, role)
        return fitted

    def _at_horizon(self, queries: Queries, horizon: object) -> tuple[Queries, pd.Index | None]:
        self._refuse_prior()
        return horizons.single(queries, horizon)

    def _refuse_prior(self) -> None:
        if self._design.is_prior:
            raise DataError("These are draws from the prior. This needs a fit: use model.fit().")

    def _effect(self, queries: Queries, times: Horizons | None, stage: SecondStage) -> Effect:
        queries = replace(queries, runs_user_code=stage.has_user_code)
        return self._answered(queries, times, partial(Queries.effect, stage=stage))

    def _answered(
        self, queries: Queries, times: Horizons | None, answer: Callable[[Queries], Answer]
    ) -> Effect:
        return Effect(_warned(self._checked(horizons.answer(queries, times, answer))))

    def _checked(self, answer: Answer) -> Answer:
        """With a warning for each policy that was learnt from this fit's rows."""
        return answer.with_notices(learnt_policy.check_reuse(self._design.study, answer.question))

    def _queries(
        self,
        estimand: Estimand,
        delta: Deltas,
        reference: float | Policy | None = None,
        by: By = None,
        where: Function | None = None,
        scale: str = "difference",
        methods: Methods = None,
        confounding: float = 0.0,
        subtract_bias: bool = False,
        measure: Measure | None = None,
    ) -> Queries:
        available, each = arguments.available_methods(self._design), []
        by = list(by) if isinstance(by, Iterator) else by  # Every imputation reads it.
        reference = arguments.checked_reference(estimand, reference)
        arguments.check_estimand(estimand, self._design.study)
        for fitted, seed in self._imputations.analyses:
            design = arguments.measuring(fitted, measure)
            shifts, base = arguments.checked_shifts(design, delta, reference)
            names, groups = subgroups.chosen(design.study, by, where)
            question = Question(
                estimand=estimand.confounded(arguments.checked_number(confounding, "confounding")),
                shifts=shifts,
                reference=base,
                by=names,
                subgroups=groups,
                scale=arguments.checked_scale(scale, estimand, design.study),
                methods=arguments.checked_methods(methods, available, "fit"),
                subtract_bias=subtract_bias,
            )
            design.check(question.estimand, question.all_shifts, len(design.study))
            each.append(Query(design, seed, question))
        return Queries(tuple(each)).with_mean_doses()


@explained
def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run, because it holds none.

    Parameters
    ----------
    path
        The file, from this release or an earlier one.

    Returns
    -------
    Fit

    Examples
    --------
    >>> bi.load(fit.save("fit.nc")).covariates
    ['age', 'sex', 'wt71']
    """
    from .storage import read

    imputations, settings = read(Path(path))
    for notice in imputations.training_notices:
        if notice.code == Code.DESIGN_IGNORED:
            warn(notice)
    return Fit(imputations, settings)


@explained
def pool(fits: Iterable[Fit]) -> Fit:
    """Combine the fits of one model to several imputed data sets, such as those from `mice`.

    Posterior draws are put together, and doubly robust results follow Rubin's rules. Each
    imputation should have used the treatment and the outcome.

    Parameters
    ----------
    fits
        Two or more, with the same rows in the same order, and the same models and settings.

    Returns
    -------
    Fit

    References
    ----------
    Rubin (1987), with the degrees of freedom of Barnard and Rubin (1999).

    Examples
    --------
    >>> filled = [data.assign(wt71=data["wt71"].mask(data.index < 9, kg)) for kg in (60, 80)]
    >>> models = [bi.Model(own, "wt82_71", "qsmk", ["age", "wt71"], **small) for own in filled]
    >>> fits = [own.fit(20, tune=50, chains=1, progressbar=False) for own in models]
    >>> bi.pool(fits).description.facts["imputations"]
    '2, of wt71 (0.6%)'
    """
    fits = fits.values() if isinstance(fits, Mapping) else fits
    fits = list(fits) if np.iterable(fits) else [fits]
    for k, fit in enumerate(fits):
        if not isinstance(fit, Fit):
            raise DataError(f"fits[{k}] is a {type(fit).__name__}. Pass what model.fit() returns.")
    return Fit(combined([fit._imputations for fit in fits]), fits[0]._settings)


def _warned(answer: Answer) -> Answer:
    for notice in answer.warnings:
        warn(notice)
    return answer
