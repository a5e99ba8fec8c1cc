"""How a model, a fit and an effect describe themselves, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from html import escape

import numpy as np
import pandas as pd

from ..data import Study
from ..inference.intervals import Intervals
from ..interventions.shifts import CURRENT_PRACTICE, Shift
from ..printing import printable
from ..typesetting import Table
from ..typesetting.table import LAYOUT
from . import rounding, tables, text_tables
from .points import point_words
from .question import PERCENT, POINTS, Answer, Question, leading_method, method_name

_SHOWN_ROWS = 36


def quantity(answer: Answer, *, is_timed: bool = True) -> str:
    """What an answer's numbers are, at its last horizon if it `is_timed`."""
    study, question = answer.study, answer.question
    template, when = (question.scale or question.estimand).words, horizon(answer) * is_timed
    reference = question.reference or CURRENT_PRACTICE
    words = template.format(
        outcome=study.outcome_words + when,
        event=study.event_words + when,
        share="share" if study.timing is None else "share of periods",
        one_more="further unit" if study.timing is None else "further unit in every period",
        having=study.having_words,
        treatment=study.label(study.treatment_name),
        reference="current practice" if reference == CURRENT_PRACTICE else reference.label,
        by=", ".join(map(study.label, question.by)) or "all covariates",
    )
    words += "" if "{outcome}" in template or "{event}" in template else when
    words += question.subgroups.words(study)
    if answer.versus is None:
        return words
    return f"{words}, less its value at {point_words(answer.versus.rename(columns=study.label))}"


def confounding_units(study: Study) -> str:
    per = f" per unit of {study.label(study.treatment_name)}" * (study.dose is not None)
    return study.outcome_words + per


def horizon(answer: Answer) -> str:
    """The end of a phrase on the quantity, which names the last horizon if there is one."""
    if answer.horizons is None or answer.study.time_name is None:
        return ""
    if answer.question.estimand.of_treatment:
        return f" up to {answer.study.time_words(answer.horizons[-1])}"
    return f" {answer.study.when(answer.horizons[-1])}"


def sentence(answer: Answer) -> str:
    """The answer in words: at its last horizon, and its last δ that is not the reference."""
    study, question = answer.study, answer.question
    method = leading_method(answer.results)
    j = max((j for j, one in enumerate(question.shifts) if one != question.reference), default=-1)
    found = answer.results[method].intervals(0.95)
    value = _value(answer, Intervals(*(values[j, -len(answer.points) :] for values in found)))
    gamma = question.estimand.confounding
    return (
        f"{supposition(study, question, question.shifts[j])}, the {quantity(answer)} "
        f"{value}{method_name(method)})."
        + (f" This allows for confounding of γ = {gamma:g}." if gamma else "")
    )


def supposition(study: Study, question: Question, shift: Shift) -> str:
    """A shift as the start of a sentence. A dose's is in its own units."""
    if shift not in question.mean_doses or question.estimand.of_treatment:
        if shift == CURRENT_PRACTICE:
            return "Under current practice (δ = 1)"
        every = " in every period" * (study.timing is not None)
        return f"With the odds of {study.treated_words} multiplied by {shift.factor}{every}"
    before, after = (
        question.mean_doses[own] for own in (question.reference or CURRENT_PRACTICE, shift)
    )
    name = study.label(study.treatment_name)
    if shift == (question.reference or CURRENT_PRACTICE):
        return f"At {shift.label}, where the mean {name} is {rounding.significant(after, 3)}"
    return f"If the mean {name} {dose_change(before, after)} ({shift.label})"


def dose_change(before: float, after: float) -> str:
    """Such as "fell from 20.1 to 15.2"."""
    place = rounding.places(abs(after - before), before)
    start, end = (rounding.at_place(value, place) for value in (before, after))
    if place is None:
        return f"stayed at {start}"
    return f"{'rose' if after > before else 'fell'} from {start} to {end}"


def _value(answer: Answer, found: Intervals) -> str:
    """The verb and the figures of a sentence, up to the method's name in its brackets."""
    label, unit = answer.study.label, answer.unit
    estimate, error, lower, upper = (values * (100 if unit else 1) for values in found[:4])
    # Among differences, those of the reference from itself say nothing.
    shown = np.flatnonzero(~np.isnan(estimate) & ((lower != upper) | (answer.versus is None)))
    if len(with_interval := shown[~np.isnan(lower[shown])]) and answer.question.scale is not None:
        shown = with_interval
    if not len(shown):
        return f"{'cannot be given' if np.isnan(estimate).all() else 'is 0'} ("
    place = rounding.places(np.fmin.reduce(error[shown]), float(abs(estimate[shown]).max()))
    k, in_points = shown[0], POINTS.suffix * (unit == POINTS)

    def text(value: float) -> str:
        return rounding.at_place(value, place) + PERCENT.suffix * (unit == PERCENT)

    if len(shown) == 1:
        point = point_words(answer.points.iloc[shown].rename(columns=label))
        interval = (
            "" if np.isnan(lower[k]) else f"95% interval {text(lower[k])} to {text(upper[k])}, "
        )
        return f"is {text(estimate[k])}{in_points}{f' at {point}' * bool(point)} ({interval}"
    least, most = text(estimate[shown].min()), text(estimate[shown].max())
    names = " and ".join(map(label, answer.question.by))
    if least == most:
        return f"is {least}{in_points} at every value of {names} ("
    return f"runs from {least} to {most}{in_points} over the values of {names} ("


