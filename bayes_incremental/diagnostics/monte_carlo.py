"""How far the average effects would move if the chains were run again, in their standard errors."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..designs.fitted_design import FittedDesign
from ..effects import terms
from ..effects.arguments import available_methods
from ..effects.points import pooled
from ..inference.doubly_robust import DOUBLY_ROBUST, average
from ..inference.targets import Target
from ..interventions.estimands import CICE, CIDE, CIE
from ..interventions.shifts import CURRENT_PRACTICE, Shift

SMALL = 0.15  # An error that widens an interval by 1%. A fit samples on until it is reached.
LARGE = 0.3  # One that costs a 95% interval a point of its coverage.
ADVICE = "Fit again with more chains, tune and draws, or a larger thin in bi.BART."
_FEWEST_DRAWS = 8


class Error(NamedTuple):
    """Of one average effect by one method. A posterior's `trace` has the rows' weights fixed."""

    estimand: str
    shift: Shift
    method: str
    size: float
    trace: np.ndarray | None = None  # (chain, draw), in standard errors

    @property
    def of_length(self) -> float:
        """The part that longer chains would lessen. The rest comes of the number of draws."""
        return self.size if self.trace is None else _between_runs(self.trace)


def errors(design: FittedDesign, seed: int, shifts: tuple[Shift, ...]) -> list[Error]:
    """Those of the CIE, the CICE against δ = 1 and the CIDE, wherever they can be told."""
    sample = pooled(design.study)
    targets = [
        Target(estimand, shifts, sample, CURRENT_PRACTICE if estimand.is_contrast else None)
        for estimand in (CIE, CICE, CIDE)
    ]
    units = [average(sample, terms.influence(design, one)).std_error[:, 0] for one in targets]
    return [*_of_chains(design, seed, targets, units), *_of_folds(design, targets, units)]


def as_chains(trace: np.ndarray) -> np.ndarray:
    """Runs to set against each other: one chain's are its halves."""
    return trace if len(trace) > 1 else _halves(trace)


def _halves(trace: np.ndarray) -> np.ndarray:
    return trace[:, trace.shape[1] % 2 :].reshape(2 * len(trace), -1)


def _of_chains(
    design: FittedDesign, seed: int, targets: Sequence[Target], units: Sequence[np.ndarray]
) -> Iterator[Error]:
    methods = [method for method in available_methods(design) if method != DOUBLY_ROBUST]
    if not methods or design.shape[1] < _FEWEST_DRAWS:
        return
    averages = terms.posterior(design, seed).fixed_averages(targets)
    for target, unit, found in zip(targets, units, averages, strict=True):
        for method in methods:
            for j, shift in enumerate(target.shifts):
                trace = found[method].values[..., j, 0]
                if unit[j] > 0 and np.ptp(trace) > 1e-13 * abs(trace).max():
                    trace = (trace - trace.mean()) / unit[j]
                    # The rows' random weights add an error of their own.
                    size = float(np.hypot(_between_runs(trace), trace.size**-0.5))
                    yield Error(target.estimand.name, shift, method, size, trace)


def _between_runs(trace: np.ndarray) -> float:
    """Whole chains show one that is stuck, and halves a drift."""
    runs = [run for run in (trace, _halves(trace)) if len(run) > 1]
    return float(np.sqrt(max(run.mean(axis=1).var(ddof=1) / len(run) for run in runs)))


def _of_folds(
    design: FittedDesign, targets: Sequence[Target], units: Sequence[np.ndarray]
) -> Iterator[Error]:
    """Each fold's chains are independent of the others', so their halves' gaps add in squares."""
    repeats = [design.halves(repeat) for repeat in range(len(design.folds))]
    for target, unit in zip(targets, units, strict=True) if all(repeats) else ():
        sample, variance = target.sample, np.zeros(len(target.shifts))
        for fold, both in zip(design.folds, repeats, strict=True):
            early, late = (target.at(half, influence=True) for half in both)
            gaps = (late - early) / 2 * sample.weights / len(sample) / len(repeats)
            variance += [np.sum(np.bincount(sample.take(fold), gap) ** 2) for gap in gaps]
        for j in np.flatnonzero((variance > 0) & (unit > 0)):
            size = float(np.sqrt(variance[j]) / unit[j])
            yield Error(target.estimand.name, target.shifts[j], DOUBLY_ROBUST, size)
