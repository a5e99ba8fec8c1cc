"""Posterior-predictive checks: statistics of the data against those of its replicates."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import Study
from ..data.matrices import is_categorical, stacked
from ..inference.intervals import equal_tails

_BINS = 4
_FEWEST_FOR_SHAPE = 20  # Rows that a group needs for anything beyond its mean.
RISK = "risk by"  # It starts the name of a point on a Kaplan–Meier curve.
RATE = "rate"  # Of dropout in a period.

type Groups = list[tuple[str, np.ndarray]]  # Names, and masks shaped (imputation, row).


class _Variable(NamedTuple):
    """One with `fitted_means` has its shape checked too."""

    name: str
    observed: np.ndarray
    replicates: np.ndarray
    fitted_means: Sequence[np.ndarray] | None = None


def table(
    studies: Sequence[Study],
    treatments: np.ndarray,
    outcomes: np.ndarray,
    expected: Sequence[np.ndarray],
    fitted_means: Sequence[np.ndarray],
    by: str | None,
    ci_prob: float,
) -> pd.DataFrame:
    """One row for each variable, group and statistic.

    Replicates are shaped (imputation, draw, row). Each is compared with its own completed study,
    which has its `expected` treatments and its outcomes' `fitted_means`.
    """
    first, (everyone, by_arm, bins) = studies[0], row_groups(studies, by)
    rows = of_treatment(studies, treatments, expected, everyone + bins, ci_prob)
    observed = np.array([study.outcome for study in studies])
    variable = _Variable(first.outcome_name, observed, outcomes)
    if first.family != "bernoulli":
        variable = variable._replace(fitted_means=fitted_means)
    rows += _checks(first, variable, everyone + by_arm + bins, ci_prob)
    return flagged(pd.DataFrame(rows))


def row_groups(studies: Sequence[Study], by: str | None) -> tuple[Groups, Groups, Groups]:
    """All the rows, each arm, and the groups of a covariate."""
    first, arms = studies[0], np.array([study.arms for study in studies])
    by_arm = [(words, arms == arm) for arm, words in enumerate(first.arm_words)]
    bins = [group for name in first.check_by(by) for group in groups_of(studies, name)]
    return [("all", np.ones(arms.shape, bool))], by_arm, bins


def of_treatment(
    studies: Sequence[Study],
    treatments: np.ndarray,
    expected: Sequence[np.ndarray],
    groups: Groups,
    ci_prob: float,
) -> list[dict[str, Any]]:
    observed = np.array([study.treatment for study in studies])
    variable = _Variable(studies[0].treatment_name, observed, treatments)
    if (dose := studies[0].dose) is not None and not dose.has_two_levels:
        variable = variable._replace(fitted_means=expected)
    return list(_checks(studies[0], variable, groups, ci_prob))


def _checks(
    study: Study, variable: _Variable, groups: Groups, ci_prob: float
) -> Iterator[dict[str, Any]]:
    name, observed, replicates, fitted_means = variable
    for group, masks in groups:
        masks = masks & ~np.isnan(observed) & (study.weights > 0)
        if not masks.any(axis=1).all():
            continue
        found = []
        for k, mask in enumerate(masks):
            # The models describe the population, which the rows resemble only when weighted.
            weights = study.weights[mask]
            values = np.vstack([observed[k, mask], replicates[k][:, mask]])
            found.append({"mean": np.average(values, axis=1, weights=weights)})
            if fitted_means is not None and mask.sum() >= _FEWEST_FOR_SHAPE:
                found[k] |= _shape(values, fitted_means[k][mask], weights)
        for statistic in (key for key in found[0] if all(key in own for own in found)):
            values = np.array([own[statistic] for own in found])
            about = {"variable": study.label(name), "group": group, "statistic": statistic}
            yield about | check(values[:, :1], values[:, 1:], ci_prob)


def check(observed: np.ndarray | float, draws: np.ndarray, ci_prob: float) -> dict[str, float]:
    """The `comparison`, with a two-sided p-value. Each row of draws may have its own observed."""
    below = np.mean(draws < observed) + np.mean(draws == observed) / 2
    found = comparison(float(np.mean(observed)), draws.ravel(), ci_prob)
    return found | {"p_value": 2 * min(below, 1 - below)}


def statistic_words(row: pd.Series) -> str:
    """Such as "mean of weight", or "risk of death by 365"."""
    name, *when = re.split(r"( by | at )", row["statistic"], maxsplit=1)
    return f"{name} of {row['variable']}{''.join(when)}"


def are_shares(table: pd.DataFrame, study: Study) -> pd.Series:
    """Which rows of a table of checks, under the study's labels, are of a probability."""
    binary = [study.label(study.treatment_name)] * (study.dose is None)
    binary += [study.label(study.outcome_name)] * (study.family == "bernoulli")
    return table["variable"].isin(binary) | table["statistic"].str.match(f"risk|share|{RATE}")


