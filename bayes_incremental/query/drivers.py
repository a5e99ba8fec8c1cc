"""Which covariates an effect varies with: three questions, by a score test for each covariate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.limits import check_memory
from ..data.messages import listing
from ..designs.base import FittedDesign
from ..inference import hypotheses, sums
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.hypotheses import Estimates
from ..inference.posterior import POSTERIOR, Posterior
from ..learners.sample import Sample
from ..parallel import serial_blas
from . import smoothers, terms
from .question import Question

LEVEL = 0.05
_ROW, _SLOPE, _SHARE = range(
    3
)  # What `sums.column_means` gives: the rows' weight, then each target.
# Each question's values, and what they are per.
_QUESTIONS = {"p_value": (_SLOPE, _SHARE), "p_moved": (_SHARE, _ROW), "p_slope": (_SLOPE, _ROW)}


class _Rows(NamedTuple):
    sample: Sample
    bases: dict[str, np.ndarray]
    values: np.ndarray  # Cross-fitted, shaped (kind, row).
    moved: np.ndarray  # The plug-in slope of the share, which is never negative.


@serial_blas()
def tables(design: FittedDesign, seed: int, question: Question) -> dict[str, pd.DataFrame]:
    """For each method, a row for each variable of `by`, with the strongest evidence first."""
    study = question.subgroups.applied(design.study)
    sample = Sample.of(np.zeros(len(study), int), study.weights, study.jackknife_units)
    check_memory(
        64 * len(sample) * len(question.by), "This query", "Name fewer covariates in `by`."
    )
    V = study.covariates.iloc[sample.rows]
    targets = question.target(sample), question.base.target(sample)
    rows = _Rows(
        sample,
        {name: smoothers.wald_basis(V[[name]]) for name in question.by},
        np.vstack([np.ones(len(sample)), *(terms.influence(design, one) for one in targets)]),
        targets[1].at(design.out_of_fold(), influence=False)[0].clip(0),
    )
    found = {
        DOUBLY_ROBUST: {name: list(_robust(rows, *kinds)) for name, kinds in _QUESTIONS.items()}
    }
    if question.posteriors:
        columns = np.column_stack([np.ones(len(sample)), *rows.bases.values()])
        posterior = Posterior(design.draws, seed, design.cores)
        for method, means in sums.column_means(
            posterior, targets, columns, question.posteriors
        ).items():
            draws = means.reshape(-1, *means.shape[2:])
            found[method] = {
                name: list(_drawn(rows, draws[:, kind], draws[:, per]))
                for name, (kind, per) in _QUESTIONS.items()
            }
    return {method: _table(rows, found[method], method) for method in question.methods}


def untested(found: dict[str, pd.DataFrame]) -> list[str]:
    """A note on the covariates that some method has no test for."""
    table = pd.concat(found.values())
    if not len(names := table["covariate"][table["p_value"].isna()].unique()):
        return []
    return [
        f"There is no test, by one method or more, for {listing(names)}. A covariate needs to "
        "vary, and to have fewer levels than there are draws and independent units."
    ]


def _robust(rows: _Rows, kind: int, per: int) -> Iterator[Estimates]:
    for basis in rows.bases.values():
        yield hypotheses.scores(rows.sample, basis, rows.values[kind], rows.values[per])


def _drawn(rows: _Rows, means: np.ndarray, per: np.ndarray) -> Iterator[Estimates]:
    """The same scores in each draw, from means shaped (draw, column) whose first column is 1."""
    with np.errstate(all="ignore"):
        scores = np.nan_to_num(means[:, 1:] - means[:, :1] / per[:, :1] * per[:, 1:])
    scores[:, abs(scores).max(axis=0) <= 1e-10 * abs(means).max()] = 0  # Rounding is no evidence.
    df = 1 / (1 / max(len(scores) - 1, 1e-9) + 1 / max(rows.sample.units - 1, 1e-9))
    ends = np.cumsum([basis.shape[1] for basis in rows.bases.values()])
    for own in np.split(scores, ends[:-1], axis=1):
        centred = own - own.mean(axis=0)
        yield Estimates(own.mean(axis=0), centred.T @ centred / max(len(own) - 1, 1), df)


def _table(rows: _Rows, found: dict[str, list[Estimates]], method: str) -> pd.DataFrame:
    p = {name: np.array([one.wald().p_value for one in own]) for name, own in found.items()}
    pairs = zip(rows.bases.values(), found["p_value"], strict=True)
    spreads = [_spread(rows, *pair, is_shrunk=method == POSTERIOR) for pair in pairs]
    table = pd.DataFrame(
        {
            "covariate": list(rows.bases),
            "method": method,
            "modifier": hypotheses.holm(p["p_value"]) < LEVEL,
            "spread": np.where(np.isnan(p["p_value"]), np.nan, spreads),
            **{name: hypotheses.holm(own) for name, own in p.items()},
            "p_unadjusted": p["p_value"],
        }
    )
    table = table.sort_values(
        ["p_unadjusted", "spread"], ascending=[True, False], ignore_index=True
    )
    beyond = _beyond_stronger(rows, list(table["covariate"][table["modifier"]]))
    return table.assign(p_given_stronger=table["covariate"].map(beyond).astype(float))


def _spread(rows: _Rows, basis: np.ndarray, scores: Estimates, *, is_shrunk: bool) -> float:
    """The standard deviation of the effect per treated along a basis, less what noise adds."""
    weights = rows.sample.weights * rows.moved / len(basis)
    if not weights.any():
        return np.nan
    centred = basis - np.average(basis, axis=0, weights=weights)
    inverse = np.linalg.pinv((centred.T * weights) @ centred, rcond=1e-10, hermitian=True)
    noise = 0 if is_shrunk else (inverse * scores.covariance).sum()
    squares = scores.values @ inverse @ scores.values - noise
    return float(np.sqrt(max(squares, 0) / weights.sum()))


def _beyond_stronger(rows: _Rows, modifiers: list[str]) -> dict[str, float]:
    """Each modifier's test given the stronger ones that have passed it themselves."""
    found, kept = {}, modifiers[:1]
    for name in modifiers[1:]:
        given = np.hstack([rows.bases[other] for other in kept])
        values, per = rows.values[_SLOPE], rows.values[_SHARE]
        scores = hypotheses.scores(rows.sample, rows.bases[name], values, per, given)
        found[name] = float(scores.wald().p_value)
        kept += [name] * (found[name] < LEVEL)
    return found
