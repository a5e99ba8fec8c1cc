"""How a model, a fit and an effect describe themselves, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from html import escape

import pandas as pd

from ..data.panels.times import time_text
from ..inference.posterior import CORRECTED
from ..query import tables
from ..query.question import Answer

_SHOWN_ROWS = 18


def quantity(answer: Answer) -> str:
    """What an answer's numbers are."""
    study, question = answer.study, answer.question
    return question.estimand.words.format(
        outcome=study.outcome_words,
        share="share" if study.timing is None else "share of periods",
        treated=study.treated_words,
        reference=question.reference and question.reference.label,
        by=", ".join(question.by) or "all covariates",
    )


def horizon(answer: Answer) -> str:
    """The end of a phrase on the quantity, which names the last horizon if there is one."""
    if answer.horizons is None or answer.study.timing is None:
        return ""
    name, _, survival = answer.study.timing
    word = "by" if survival or answer.question.estimand.of_treatment else "at"
    return f" {word} {name} = {time_text(answer.horizons[-1])}"


def sentence(answer: Answer) -> str:
    """The answer at its last δ and horizon, in words."""
    study, question = answer.study, answer.question
    method = CORRECTED if CORRECTED in answer.results else next(iter(answer.results))
    found = answer.results[method].intervals(0.95)
    estimate = found.estimate[-1, -len(answer.points) :]
    if answer.points.columns.empty:
        value = f"is {estimate[0]:.4g} (95% interval {found.lower[-1, -1]:.4g} to "
        value += f"{found.upper[-1, -1]:.4g}, "
    else:
        value = f"runs from {estimate.min():.4g} to {estimate.max():.4g} over the points of "
        value += f"{', '.join(question.by)} ("
    assumed = f" This allows for confounding of γ = {question.estimand.confounding:g}."
    return (
        f"With the odds of {study.treated_words} multiplied by "
        f"{question.shifts[-1].factor}{' in every period' * (answer.horizons is not None)}, the "
        f"{quantity(answer)}{horizon(answer)} {value}{method.replace('_', ' ')})."
        + (assumed if question.estimand.confounding else "")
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


def facts_text(lead: str, facts: Mapping[str, str], *notes: str) -> str:
    """A sentence, labelled lines and any notes, for a terminal."""
    return "\n".join([lead, *(f"  {name:<17}{value}" for name, value in facts.items()), *notes])


def facts_html(lead: str, facts: Mapping[str, str], *notes: str) -> str:
    """The same for a notebook."""
    with pd.option_context("display.max_colwidth", None):
        table = pd.Series(facts).to_frame().to_html(header=False)
    return _html(lead, table, *notes)


def _compact(answer: Answer) -> pd.DataFrame:
    table = tables.tidy(answer, tables.labelled_points(answer), answer.results, 0.95)
    table = table.drop(columns=["estimand", "band_lower", "band_upper", "ci_prob"])
    if table["delta"].hasnans:  # One column of δ and names reads better than two with gaps.
        table = table.assign(delta=tables.shift_names(table)).drop(columns="policy")
    if "reference" in table and table["reference"].hasnans:
        table = table.drop(columns="reference")
    return table.rename(columns={"lower": "2.5%", "upper": "97.5%"})


def _number(value: float) -> str:
    return f"{value:.4g}" if abs(value) < 1e3 else f"{value:.12g}"


def _html(lead: str, table: str, *notes: str) -> str:
    # The classes stop a notebook from reading a name such as "cost $ in $k" as mathematics.
    small = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(lead)}</p>{table}{small}</div>'
