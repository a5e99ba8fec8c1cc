"""Fitting a design until its Monte Carlo error is small: by longer chains, and more imputations."""

import gc
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .data import Study
from .designs.fitted_design import FittedDesign
from .diagnostics import monte_carlo
from .effects import estimation
from .effects.question import Answer
from .errors import DataError, require_count, warn
from .fit import Fit
from .imputation import rubin
from .imputation.chained import impute
from .imputation.imputations import Analysis, Imputations
from .imputation.incomplete import Incomplete
from .inference.doubly_robust import DOUBLY_ROBUST
from .interventions.shifts import Constant, Shift
from .notices import Notice
from .nuisance.engines.given import Given
from .nuisance.lengths import Doublings, Rounds, Settings
from .nuisance.model_checks import copied_rows
from .nuisance.regression import Regression
from .nuisance.trainer import Trainer
from .runtime.parallel import Workers, serial_blas, thread_map
from .runtime.progress import progress_bar
from .runtime.remote import AnyExecutor
from .runtime.seeds import Stream, derive

_MOST_DOUBLINGS = 2  # Chains that still differ then are stuck, and more length gains little.
_PROGRESS = 0.95  # Chains are stuck too if a round leaves more than this share of the error.
_FEWEST_IMPUTATIONS = 5
_MOST_IMPUTATIONS = 40  # Their error is about 0.15 even if nearly all information is missing.


class Resources(NamedTuple):
    """Where a fit runs, and whether it shows its progress."""

    cores: int
    executor: AnyExecutor | None
    progressbar: bool

    @contextmanager
    def workers(self, label: str, work: float) -> Iterator[Workers]:
        with (
            progress_bar(label, work, self.progressbar) as show,
            Workers(self.cores, self.executor, show) as workers,
            serial_blas(),
        ):
            yield workers


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """`train` runs one round, whose progress is measured by `work`."""

    study: Study
    regressions: Sequence[Regression]
    train: Callable[[Trainer], FittedDesign]
    work: float
    most_doublings: int = _MOST_DOUBLINGS

    def run(self, settings: Settings, resources: Resources) -> Fit:
        fitted, errors = self.sample_until(Rounds(settings), resources, monte_carlo.SMALL)
        return self.finished(Imputations.single(fitted, settings.random_seed), settings, errors)

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings that need no model. No length of chain mends them."""
        is_learnt = not all(isinstance(one.engine, Given) for one in self.regressions)
        return copied_rows(self.study) if is_learnt else ()

    def sample_until(
        self, rounds: Rounds, resources: Resources, aim: float
    ) -> tuple[FittedDesign, dict[str, float]]:
        """A paced fit samples on towards the aim. Returns it, and each method's largest error."""
        for notice in self.notices:
            warn(notice)
        settings, label, before = rounds.settings, "Fitting", (math.inf, math.inf)
        while True:
            with resources.workers(label, self.work) as workers:
                fitted = self.round(rounds, workers, resources.cores)
                errors = []
                if settings.is_paced:
                    errors = monte_carlo.errors(fitted, settings.random_seed, _usual(fitted))
                now = _of_lengths(errors)
                further = Doublings(*map(partial(self._enough, aim), rounds.doublings, now, before))
                if further == rounds.doublings:
                    _ = fitted.notices  # The checks take a while, so they run under the bar.
                    return fitted, monte_carlo.worst_of(errors)
            rounds.doublings, label, before = further, "Sampling on", now
            del fitted
            gc.collect()  # Its draws refer back to it, and may fill gigabytes.

    def round(self, rounds: Rounds, workers: Workers, cores: int) -> FittedDesign:
        return self.train(Trainer(self.study, self.regressions, rounds, workers, cores))

    def at_once(self, rounds: int, resources: Resources) -> int:
        """How many of some rounds to lead side by side, each from a thread, to fill the workers."""
        if not all(one.runs_on_threads for one in self.regressions):
            return 1
        return rounds if resources.executor else min(math.ceil(resources.cores / 2), rounds)

    def finished(
        self, imputations: Imputations, settings: Settings, errors: Mapping[str, float]
    ) -> Fit:
        """The fit, once every warning that has not been raised yet is raised."""
        with serial_blas():
            notices = (*imputations.training_notices, *imputations.notices)
        raised = {notice.code for notice in self.notices}
        for notice in dict.fromkeys(notices):
            if notice.code not in raised:
                warn(notice)
        if max(errors.values(), default=0) > monte_carlo.LARGE and not raised:
            chains = len(imputations) * imputations.first.shape[0]
            warn(monte_carlo.finding(errors, chains, settings.repeats))
        return Fit(imputations, settings)

    def _enough(self, aim: float, doublings: int, error: float, before: float) -> int:
        """The doublings that should suffice, if the error falls with the root of the length."""
        if self.notices or not aim < error <= _PROGRESS * before:
            return doublings
        return min(doublings + math.ceil(2 * math.log2(error / aim)), self.most_doublings)


