"""The questions of who benefits."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..benefit.best_policy import BestPolicy, Verdicts
from ..benefit.importance import Importance
from ..benefit.targeting import Targeting
from ..benefit.unit_effects import UnitEffects
from ..data.frames import Names
from ..data.messages import listing
from ..errors import DataError, require_count, warn
from ..estimands import CICE, CIDE, TREATED_SHARE, Estimand
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..presentation import display
from ..query import (
    arguments,
    cautions,
    drivers,
    effects,
    horizons,
    inverse,
    learning,
    priorities,
    rule,
    units,
)
from ..query.arguments import Best, Methods, ScaleName
from ..query.functions import Function
from ..query.overlap import Fingerprint
from ..query.policy import Policy
from ..query.question import Answer
from ..query.subgroups import By, Subgroups
from .effects import EffectQueries

_DEEPEST = 4
_NO_POINTS = pd.DataFrame(index=range(1))


class BenefitQueries(EffectQueries):
    """Over time, each of these is for one `horizon`, by default the last."""

    def importance(
        self,
        delta: float | Policy = 1.0,
        by: By = None,
        *,
        where: Function | None = None,
        methods: Methods = None,
        horizon: object = None,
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
        horizon
            Over time, the one to answer for. The default is the last.

        Returns
        -------
        Importance

        Examples
        --------
        >>> sorted(fit.importance().summary()["covariate"])
        ['age', 'sex', 'wt71']
        """
        design, times = horizons.single(self._fitted(), horizon)
        question = self._question(
            CIDE,
            arguments.checked_one(delta, "delta"),
            by=list(design.study.covariates) if by is None else by,
            where=where,
            scale="per_treated",
            methods=methods,
        )
        if not question.by:
            raise DataError("by is empty. Name at least one covariate, or leave it out for all.")
        tables = drivers.tables(design, self.random_seed, question)
        study = question.subgroups.applied(design.study)
        doubts = design.cautions(question.shifts) + cautions.of_few_clusters(study, np.zeros(0))
        notes = [*design.doubts, *[cautions.PER_COURSE] * (times is not None)]
        notes += drivers.untested(tables)
        about = Answer(
            question=question, study=study, points=_NO_POINTS, results={}, horizons=times
        )
        words = study.outcome_words + question.subgroups.words(study) + display.horizon(about)
        return Importance(
            tables,
            f"{words}, near {question.shifts[0].label}",
            notes + _told(doubts),
            {name: study.label(name) for name in question.by},
        )

    def unit_effects(
        self,
        delta: float | Policy,
        reference: float | Policy = 1.0,
        *,
        scale: ScaleName = "difference",
        where: Function | None = None,
        horizon: object = None,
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
        horizon
            Over time, the one to answer for. The default is the last.

        Returns
        -------
        UnitEffects

        Examples
        --------
        >>> len(fit.unit_effects(2).rows)
        1566
        """
        design, times = horizons.single(self._fitted(), horizon)
        delta = arguments.checked_one(delta, "delta")
        question = self._question(CICE, delta, reference, where=where, scale=scale)
        doubts = design.cautions(question.all_shifts) + rule.cautions(self._design.study, question)
        is_per_course = times is not None and scale == "per_treated"
        about = Answer(
            question=question,
            study=design.study,
            points=_NO_POINTS,
            results={},
            horizons=times,
            notes=(*design.doubts, *[cautions.PER_COURSE] * is_per_course, *_told(doubts)),
        )
        return UnitEffects(units.distribution(design, question), about)

    def targeting(
        self,
        delta: float | Policy,
        reference: float | Policy = 1.0,
        *,
        best: Best,
        where: Function | None = None,
        methods: Methods = None,
        horizon: object = None,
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
        horizon
            Over time, the one to answer for. The default is the last.

        Returns
        -------
        Targeting

        Examples
        --------
        >>> area = fit.targeting(2, best="lowest").autoc
        """
        design, times = horizons.single(self._fitted(), horizon)
        sign = arguments.checked_best(best)
        delta = arguments.checked_one(delta, "delta")
        question = self._question(CICE, delta, reference, where=where, methods=methods)
        curves = priorities.answer(design, self.random_seed, question, sign)
        reused = rule.cautions(self._design.study, question)
        _told([*curves.toc.cautions, *reused])
        answers = (replace(one, horizons=times).cautioned(reused) for one in curves)
        return Targeting(priorities.Curves(*answers))

    def delta_for(
        self,
        share: float,
        *,
        where: Function | None = None,
        method: str = DOUBLY_ROBUST,
        horizon: object = None,
    ) -> float:
        """The δ at which `treated_share`, by one method, is `share`.

        Parameters
        ----------
        share
            The share to be treated, between 0 and 1.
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
        design, _ = horizons.single(self._fitted(), horizon)
        share = arguments.checked_share(share, "share")
        question = self._question(TREATED_SHARE, 1.0, where=where, methods=[method])
        delta, doubts = inverse.delta_for(design, self.random_seed, question, share)
        _told(doubts)
        return delta

    def best_policy(
        self,
        delta: ArrayLike,
        *,
        best: Best,
        by: Names | None = None,
        depth: int = 2,
        max_share: float | None = None,
        held_out: float = 0.4,
        methods: Methods = None,
        horizon: object = None,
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
        max_share
            The largest share that may be treated.
        held_out
            The share of rows that judge it, to the nearest whole fold.
        methods, horizon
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
        design, times = horizons.single(self._fitted(), horizon)
        sign = arguments.checked_best(best)
        if any(map(callable, np.ravel(delta))):
            raise DataError("A rule chooses among numbers. To compare policies, use fit.cice.")
        deltas = arguments.checked_deltas(np.asarray(delta, object))
        if len(deltas) < 2:
            raise DataError("A rule needs two or more δ to choose among, as in [0.5, 1, 2].")
        require_count("depth", depth, least=0)
        if depth > _DEEPEST:
            raise DataError(f"depth is {depth}. A rule can have at most {_DEEPEST} levels.")
        cap = np.inf if max_share is None else arguments.checked_share(max_share, "max_share")
        named = self._question(
            CICE, deltas, by=list(design.study.covariates) if by is None else by, methods=methods
        )
        if named.subgroups.columns:
            raise DataError(
                f"by has a function for {listing(named.subgroups.columns)}. A rule finds its own "
                "groups: pass the names of covariates."
            )
        judges = learning.held_out_rows(design, arguments.checked_share(held_out, "held_out"))
        learnt = learning.learn(design, named, judges, sign, depth, cap)

        def judged(estimand: Estimand, reference: float | None) -> Answer:
            question = self._question(
                estimand, rule.LearntPolicy(learnt.rule, "best"), reference, methods=methods
            )
            question = replace(question, subgroups=Subgroups(kept=judges, kind="held-out"))
            ask = partial(effects.answer, stage=effects.SecondStage())
            return horizons.answer(self._design, self.random_seed, question, times, ask)

        value, share = judged(CICE, 1.0), judged(TREATED_SHARE, None)
        tailoring = value if learnt.constant == 1 else judged(CICE, learnt.constant)
        over_cap = cautions.of_cap(share, cap)
        verdicts = Verdicts(value, tailoring, share.cautioned(over_cap))
        _told([*value.cautions, *over_cap])
        policy = rule.LearntPolicy(learnt.rule, "best", origin=Fingerprint.of(self._design.study))
        return BestPolicy(policy, learnt.constant, verdicts, sign)


def _told(doubts: list[str]) -> list[str]:
    for doubt in doubts:
        warn(doubt)
    return doubts
