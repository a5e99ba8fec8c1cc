"""Signs that the fitted nuisances cannot be trusted, whatever is asked of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from scipy import special

from ..data import Study
from ..notices import Code, Notice
from .engines.powers import groups, variance_within

_SIGNIFICANT = 4.0  # Standard errors.
_OPTIMISM = 2.0  # Overfitting is a gap in error above this multiple of the expected gap.
# The gap must also be this share of the held-out error. The outcome's share is larger because its
# folds lack the propensity, and so predict worse.
_SHARE, _OUTCOME_SHARE = 1 / 3, 1 / 2
_WORSE_THAN_CONSTANT = 1.25
_FEWEST_REPEATS, _SHARE_REPEATED, _SHARE_COPIED = 20, 0.1, 0.95
_FEWEST_GROUPS, _ROUGH = 20, 3.0
# The mean of a squared standard normal, without its highest fifth.
_TRIMMED_MEAN = special.chdtr(3, special.chdtri(1, 0.2)) / 0.8
_MOST_ROWS = 100_000  # Repeats are looked for among the first rows only.
_DECLARE = (
    "If rows belong together, name their group in `cluster`. If a unit was entered more than once, "
    "keep one row for each id: different units with equal values must all stay."
)
_MEMORISED = (
    "The models can memorise them, even across folds, so every method may be biased, with too "
    f"narrow an interval. {_DECLARE}"
)


@dataclass(frozen=True, kw_only=True)
class Predictions:
    """One model's predictions of what was observed at the data's rows.

    Attributes
    ----------
    role, name, quantity
        What the model is called, the column that it predicts, and that column's mean in words.
    observed, is_binary, held_out
        The column, whether it is binary, and its out-of-fold predictions.
    in_sample
        Some draws from the fit on all rows, if any method uses that.
    weights
        Zero where a row has nothing to predict.
    units
        The study's row for each prediction, or None if each row has one prediction.
    """

    role: str
    name: str
    quantity: str
    observed: np.ndarray
    is_binary: bool
    held_out: np.ndarray
    in_sample: np.ndarray | None
    weights: np.ndarray
    units: np.ndarray | None = None

    def average(self, values: np.ndarray) -> float:
        return float(np.average(values, weights=self.weights))

    def std_error(self, study: Study, scores: np.ndarray) -> float:
        """The standard error of a total, from each prediction's score."""
        if self.units is not None:
            scores = np.bincount(self.units, scores, len(study))
        return study.sampling.units.std_error(scores)


def check(study: Study, models: list[Predictions]) -> tuple[Notice, ...]:
    """A warning for each check that fails, from the first model that fails it."""
    checks = {Code.OVERFITTING: _overfitting, Code.POOR_MODEL: worse_than_constant}
    copies = copied_rows(study) if models else ()
    if study.sampling.clusters is None and not copies:
        checks[Code.UNDECLARED_CLUSTERS] = _undeclared_clusters
    failed = (
        Notice(code, text)
        for code, failures in checks.items()
        for text in islice((text for model in models for text in failures(study, model)), 1)
    )
    return *failed, *copies


def copied_rows(study: Study) -> tuple[Notice, ...]:
    """A warning if the data alone show that rows were entered more than once.

    Rows with equal covariates may share a treatment by a rule, or a rare outcome by chance. But
    they do not nearly always share both, where both differ from one such set of rows to another.
    """
    if study.sampling.clusters is not None:
        return ()
    rows = np.flatnonzero(study.weights)
    matches = groups(*(column.to_numpy()[rows] for _, column in study.covariates.items()))
    sizes = np.bincount(matches)
    if (repeats := len(rows) - len(sizes)) < max(_FEWEST_REPEATS, _SHARE_REPEATED * len(rows)):
        return ()
    observed = [groups(values[rows]) for values in (study.treatment, study.outcome)]
    firsts = np.unique(groups(matches, *observed), return_index=True)[1]
    is_uniform = np.bincount(matches[firsts]) == 1
    copied = firsts[(is_uniform & (sizes > 1))[matches[firsts]]]
    uncommon = (len(copied) - np.bincount(codes[copied], minlength=1).max() for codes in observed)
    if is_uniform[sizes > 1].mean() < _SHARE_COPIED or min(uncommon) < _FEWEST_REPEATS / 2:
        return ()
    text = (
        f"{repeats / len(rows):.0%} of the rows repeat another's covariates, and nearly always its "
        f"{study.treatment_name!r} and {study.outcome_name!r} too. {_MEMORISED} If there is no id, "
        "and the covariates are too detailed for two units to match by chance, drop the duplicate "
        "rows."
    )
    return (Notice(Code.UNDECLARED_CLUSTERS, text),)