@dataclass(frozen=True, kw_only=True)
class ImputedFitting:
    """A fitting for each completed study. `count` is the user's number of imputations, if any.

    The imputations share the chains among them, and have the same folds. The first chooses the
    chains' length for all, to a looser aim because their errors average out.
    """

    problem: Incomplete
    fitting: Callable[[Study, Settings], Fitting]
    missing: pd.DataFrame
    count: int | None

    def run(self, settings: Settings, resources: Resources) -> Fit:
        wanted, seed = self.count or _FEWEST_IMPUTATIONS, settings.random_seed
        shared = replace(settings, chains=math.ceil(settings.chains / wanted), fold_seed=seed)

        def settings_of(index: int) -> Settings:
            return replace(shared, random_seed=derive(seed, Stream.IMPUTATION, index, 1))

        studies, first = self._completed(range(wanted), seed, resources), Rounds(settings_of(0))
        fitting = self.fitting(studies[0], first.settings)
        fitted, errors = fitting.sample_until(first, resources, monte_carlo.LARGE)
        analyses, answers = [Analysis(fitted, first.settings.random_seed)], list[Answer]()

        def later(workers: Workers, index: int) -> Analysis:
            rounds = Rounds(settings_of(index), first.doublings)
            own = self.fitting(studies[index], rounds.settings)
            with serial_blas():
                design = replace(own.round(rounds, workers, resources.cores), imputation=index)
            return Analysis(design, rounds.settings.random_seed)

        while len(analyses) < wanted:
            batch = range(len(analyses), wanted)
            studies += self._completed(range(len(studies), wanted), seed, resources)
            label = f"Fitting imputations {batch.start + 1} to {batch.stop}"
            with resources.workers(label, fitting.work * len(batch)) as workers:
                analyse = partial(later, workers)
                analyses += thread_map(analyse, batch, fitting.at_once(len(batch), resources))
                if self.count is None:
                    answers += (_contrasts(one, fitted) for one in analyses[len(answers) :])
                    wanted = _imputations_needed(answers)
        imputations = Imputations(tuple(analyses), self.missing)
        errors = {method: size / math.sqrt(wanted) for method, size in errors.items()}
        return fitting.finished(imputations, settings, errors)

    def _completed(self, indices: range, seed: int, resources: Resources) -> list[Study]:
        if not indices:
            return []
        with resources.workers("Imputing", len(indices)) as workers:
            problem = workers.share(self.problem)
            tasks = [workers.submit(impute, problem, seed, k, cost=1) for k in indices]
            return workers.gather(tasks)


def check_imputations(imputations: int | None, is_asked: bool) -> None:
    """Refuse a number of imputations that cannot serve, or that would be ignored."""
    if imputations is not None:
        require_count("imputations", imputations, least=2)
        if not is_asked:
            raise DataError(
                "imputations is for a model with missing_covariates='impute'. Pass that to the "
                "model, or leave imputations out."
            )


def _usual(fitted: FittedDesign) -> tuple[Shift, ...]:
    return tuple(map(Constant, fitted.usual_deltas))


def _of_lengths(errors: Sequence[monte_carlo.Error]) -> tuple[float, float]:
    """The largest error of the chains on all rows, and of the folds if that one is known."""
    chains = max((one.of_length for one in errors if one.method != DOUBLY_ROBUST), default=0.0)
    folds = (one.of_length for one in errors if one.method == DOUBLY_ROBUST)
    return chains, max(folds, default=chains)


def _contrasts(analysis: Analysis, first: FittedDesign) -> Answer:
    question = estimation.average_contrasts(first, _usual(first))
    return estimation.answer(*analysis, question, estimation.SecondStage())


def _imputations_needed(answers: Sequence[Answer]) -> int:
    """As many as bring each method's error, √(B/M), within the aim."""
    found = {m: rubin.information([one.results[m] for one in answers]) for m in answers[0].results}
    unit = found[DOUBLY_ROBUST].total
    shares = [one.between[unit > 0] / unit[unit > 0] for one in found.values()]
    needed = math.ceil(np.nan_to_num(shares).max(initial=0) / monte_carlo.SMALL**2)
    # B is itself uncertain, so the count at most doubles before it is measured again.
    return max(len(answers), min(needed, 2 * len(answers), _MOST_IMPUTATIONS))
