"""One question, put to the analysis of each imputation. A fit without imputation has one."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import Study
from ..data.messages import count, listing
from ..designs.fitted_design import FittedDesign
from ..errors import DataError
from ..imputation.pooling import pool, pool_notices
from ..interventions.estimands import MEAN_DOSE
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..notices import Code, Notice
from ..runtime.parallel import blocks, thread_map
from . import estimation
from .estimation import SecondStage
from .points import Cells
from .question import Answer, Question

_CORES_PER_ANSWER = 4  # About as many as the blocks of one imputation's draws can fill.
FIXED_GROUPS = (
    "If a function in `by` finds its own cut points, as pd.qcut does, give it fixed ones or "
    "`labels`. Otherwise merge the rare groups."
)


class Query(NamedTuple):
    """The question's subgroups and policies are evaluated on this design's own covariates."""

    design: FittedDesign
    seed: int
    question: Question

    @property
    def study(self) -> Study:
        """With the question's subgroups."""
        return self.question.subgroups.applied(self.design.study)


@dataclass(frozen=True)
class Queries:
    """`design` and `question` are the first. They serve where imputed values do not matter.

    A question that `runs_user_code`, such as a formula or an engine, stays on the user's thread.
    """

    each: tuple[Query, ...]
    runs_user_code: bool = False

    @property
    def design(self) -> FittedDesign:
        return self.each[0].design

    @property
    def question(self) -> Question:
        return self.each[0].question

    def changed(self, **fields: Any) -> "Queries":
        """With new values for some fields of the question."""
        each = (q._replace(question=replace(q.question, **fields)) for q in self.each)
        return replace(self, each=tuple(each))

    def at_horizon(self, time: object) -> "Queries":
        each = (q._replace(design=q.design.at_horizon(time)) for q in self.each)
        return replace(self, each=tuple(each))

    def side_by_side[T, R](self, ask: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Answers for several imputations or horizons, at once if there are cores to spare."""
        at_once = 1 if self.runs_user_code else max(self.design.cores // _CORES_PER_ANSWER, 1)
        return thread_map(ask, items, at_once)

    def with_mean_doses(self) -> "Queries":
        """For a dose, with its doubly robust mean at each shift."""
        if self.design.study.dose is None:
            return self
        return self.changed(mean_doses=self.pooled(_mean_doses))

    def pooled[R](self, ask: Callable[[FittedDesign, int, Question], R]) -> R:
        return pool(self.side_by_side(lambda query: ask(*query), self.each))

    def notices(self, check: Callable[[FittedDesign, Question], Sequence[Notice]]) -> list[Notice]:
        return list(pool_notices([check(design, question) for design, _, question in self.each]))

    def effect(self, stage: SecondStage | None = None) -> Answer:
        """The pooled CIE, CICE, CIDE or share, at the same points in every imputation."""
        ask = partial(estimation.answer, stage=(stage := stage or SecondStage()))
        first = ask(*self.each[0])
        variables = self._variables(first.question.by) if len(self.each) > 1 else []
        if not first.question.by or all(V.equals(variables[0]) for V in variables):
            return pool([first, *self.side_by_side(lambda query: ask(*query), self.each[1:])])

        points, left_out = self._shared_points(first, stage, variables)
        # A formula's transforms, such as bs() and center(), learn once, from the first imputation.
        ask = partial(ask, stage=replace(stage, at=points, template=variables[0].dropna()))
        answers = [first] * (len(points) == len(first.points))
        answers += self.side_by_side(lambda query: ask(*query), self.each[len(answers) :])
        # Only the first answer knows which of its points were the user's own.
        extrapolations = [one for one in first.notices if one.code == Code.EXTRAPOLATION]
        found = pool(answers)
        others = (one for one in found.notices if one.code != Code.EXTRAPOLATION)
        return replace(found, notices=(*others, *extrapolations, *left_out))

    def _variables(self, names: tuple[str, ...]) -> list[pd.DataFrame]:
        """Each imputation's values of V, in the rows that count."""
        studies = (query.study for query in self.each)
        return [study.covariates.loc[study.weights > 0, list(names)] for study in studies]

    def _shared_points(
        self, first: Answer, stage: SecondStage, variables: list[pd.DataFrame]
    ) -> tuple[pd.DataFrame, list[Notice]]:
        """The first answer's points, less those of any group that some imputation lacks."""
        study, points = first.study, first.points
        groups = Cells.of(study, first.question.by, study.weights).groups
        are_rows = first.question.covers_x(self.design.study) and len(points.columns) > 2
        if not groups or are_rows:
            return points, []
        found = [
            set(_keys(query.study.encoder.decode(V[groups].dropna().drop_duplicates())))
            for query, V in zip(self.each, variables, strict=True)
        ]
        shared, asked = set.intersection(*found), _keys(points[groups])
        partial_groups = (set.union(*found) if stage.at is None else set(asked)) - shared
        if not partial_groups:
            return points, []
        text = (
            f"Only some imputations have {count(len(partial_groups), 'group')} of {listing(groups)}"
        )
        if not shared.intersection(asked):
            raise DataError(f"{text}, and no group is in them all. {FIXED_GROUPS}")
        notice = Notice(Code.MISSING_GROUP, f"{text}. Such groups are left out. {FIXED_GROUPS}")
        return points[[key in shared for key in asked]].reset_index(drop=True), [notice]


def _mean_doses(design: FittedDesign, _: int, question: Question) -> dict[Shift, float]:
    weights = question.subgroups.applied(design.study).weights
    shifts = dict.fromkeys([CURRENT_PRACTICE, *question.all_shifts])
    if not design.is_prior:
        values = design.out_of_fold()
        return {
            one: np.average(values.influence(MEAN_DOSE, one), weights=weights) for one in shifts
        }
    # A prior has no cross-fitted values, and its draws are too far apart to average first.
    size, totals = math.prod(design.shape), dict.fromkeys(shifts, 0.0)
    for draws in blocks(size, len(weights) * len(design.study.levels)):
        values = design.draws.block(draws)
        for shift in shifts:
            totals[shift] += (values.plug_in(MEAN_DOSE, shift) @ weights).sum() / weights.sum()
    return {shift: total / size for shift, total in totals.items()}


def _keys(groups: pd.DataFrame) -> list[tuple[object, ...]]:
    return list(groups.itertuples(index=False, name=None))