def implication(row: pd.Series, treatment: str) -> str:
    """What a failed check does and does not put in doubt."""
    if row["statistic"] == RATE:
        return "The model of dropout misfits, so the results rely more on the model of the outcome."
    if row["variable"] == treatment:
        return "The model of the treatment misfits, and every method relies on that model."
    if (what := row["statistic"].split()[0]) in ("mean", "risk"):
        return (
            f"The model of the outcome misfits its {what}, which puts the plain posterior in "
            "doubt. The other methods correct for such errors."
        )
    return (
        "The model misfits the shape of the outcome's distribution. That puts simulated outcomes, "
        "their quantiles and the plain posterior's width in doubt. The corrected and doubly robust "
        "effects use only means, and are not affected."
    )


def flagged(result: pd.DataFrame) -> pd.DataFrame:
    """Mark the checks that fail, with a Bonferroni correction for their number."""
    return result.assign(flagged=result["p_value"] < min(0.01, 0.05 / len(result)))


def comparison(observed: float, draws: np.ndarray, ci_prob: float) -> dict[str, float]:
    """An observed statistic, with the mean and the interval of its simulated values."""
    lower, upper = equal_tails(draws, ci_prob)
    simulated = {"estimate": draws.mean(), "lower": lower, "upper": upper}
    return {"observed": observed, **simulated, "ci_prob": ci_prob}


def _shape(
    values: np.ndarray, fitted_mean: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    def mean(array: np.ndarray) -> np.ndarray:
        return np.average(array, axis=1, weights=weights)

    def centred(array: np.ndarray) -> np.ndarray:
        return array - mean(array)[:, None]

    # Strong covariates can hide skewed noise in the outcome itself, but not in its residuals.
    residuals = centred(values - fitted_mean)
    residuals /= np.sqrt(mean(residuals**2)).clip(1e-300)[:, None]
    weighting: dict[str, Any] = {"weights": weights, "method": "inverted_cdf"}
    low, high = np.quantile(values, [0.05, 0.95], axis=1, **(weighting if np.ptp(weights) else {}))
    statistics = {
        "standard deviation": np.sqrt(mean(centred(values) ** 2)),
        "5% quantile": low,
        "95% quantile": high,
        "residual skewness": mean(residuals**2 * residuals),
    }
    if (zeros := mean(values == 0))[0] > 0.05:
        statistics["share of zeros"] = zeros
    return statistics


def groups_of(studies: Sequence[Study], name: str) -> Iterator[tuple[str, np.ndarray]]:
    """A covariate's levels or quartile groups, and its gaps, as masks shaped (imputation, row)."""
    study, column = studies[0], stacked([one.covariates[[name]] for one in studies])[name]
    shown = study.encoder.decode(column.to_frame())[name]
    name = study.label(name)
    whole = is_categorical(column) or column.nunique() <= _BINS
    group = column if whole else pd.qcut(column, _BINS, labels=False, duplicates="drop")
    for level in group.dropna().drop_duplicates().sort_values():
        mask = (group == level).to_numpy()
        ends = shown[mask].iloc[[0, 0]] if whole else shown[mask].agg(["min", "max"])
        low, high = (f"{end:.4g}" if isinstance(end, float) else end for end in ends)
        words = f"{name} = {low}" if whole else f"{name} from {low} to {high}"
        yield words, mask.reshape(len(studies), -1)
    if column.isna().any():
        yield f"{name} missing", column.isna().to_numpy().reshape(len(studies), -1)
