"""How far the average effects would move if the chains were run again, in their standard errors."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..data.messages import joined
from ..designs.fitted_design import FittedDesign
from ..effects import terms
from ..effects.arguments import available_methods
from ..effects.question import full_method_name
from ..inference.doubly_robust import DOUBLY_ROBUST, average
from ..inference.learners.sample import Sample
from ..inference.posterior import POSTERIOR
from ..inference.targets import Target
from ..interventions.estimands import CICE, CIDE, CIE
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..notices import Code, Notice, Severity, info

SMALL = 0.15  # An error that widens an interval by 1%. A fit samples on until it is reached.
LARGE = 0.3  # An error that costs a 95% interval a point of its coverage.
_REMEDIED = 0.2  # The error that the advice aims for, with a margin below LARGE.
_FEWEST_DRAWS = 8


class Error(NamedTuple):
    """The Monte Carlo error of one average effect by one method, in its standard errors."""

    estimand: str
    shift: Shift
    method: str
    size: float
    trace: np.ndarray | None = None  # A posterior's (chain, draw), without the bootstrap.

    @property
    def of_length(self) -> float:
        """The part that longer chains would reduce. The rest depends on the number of draws."""
        return self.size if self.trace is None else _between_runs(self.trace)


def errors(design: FittedDesign, seed: int, shifts: tuple[Shift, ...]) -> list[Error]:
    """The errors of the CIE, the CICE against δ = 1 and the CIDE, where they can be estimated."""
    sample = Sample.whole(design.study.sampling)
    targets = [
        Target(estimand, shifts, sample, CURRENT_PRACTICE if estimand.is_contrast else None)
        for estimand in (CIE, CICE, CIDE)
    ]
    scales = [average(sample, terms.influence(design, one)).std_error[:, 0] for one in targets]
    return [*_of_chains(design, seed, targets, scales), *_of_folds(design, targets, scales)]


def finding(worst: Mapping[str, float], chains: int, repeats: int) -> Notice:
    """The verdict on each method's largest error, in a fit of so many chains and repeats.

    R-hat is not judged: a corrected trace varies so little that R-hat flags harmless drifts.
    Stuck chains gain little from length, but their errors average out over more of them.
    """
    size, failed = max(worst.values()), [method for method in worst if worst[method] > LARGE]
    if not failed:
        text = (
            "Another random seed would move the average effects by at most about "
            f"{size:.2f} standard errors. Up to {SMALL} is negligible."
        )
        if size <= SMALL:
            return Notice(Code.CONVERGENCE, text, Severity.OK)
        return info(Code.CONVERGENCE, text, "An error of this size hardly changes the intervals.")
    needed = {}
    # The errors are estimates, so a method that only just passes may fail in the next fit.
    for method in sorted((m for m in worst if worst[m] > _REMEDIED), key=worst.__getitem__):
        name, now = ("repeats", repeats) if method == DOUBLY_ROBUST else ("chains", chains)
        needed[name] = f"{name}={math.ceil(now * (worst[method] / _REMEDIED) ** 2)}"
    names = [full_method_name(one) for one in failed]
    text = (
        f"The chains have not settled: another random seed could move the {joined(names)} "
        f"estimate{'s' * (len(names) > 1)} of an average effect by {size:.2f} standard errors."
    )
    advice = f"Fit again with {joined(needed.values())}."
    if failed == [POSTERIOR] and len(worst) > 1:
        advice += " Or leave that method out: the others have settled."
    advice += " If you set a short `tune`, lengthen it first: more chains do not cure a drift."
    return Notice(Code.CONVERGENCE, text, advice=advice)


def worst_of(*imputations: Iterable[Error]) -> dict[str, float]:
    """Each method's largest error, in the mean over some imputations."""
    sizes, worst = defaultdict(list), dict[str, float]()
    for one in chain(*imputations):
        sizes[one.method, one.estimand, one.shift.label].append(one.size)
    for (method, *_), own in sizes.items():
        worst[method] = max(worst.get(method, 0), of_mean(own, len(imputations)))
    return worst


def of_mean(sizes: Iterable[float], imputations: int) -> float:
    """The error of a mean over imputations, whose chains are independent."""
    return math.hypot(*sizes) / imputations


def halves(trace: np.ndarray) -> np.ndarray:
    """Each chain split in two, as for split R-hat."""
    return trace[:, trace.shape[1] % 2 :].reshape(2 * len(trace), -1)


def _of_chains(
    design: FittedDesign, seed: int, targets: Sequence[Target], scales: Sequence[np.ndarray]
) -> Iterator[Error]:
    methods = [method for method in available_methods(design) if method != DOUBLY_ROBUST]
    if not methods or design.shape[1] < _FEWEST_DRAWS:
        return
    averages = terms.posterior(design, seed).fixed_averages(targets)
    for target, std_error, found in zip(targets, scales, averages, strict=True):
        for method in methods:
            for j, shift in enumerate(target.shifts):
                trace = found[method].values[..., j, 0]
                if std_error[j] > 0 and np.ptp(trace) > 1e-13 * abs(trace).max():
                    trace = (trace - trace.mean()) / std_error[j]
                    # The bootstrap weights add an error of their own.
                    size = float(np.hypot(_between_runs(trace), trace.size**-0.5))
                    yield Error(target.estimand.name, shift, method, size, trace)


def _between_runs(trace: np.ndarray) -> float:
    """The standard error of the mean. Whole chains reveal a stuck chain, and halves a drift."""
    runs = [run for run in (trace, halves(trace)) if len(run) > 1]
    return float(np.sqrt(max(run.mean(axis=1).var(ddof=1) / len(run) for run in runs)))


def _of_folds(
    design: FittedDesign, targets: Sequence[Target], scales: Sequence[np.ndarray]
) -> Iterator[Error]:
    """Each fold's chains are independent of the others', so their halves' gaps add in squares."""
    repeats = [design.halves(repeat) for repeat in range(len(design.folds))]
    if not all(repeats):
        return
    for target, std_error in zip(targets, scales, strict=True):
        sample, variance = target.sample, np.zeros(len(target.shifts))
        for fold, both in zip(design.folds, repeats, strict=True):
            early, late = (target.at(half, influence=True) for half in both)
            gaps = (late - early) / 2 * sample.weights / len(sample) / len(repeats)
            variance += [np.sum(np.bincount(sample.take(fold), gap) ** 2) for gap in gaps]
        for j in np.flatnonzero((variance > 0) & (std_error > 0)):
            size = float(np.sqrt(variance[j]) / std_error[j])
            yield Error(target.estimand.name, target.shifts[j], DOUBLY_ROBUST, size)
