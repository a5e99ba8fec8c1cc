"""Whether some fits are one analysis of several imputations of one data set."""

import operator
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import Study
from ..data.columns import Categories, Kind
from ..data.matrices import coded
from ..data.messages import count
from ..data.stacked_imputations import agreement
from ..designs.fitted_design import FittedDesign
from ..designs.longitudinal.panel_fit import PanelFit
from ..errors import DataError, warn
from ..notices import Code, Notice
from .imputations import Analysis, Imputations, as_table

# In Cohen's κ between two fits, which is about the share of the values that were observed.
_LEAST_FOR_ROLES, _LEAST_FOR_COVARIATES = 0.3, 0.1
_SAME_ROWS = "Imputed data sets must have the same rows, in the same order."


def combined(fits: Sequence[Imputations]) -> Imputations:
    """The user's fits as the imputations of one."""
    if len(fits) < 2:
        raise DataError(
            f"pool was given {count(len(fits), 'fit')}. One imputation cannot show how uncertain "
            "the missing values are: pass a fit for each of several, such as 20."
        )
    for k, fit in enumerate(fits):
        if fit.first.is_prior:
            raise DataError(f"fits[{k}] holds draws from the prior. Pass what model.fit() returns.")
    missing = _imputed_values([fit.first for fit in fits])
    if missing.empty:
        text = (
            "These fits all have the same data, so the pool allows for no imputation. If values "
            "were imputed, check that each fit was given another of the completed data sets."
        )
        warn(Notice(Code.FEW_IMPUTATIONS, text))
        if all(_is_copy(fit, fits[0]) for fit in fits):
            return fits[0]
    for k, fit in enumerate(fits):
        if any(fit is earlier for earlier in fits[:k]):
            raise DataError(
                f"fits[{k}] repeats an earlier fit, so it would count twice. Pass it once."
            )
        if len(fit) > 1:
            raise DataError(
                f"fits[{k}] has imputations of its own, and Rubin's rules do not hold for "
                "imputations within imputations. Impute every column together, and fit each data "
                "set without missing_covariates='impute'."
            )
    analyses = (
        Analysis(replace(fit.first, imputation=k), fit.analyses[0].seed)
        for k, fit in enumerate(fits)
    )
    return Imputations(tuple(analyses), missing)


def _is_copy(fit: Imputations, other: Imputations) -> bool:
    """Whether two fits of the same data and models also have the same seeds and results."""
    seeds = ([seed for _, seed in own.analyses] for own in (fit, other))
    tables = [pd.DataFrame(own.first.columns(0)) for own in (fit, other)]
    return operator.eq(*seeds) and tables[0].equals(tables[1])


def _imputed_values(designs: Sequence[FittedDesign]) -> pd.DataFrame:
    """Mark the values that differ between the fits, or refuse fits that do not belong together."""
    first = designs[0].observations
    table, expected = as_table(first), _settings(designs[0])
    differs = pd.DataFrame(False, table.index, table.columns)
    for k, design in enumerate(designs[1:], 1):
        lead = f"fits[{k}] and fits[0] differ in"
        for name, value in _settings(design).items():
            if value != expected.get(name):
                raise DataError(
                    f"{lead} {name}: {value} against {expected.get(name)}. Fit the same model, "
                    "with the same arguments, to each imputed data set."
                )
        study = design.observations
        for name, pair in _rows(first, study).items():
            if not _is_same(*pair):
                raise DataError(f"{lead} {name}. {_SAME_ROWS}")
        for name, column in as_table(study).items():
            one, other = coded(table[name]), coded(column)
            if not np.array_equal(*(gaps := np.isnan([one, other]))):
                raise DataError(
                    f"{lead} where {name!r} is missing: in {count(gaps[1].sum(), 'row')} against "
                    f"{gaps[0].sum():,}. Leave out any fit of the data before imputation, which "
                    "mice numbers 0."
                )
            own = ~np.isclose(one, other, rtol=1e-12, atol=0, equal_nan=True)
            kappa = agreement(np.array([one, np.where(own, other, one)]))
            is_role = name in (study.outcome_name, study.treatment_name)
            if kappa < (_LEAST_FOR_ROLES if is_role else _LEAST_FOR_COVARIATES):
                raise DataError(
                    f"{lead} {name!r} in {own.mean():.0%} of the rows, which is too many to be "
                    f"imputed values. {_SAME_ROWS} Code and scale each column alike in all of them."
                )
            differs[name] |= own
    return differs.loc[:, differs.any()]


def _settings(design: FittedDesign) -> dict[str, object]:
    """What must be equal, by the words for it."""
    study, is_panel = design.study, isinstance(design, PanelFit)
    settings: dict[str, object] = {
        "their kind of model": "bi.LongitudinalModel" if is_panel else "bi.Model",
        "their outcome": repr(study.outcome_name),
        "their outcome's event": study.event_label,
        "their time to the event": study.follow_up and repr(study.follow_up.name),
        "their treatment": repr(study.treatment_name),
        "their dose's scale": study.dose and (study.dose.per, study.dose.is_log, study.dose.levels),
        "their treated and untreated levels": None
        if study.dose
        else (study.treated_label, study.control_label),
        "their covariates": list(study.covariates.columns),
        "their weights, clusters or strata": study.sampling.names,
        "their number of rows": len(design.observations),
        "their models": list(design.regressions),
        **{f"their {name}_model": own.engine for name, own in design.regressions.items()},
        "their repeats": len(design.folds),
        "their chains and draws": design.shape if design.bayesian else None,
    }
    settings |= {f"the values of {n!r}": _in_words(kind) for n, kind in study.encoder.kinds.items()}
    if isinstance(design, PanelFit):
        settings |= {
            "their horizons": list(design.times),
            "their lags": design.lags,
            "their delta_range": design.delta_range,
            "their policies": list(design.basis.policies),
            "`survival`": design.panel.survival,
            "`competing`": design.panel.competing_name,
        }
    return settings


def _in_words(kind: Kind) -> str:
    if isinstance(kind, Categories):
        return f"the levels {list(kind.levels)}"
    return type(kind).__name__.lower()


def _rows(one: Study, other: Study) -> dict[str, tuple[np.ndarray | None, np.ndarray | None]]:
    """The arrays that no imputation changes."""
    return {
        "the order of the rows, or the rows that were left out": (one.positions, other.positions),
        "their times and statuses": (_exits(one), _exits(other)),
        "the rows that lack an outcome": (one.observed, other.observed),
        "their weights": (one.weights, other.weights),
        "their clusters": (one.sampling.clusters, other.sampling.clusters),
        "their strata": (one.sampling.strata, other.sampling.strata),
    }


def _exits(study: Study) -> np.ndarray | None:
    follow_up = study.follow_up
    return None if follow_up is None else np.array([follow_up.time, follow_up.cause])


def _is_same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    return one is other if one is None or other is None else np.allclose(one, other, 1e-9, 0)