def _overfitting(study: Study, model: Predictions) -> Iterator[str]:
    """A sound posterior fits its own rows better than new ones by twice its variance."""
    if model.in_sample is None:
        return
    in_sample_errors = (model.observed - model.in_sample.mean(axis=0)) ** 2
    loss, gap, std_error = _excess_loss(study, model, in_sample_errors)
    expected = 2 * model.average(model.in_sample.var(axis=0))
    share = _OUTCOME_SHARE if model.role == "outcome" else _SHARE
    if gap > max(_OPTIMISM * expected, share * loss, _SIGNIFICANT * std_error) and _is_noisy(model):
        yield (
            f"The {model.role} model fits its own rows far better than held-out ones: its squared "
            f"error is {loss - gap:.2g} against {loss:.2g}. It has memorised rows, which biases "
            "both posteriors, the corrected one included. The doubly robust result avoids those "
            f"rows, but needs good predictions too. {_DECLARE} Otherwise use a simpler model."
        )


def worse_than_constant(study: Study, model: Predictions) -> Iterator[str]:
    if model.role != "propensity":
        return
    loss, gap, std_error = _excess_loss(study, model, _constant_errors(model))
    if gap > max(loss * (1 - 1 / _WORSE_THAN_CONSTANT), 2 * std_error):
        yield (
            f"On held-out rows the propensity model does worse than a constant: its squared error "
            f"is {loss:.2g} against {loss - gap:.2g}. Every method needs a good propensity, so all "
            "may be biased. Use a simpler model, or bi.BART."
        )


def _undeclared_clusters(study: Study, model: Predictions) -> Iterator[str]:
    """Rows that belong together fall in different folds, so held-out rows are memorised too."""
    rows = units = np.flatnonzero(model.weights)[:_MOST_ROWS]
    if model.units is not None:
        units, first = np.unique(model.units[rows], return_index=True)
        rows = rows[first]
    X, y = study.covariates.iloc[units], model.observed[rows]
    if np.ptp(y) == 0:
        return
    matches = groups(*(column.to_numpy() for _, column in X.items()))
    repeats = len(y) - (matches.max() + 1)
    if repeats >= max(_FEWEST_REPEATS, _SHARE_REPEATED * len(y)) and _is_noisy(model):
        # Rows that match by chance differ in y by as much as the model's error.
        errors = _held_out_errors(model)[rows][np.bincount(matches)[matches] > 1]
        # If nearly all rows have one value, matching rows may share it by chance too.
        informative = repeats * (1 - np.unique(y, return_counts=True)[1].max() / len(y))
        if variance_within(matches, y) < errors.mean() / 4 and informative >= _FEWEST_REPEATS / 2:
            yield (
                f"{repeats / len(y):.0%} of the rows repeat another's covariates, and share its "
                f"{model.name!r} far more than chance allows. {_MEMORISED}"
            )
    for name, column in X.select_dtypes(float).items():
        if _is_rough(column, y):
            yield (
                f"Rows with the same value of {name!r} share their {model.name!r} far more than a "
                f"smooth effect would explain, as the rows of a cluster do. {_MEMORISED}"
            )


def _is_rough(column: pd.Series, y: np.ndarray) -> bool:
    """Whether y's means at neighbouring values differ far beyond their noise, nearly everywhere."""
    observed = column.notna().to_numpy()
    value, distinct = pd.factorize(column[observed], sort=True)
    if not _FEWEST_GROUPS <= len(distinct) <= len(value) / 2:
        return False
    y, sizes = y[observed], np.bincount(value)
    means, within = np.bincount(value, y) / sizes, variance_within(value, y)
    # Second differences remove a trend, and leaving out the largest removes a few true jumps.
    bends = np.diff(means, 2) ** 2 / np.convolve(1 / sizes, [1, 4, 1], "valid")
    typical = np.sort(bends)[: int(0.8 * len(bends))].mean() / _TRIMMED_MEAN
    ratio = max(_ROUGH, np.exp(_SIGNIFICANT * 2.3 / np.sqrt(len(bends))))
    return bool(typical > ratio * within and typical > y.var() / 10)


def _is_noisy(model: Predictions) -> bool:
    """Whether enough is left unexplained for a close fit to mean overfitting, and not accuracy."""
    return model.average(_held_out_errors(model)) > 0.05 * model.average(_constant_errors(model))


def _held_out_errors(model: Predictions) -> np.ndarray:
    return (model.observed - model.held_out) ** 2


def _constant_errors(model: Predictions) -> np.ndarray:
    return (model.observed - model.average(model.observed)) ** 2


def _excess_loss(study: Study, model: Predictions, rival: np.ndarray) -> tuple[float, float, float]:
    """The held-out squared error, its excess over a rival's, and that excess's standard error."""
    errors = _held_out_errors(model)
    gap = model.average(errors - rival)
    scores = model.weights * (errors - rival - gap)
    return model.average(errors), gap, model.std_error(study, scores) / model.weights.sum()
