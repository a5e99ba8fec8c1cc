"""A checked question, and its answer by each method."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import Encoder, Study
from ..imputation import rubin
from ..imputation.pooling import check_blanks, check_count, pool, pool_notices
from ..inference.contrasts import Grouping
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.hypotheses import Test
from ..inference.intervals import UNBOUNDED, Bounds, Result
from ..inference.learners.sample import Sample
from ..inference.posterior import CORRECTED, POSTERIOR
from ..inference.targets import Target
from ..interventions.estimands import Estimand
from ..interventions.scales import Scale
from ..interventions.shifts import Shift
from ..notices import Code, Notice, Severity, info, texts
from ..sampling import Sampling
from .subgroups import Subgroups

PRIOR = "prior"


class Unit(NamedTuple):
    """Hundredths, in which probabilities are shown: in a heading, after a number, on an axis."""

    symbol: str
    suffix: str
    words: str


PERCENT = Unit("%", "%", "%")
POINTS = Unit("% points", " percentage points", "percentage points")


def method_name(method: str) -> str:
    """In a sentence or a legend."""
    return method.replace("_", " ")


def full_method_name(method: str) -> str:
    """Where "posterior" alone could mean either of the two."""
    return "plain posterior" if method == POSTERIOR else method_name(method)


def leading_method(methods: Collection[str]) -> str:
    """The one to quote or draw where there is room for only one."""
    return CORRECTED if CORRECTED in methods else next(iter(methods))


@dataclass(frozen=True, kw_only=True)
class Question:
    """What is asked. It `is_part` of a larger one if its answer will be joined to others.

    For a dose, `mean_doses` says what each shift and δ = 1 mean in the dose's own units.
    """

    estimand: Estimand
    shifts: tuple[Shift, ...]
    reference: Shift | None = None
    by: tuple[str, ...] = ()
    subgroups: Subgroups = field(default_factory=Subgroups)
    scale: Scale | None = None
    methods: tuple[str, ...]
    subtract_bias: bool = False
    is_part: bool = False
    mean_doses: Mapping[Shift, float] = field(default_factory=dict)

    @property
    def all_shifts(self) -> tuple[Shift, ...]:
        """The shifts, and the reference if there is one."""
        return tuple(dict.fromkeys(filter(None, (*self.shifts, self.reference))))

    def bounds(self, study: Study) -> Bounds:
        """A share is within 0 and 1, and so is a risk unless confounding is assumed."""
        is_share = study.dose is None if self.estimand.of_treatment else self.is_of_risk(study)
        return (0.0, 1.0) if self.estimand.is_level and is_share else UNBOUNDED

    def is_of_risk(self, study: Study) -> bool:
        """Whether the mean outcome is a probability, which it need not be under confounding."""
        return study.family == "bernoulli" and not self.estimand.confounding

    def on_complete_rows(self, study: Study) -> "Question":
        """The same question of the rows that have a value for each variable of `by`."""
        return replace(self, subgroups=self.subgroups.complete(study, self.by))

    def covers_x(self, study: Study) -> bool:
        """Whether V = X."""
        return not self.subgroups.columns and len(self.by) == study.covariates.shape[1]

    @property
    def base(self) -> "Question":
        """The question whose answer is the denominator of this one's scale."""
        assert self.scale is not None
        if not self.scale.is_relative:
            return replace(self, estimand=self.estimand.in_share, scale=None)
        assert self.reference is not None
        level = self.estimand.level
        return replace(self, estimand=level, shifts=(self.reference,), reference=None, scale=None)

    @property
    def posteriors(self) -> list[str]:
        return [method for method in self.methods if method != DOUBLY_ROBUST]

    def target(self, sample: Sample) -> Target:
        return Target(self.estimand, self.shifts, sample, self.reference)


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Each method's result, shaped (δ, point).

    Attributes
    ----------
    question, results
    study
        With the question's subgroups.
    points
        A row for each point, in the user's own terms. An average has one row and no column.
    horizons
        Over time. The results then have the points, or the terms, for one horizon after another.
    at_risk
        For an event over several horizons, its `numbers_at_risk`.
    terms, coefficients
        A working model's, shaped (δ, term).
    bias
        The doubly robust result's estimated remaining bias, shaped (δ, point).
    tests
        The V-CIDE's, by name.
    grouping
        If the points are groups, what a test of them needs.
    versus
        If each point's result is less that of another, a row of the values that name it.
    notices
        What a reader of the numbers needs to know, and the checks that passed.
    digests
        Once it is `without_data`: of each covariate, to tell whether two answers share their rows.
    """

    question: Question
    study: Study
    points: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(index=range(1)))
    results: Mapping[str, Result] = field(default_factory=dict)
    horizons: pd.Index | None = None
    at_risk: pd.DataFrame | None = None
    terms: tuple[str, ...] = ()
    coefficients: Mapping[str, Result] = field(default_factory=dict)
    bias: np.ndarray | None = None
    tests: Mapping[str, Test] = field(default_factory=dict)
    grouping: Grouping | None = None
    versus: pd.DataFrame | None = None
    notices: tuple[Notice, ...] = ()
    digests: Mapping[str, bytes] | None = None

    @classmethod
    def pooled(cls, answers: Sequence["Answer"]) -> "Answer":
        """From each imputation's answer at the same points."""
        first, results = answers[0], pool([one.results for one in answers])
        by_method = {method: [one.results[method] for one in answers] for method in results}
        notices = [*pool_notices([one.notices for one in answers]), *check_count(by_method)]
        notices += check_blanks(by_method)
        if np.ptp(sizes := [np.count_nonzero(one.study.weights) for one in answers]):
            text = (
                f"Which {first.study.noun}s are selected depends on imputed values: there are from "
                f"{min(sizes):,} to {max(sizes):,}."
            )
            notices.append(info(Code.INTERPRETATION, text))
        grouping = first.grouping and first.grouping._replace(
            imputation_df=rubin.typical_df(list(by_method.values())[-1])
        )
        return replace(
            first,
            results=results,
            coefficients=pool([one.coefficients for one in answers]),
            bias=pool([one.bias for one in answers]),
            grouping=grouping,
            notices=tuple(notices),
        )

    @property
    def null(self) -> float | None:
        """The value that means no effect, or no difference. A level has none."""
        if self.versus is not None:
            return 0.0
        return (self.question.scale or self.question.estimand).null

    @property
    def unit(self) -> Unit | None:
        """That of a risk or a share, or of a change in one."""
        study, estimand, scale = self.study, self.question.estimand, self.question.scale
        is_share = study.dose is None if estimand.of_treatment else study.family == "bernoulli"
        if not is_share or estimand.is_variance or (scale is not None and scale.is_relative):
            return None
        return PERCENT if self.null is None else POINTS

    @property
    def counts_needed(self) -> bool:
        """Whether its reciprocal is a number needed to treat."""
        question, study = self.question, self.study
        is_per_treated = question.scale is not None and not question.scale.is_relative
        is_once = study.timing is None and study.dose is None
        return is_per_treated and is_once and study.family == "bernoulli" and self.versus is None

    @property
    def notes(self) -> tuple[str, ...]:
        return texts(self.notices)

    @property
    def warnings(self) -> list[Notice]:
        return [notice for notice in self.notices if notice.severity == Severity.WARNING]

    def with_notices(self, notices: Iterable[Notice]) -> "Answer":
        return replace(self, notices=(*self.notices, *notices))

    def without_data(self) -> "Answer":
        """A copy that keeps only V and the weights of the rows, which plots and sentences use."""
        if self.digests is not None:
            return self
        study, nothing = self.study, np.zeros(0)
        by = [name for name in self.question.by if name in study.covariates]
        rows = slice(None if by or self.question.subgroups.kept is not None else 0)
        outline = replace(
            study,
            covariates=study.covariates[by].iloc[rows].copy(),
            encoder=Encoder({name: study.encoder.kinds[name] for name in by}),
            sampling=Sampling(study.weights[rows].copy(), names=study.sampling.names),
            treatment=nothing,
            outcome=nothing,
            positions=nothing,
            follow_up=study.follow_up and study.follow_up.take(slice(0)),
        )
        digests = {
            str(name): hashlib.sha256(pd.util.hash_pandas_object(column).to_numpy()).digest()
            for name, column in study.covariates.items()
        }
        return replace(self, study=outline, digests=digests)
