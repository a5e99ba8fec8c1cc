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
_OPTIMISM = 2.0  # How many times the gap that the posterior expects is far too large.
# Of the held-out error, if not a third. A fold's outcome model lacks the propensity, and errs more.
_SHARE = {"outcome": 1 / 2}
_WORSE_THAN_CONSTANT = 1.25
_FEWEST_REPEATS, _SHARE_REPEATED = 20, 0.1
_FEWEST_GROUPS, _ROUGH = 20, 3.0
# The mean of a squared standard normal, without its highest fifth.
_TRIMMED_MEAN = special.chdtr(3, special.chdtri(1, 0.2)) / 0.8
_MOST_ROWS = 100_000  # Repeats are looked for among the first rows only.
_DECLARE = (
    "If rows belong together, name their group in `cluster`. If a unit was entered more than once, "
    "keep one row for each id: different units with equal values must all stay."
)


@dataclass(frozen=True, kw_only=True)
class Predictions:
    """One model's predictions of what was observed at the data's rows.

    Attributes
    ----------
    role, name, quantity
        What the model is called, the column that it predicts, and that column's mean in words.
    observed, is_binary, held_out
    own
        Some draws from the fit on all rows, if any method uses that.
    weights
        Zero where a row has nothing to predict.
    units
        The study's row for each prediction, if they are not one for each.
    """

    role: str
    name: str
    quantity: str
    observed: np.ndarray
    is_binary: bool
    held_out: np.ndarray
    own: np.ndarray | None
    weights: np.ndarray
    units: np.ndarray | None = None

    def std_error(self, study: Study, scores: np.ndarray) -> float:
        """That of a total, from each prediction's score."""
        if self.units is not None:
            scores = np.bincount(self.units, scores, len(study))
        return study.sampling.units.std_error(scores)


def check(study: Study, models: list[Predictions]) -> tuple[Notice, ...]:
    """A warning for each check that fails, from the first model that fails it."""
    checks = {Code.OVERFITTING: _overfitting, Code.POOR_MODEL: _worse_than_constant}
    if study.sampling.clusters is None:
        checks[Code.UNDECLARED_CLUSTERS] = _undeclared_clusters
    return tuple(
        Notice(code, text)
        for code, failures in checks.items()
        for text in islice((text for model in models for text in failures(study, model)), 1)
    )


def _overfitting(study: Study, model: Predictions) -> Iterator[str]:
    """A sound posterior fits its own rows better than new ones by twice its variance."""
    if model.own is None:
        return
    own, held_out = ((model.observed - p) ** 2 for p in (model.own.mean(axis=0), model.held_out))
    gap, error = _mean(study, model, held_out - own)
    expected = 2 * _mean(study, model, model.own.var(axis=0))[0]
    loss = _mean(study, model, held_out)[0]
    if gap > max(
        _OPTIMISM * expected, _SHARE.get(model.role, 1 / 3) * loss, _SIGNIFICANT * error
    ) and _matters(study, model):
        yield (
            f"The {model.role} model fits its own rows far better than held-out ones: its squared "
            f"error is {loss - gap:.2g} against {loss:.2g}. It has memorised rows, which biases "
            "both posteriors, the corrected one included. The doubly robust result avoids those "
            f"rows, but needs good predictions too. {_DECLARE} Otherwise use a simpler model."
        )


def _worse_than_constant(study: Study, model: Predictions) -> Iterator[str]:
    held_out = (model.observed - model.held_out) ** 2
    gap, error = _mean(study, model, held_out - _spread(model))
    loss = _mean(study, model, held_out)[0]
    if model.role == "propensity" and gap > max(loss * (1 - 1 / _WORSE_THAN_CONSTANT), 2 * error):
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
    consequence = (
        "The models can memorise them, even across folds, so every method may be biased, with too "
        f"narrow an interval. {_DECLARE}"
    )
    twins = groups(*(column.to_numpy() for _, column in X.items()))
    repeats = len(y) - (twins.max() + 1)
    if repeats >= max(_FEWEST_REPEATS, _SHARE_REPEATED * len(y)) and _matters(study, model):
        # Twins by chance differ as much as the model errs on them.
        errors = ((y - model.held_out[rows]) ** 2)[np.bincount(twins)[twins] > 1]
        # If nearly all rows have one value, twins may share it by chance too.
        telling = repeats * (1 - np.unique(y, return_counts=True)[1].max() / len(y))
        if variance_within(twins, y) < errors.mean() / 4 and telling >= _FEWEST_REPEATS / 2:
            yield (
                f"{repeats / len(y):.0%} of the rows repeat another's covariates, and share its "
                f"{model.name!r} far more than chance allows. {consequence}"
            )
    for name, column in X.select_dtypes(float).items():
        if _is_rough(column, y):
            yield (
                f"Rows with the same value of {name!r} share their {model.name!r} far more than a "
                f"smooth effect would explain, as the rows of a cluster do. {consequence}"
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


def _matters(study: Study, model: Predictions) -> bool:
    """Whether the model leaves enough unexplained for memorising to be more than precision."""
    errors = (model.observed - model.held_out) ** 2
    return bool(_mean(study, model, errors)[0] > 0.05 * _mean(study, model, _spread(model))[0])


def _spread(model: Predictions) -> np.ndarray:
    """Each row's squared error about a constant."""
    return (model.observed - np.average(model.observed, weights=model.weights)) ** 2


def _mean(study: Study, model: Predictions, values: np.ndarray) -> tuple[float, float]:
    """A weighted mean and its standard error."""
    mean = np.average(values, weights=model.weights)
    return float(mean), model.std_error(
        study, model.weights * (values - mean)
    ) / model.weights.sum()