def effect_text(answer: Answer) -> str:
    return as_text(sentence(answer), _unsaid(compact(answer)), *answer.notes)


def effect_html(answer: Answer) -> str:
    return as_html(sentence(answer), _unsaid(compact(answer)), *answer.notes)


def as_text(lead: str, table: Table, *notes: str) -> str:
    """A sentence, a table and any notes, for a terminal."""
    table, cut = text_tables.abridged(table, _SHOWN_ROWS)
    return printable("\n".join(filter(None, [lead, table.to_string(), cut, *notes])))


def as_html(lead: str, table: Table, *notes: str) -> str:
    """The same for a notebook."""
    table, cut = text_tables.abridged(table, _SHOWN_ROWS)
    return _html(lead, table._for_notebook(), *filter(None, [cut, *notes]))


def verbatim_html(text: str) -> str:
    return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(text)}</pre>'


class Shown(ABC):
    """A result that shows itself as a sentence, a table and any `notes` that it has."""

    @abstractmethod
    def _shown(self) -> tuple[str, Table]: ...

    def table(self) -> Table:
        """The table that this result prints, whole, for `to_latex`, `to_markdown` or `to_html`.

        Returns
        -------
        Table

        Examples
        --------
        >>> text = fit.sensitivity(2).table().to_latex()
        """
        return self._shown()[1]

    def __repr__(self) -> str:
        return as_text(*self._shown(), *getattr(self, "notes", ()))

    def _repr_html_(self) -> str:
        return as_html(*self._shown(), *getattr(self, "notes", ()))


def facts_text(lead: str, facts: Mapping[str, str], *notes: str) -> str:
    """A sentence, labelled lines and any notes, for a terminal."""
    lines = (f"  {name:<17}{value}" for name, value in facts.items())
    return printable("\n".join([lead, *lines, *notes]))


def facts_html(lead: str, facts: Mapping[str, str], *notes: str) -> str:
    """The same for a notebook."""
    with LAYOUT, pd.option_context("display.max_colwidth", None):
        table = pd.Series(facts).to_frame().to_html(header=False)
    return _html(lead, table, *notes)


def compact(answer: Answer, ci_prob: float = 0.95) -> Table:
    """The table that an effect prints, as text."""
    points = tables.labelled_points(answer)
    table = tables.tidy(answer, points, answer.results, ci_prob)
    table = table.drop(columns=["estimand", "band_lower", "band_upper", "ci_prob"])
    said = {"scale": answer.question.scale, "versus": answer.versus}  # By the sentence.
    table = table.drop(columns=[name for name, value in said.items() if value is not None])
    if table["delta"].hasnans:  # One column of δ and names reads better than two with gaps.
        table = table.assign(delta=tables.shift_names(table)).drop(columns="policy")
    if "reference" in table and table["reference"].hasnans:
        table = table.drop(columns="reference")
    return of_points(table, answer, ci_prob)


def of_points(table: pd.DataFrame, answer: Answer, ci_prob: float = 0.95) -> Table:
    """A tidy table of an answer's points as text, under the user's labels."""
    study, points = answer.study, tables.labelled_points(answer)
    headings = {"horizon": study.label(study.time_name)} if study.time_name else {}
    if study.dose is not None:
        headings["mean_dose"] = f"mean {study.label(study.treatment_name)}"
    found = text_tables.as_table(
        table, answer.unit, ci_prob=ci_prob, headings=headings, points=list(points)
    )
    return found.rename(columns=_point_labels(answer, list(found)))


def _point_labels(answer: Answer, taken: Collection[str]) -> dict[str, str]:
    """The user's words for a table's columns of V, unless those would repeat a column's name."""
    pairs = zip(tables.labelled_points(answer), answer.points, strict=True)
    labels = {own: answer.study.label(name) for own, name in pairs}
    return {own: text for own, text in labels.items() if text not in taken}


def _unsaid(table: Table) -> Table:
    """Without the reference, which the sentence names."""
    return table.drop(columns=["reference", "reference_policy"], errors="ignore")


def _html(lead: str, table: str, *notes: str) -> str:
    # The classes stop a notebook from reading a name such as "cost $ in $k" as mathematics.
    small = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(lead)}</p>{table}{small}</div>'
