"""How a model, a fit and an effect describe themselves, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any

import pandas as pd

from ..data import Study
from ..inference.posterior import CORRECTED
from ..nuisance.fitted import Nuisances
from ..nuisance.training import Settings
from ..query import tables
from ..query.question import Answer

_SHOWN_ROWS = 18


def outcome_label(study: Study) -> str:
    """What the CIE measures, in the outcome's own name."""
    if study.family == "bernoulli":
        return f"P({study.outcome_name} = {study.event_label})"
    return f"mean {study.outcome_name}"


def quantity(answer: Answer) -> str:
    """What an answer's numbers are."""
    study, question = answer.study, answer.question
    outcome = outcome_label(study)
    return {
        "cie": outcome,
        "cice": f"change in {outcome} from δ = {question.reference or 1:g}",
        "cide": f"slope in δ of {outcome}",
        "vcide": f"variance over {', '.join(question.by) or 'all covariates'} of the slope in δ",
        "treated_share": f"share with {study.treatment_name} = {study.treated_label}",
    }[question.estimand]


def sentence(answer: Answer) -> str:
    """The answer at its last δ, in words."""
    study, question = answer.study, answer.question
    method = CORRECTED if CORRECTED in answer.results else next(iter(answer.results))
    found = answer.results[method].intervals(0.95)
    estimate = found.estimate[-1]
    if answer.points.columns.empty:
        value = f"is {estimate[0]:.4g} (95% interval {found.lower[-1, 0]:.4g} to "
        value += f"{found.upper[-1, 0]:.4g}, "
    else:
        value = f"runs from {estimate.min():.4g} to {estimate.max():.4g} over the points of "
        value += f"{', '.join(question.by)} ("
    assumed = f" This allows for confounding of γ = {question.confounding:g}."
    return (
        f"With the odds of {study.treatment_name} = {study.treated_label} multiplied by "
        f"{question.deltas[-1]:g}, the {quantity(answer)} {value}{method.replace('_', ' ')})."
        + (assumed if question.confounding else "")
    )


def effect_text(answer: Answer) -> str:
    return as_text(sentence(answer), _compact(answer), *answer.notes)


def effect_html(answer: Answer) -> str:
    return as_html(sentence(answer), _compact(answer), *answer.notes)


def as_text(lead: str, table: pd.DataFrame, *notes: str, rows: int | None = _SHOWN_ROWS) -> str:
    """A sentence, a table and any notes, for a terminal."""
    text = table.to_string(index=False, max_rows=rows, float_format=_number)
    return "\n".join([lead, text, *notes])


def as_html(lead: str, table: pd.DataFrame, *notes: str, rows: int | None = _SHOWN_ROWS) -> str:
    """The same for a notebook."""
    return _html(lead, table.to_html(index=False, max_rows=rows, float_format=_number), *notes)


class Shown(ABC):
    """A result that shows itself as a sentence and a table."""

    @abstractmethod
    def _shown(self) -> tuple[str, pd.DataFrame]: ...

    def __repr__(self) -> str:
        return as_text(*self._shown(), rows=40)

    def _repr_html_(self) -> str:
        return as_html(*self._shown(), rows=40)


def study_facts(study: Study) -> dict[str, str]:
    """The data, in a few labelled lines."""
    dropped = f" ({study.dropped:,} dropped for missing values)" if study.dropped else ""
    facts = {
        "rows": f"{len(study):,}{dropped}",
        "treatment": f"{study.treatment_name} = {study.treated_label} against "
        f"{study.control_label}, in {study.treatment.mean():.1%} of rows",
        "outcome": outcome_label(study),
        "covariates": ", ".join(study.covariates.columns),
    }
    if study.clusters is not None:
        facts["clusters"] = f"{study.clusters.max() + 1:,} of {study.cluster_name}"
    if study.weights_name is not None:
        facts["weights"] = study.weights_name
    return facts


def fit_facts(nuisances: Nuisances, settings: Settings) -> dict[str, str]:
    """The data, the engines and the sampling."""
    facts = study_facts(nuisances.study)
    facts["propensity model"] = nuisances.propensity.engine
    facts["outcome model"] = nuisances.outcome.engine
    if nuisances.bayesian:
        facts["draws"] = "{} chains of {}".format(*nuisances.shape)
    if nuisances.cross_fitted:
        repeated = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
        facts["cross-fitting"] = f"{settings.folds} folds{repeated}"
    return facts | {"seed": str(settings.random_seed)}


def model_text(study: Study, propensity: Any, outcome: Any) -> str:
    facts = study_facts(study) | {"propensity model": propensity, "outcome model": outcome}
    return _lines("A model, not yet fitted.", facts)


def fit_text(nuisances: Nuisances, settings: Settings) -> str:
    text = _lines(_fit_sentence(nuisances), fit_facts(nuisances, settings))
    return "\n".join([text, *nuisances.problems, *nuisances.doubts])


def fit_html(nuisances: Nuisances, settings: Settings) -> str:
    with pd.option_context("display.max_colwidth", None):
        table = pd.Series(fit_facts(nuisances, settings)).to_frame().to_html(header=False)
    return _html(_fit_sentence(nuisances), table, *nuisances.problems, *nuisances.doubts)


def _fit_sentence(nuisances: Nuisances) -> str:
    study = nuisances.study
    return (
        f"{'A fit' if nuisances.cross_fitted else 'Prior draws'} for {outcome_label(study)} under "
        f"other odds of {study.treatment_name} = {study.treated_label}."
    )


def _compact(answer: Answer) -> pd.DataFrame:
    table = tables.tidy(answer, tables.labelled_points(answer), answer.results, 0.95)
    table = table.drop(columns=["estimand", "band_lower", "band_upper", "ci_prob"])
    return table.rename(columns={"lower": "2.5%", "upper": "97.5%"})


def _number(value: float) -> str:
    return f"{value:.4g}" if abs(value) < 1e3 else f"{value:.12g}"


def _lines(title: str, facts: dict[str, Any]) -> str:
    return "\n".join([title, *(f"  {name:<17}{value}" for name, value in facts.items())])


def _html(lead: str, table: str, *notes: str) -> str:
    # The classes stop a notebook from reading a name such as "cost $ in $k" as mathematics.
    small = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(lead)}</p>{table}{small}</div>'
