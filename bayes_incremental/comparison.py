"""Fits or effects side by side."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from .effect import Effect
from .effects import display, tables
from .effects.axes import Ax, Drawn
from .effects.question import Answer, method_name
from .errors import DataError
from .fit import Fit
from .inference.doubly_robust import DOUBLY_ROBUST
from .interventions.policy import PolicyShift
from .runtime.signatures import explained
from .typesetting import Table


@explained
class Comparison(display.Shown):
    """Several answers to one question. `compare` makes these.

    Examples
    --------
    >>> comparison = bi.compare({"as it is": fit.cice(2), "γ = 1": fit.cice(2, confounding=1)})
    """

    def __init__(self, answers: Mapping[str, Answer]) -> None:
        self._answers = answers
        self._name, self._first = next(iter(answers.items()))
        methods = list(self._first.results)
        self._method = DOUBLY_ROBUST if DOUBLY_ROBUST in methods else methods[0]

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """The effects' summaries, with a column `fit` for their names and their gaps.

        `gap` is the estimate less the baseline's: the first entry's doubly robust result at the
        same δ and point. `gap_in_std_errors` divides it by the baseline's standard error. It is a
        guide and not a test, because fits to the same data are not independent.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> bi.compare({"BART": fit}).summary().columns[-2:].tolist()
        ['gap', 'gap_in_std_errors']
        """
        baseline = self._first.results[self._method].intervals(0.95)
        centre, unit = baseline.estimate.ravel(), baseline.std_error.ravel()
        points = tables.labelled_points(self._first)
        parts = []
        for name, answer in self._answers.items():
            for method, result in answer.results.items():
                table = tables.tidy(answer, points, {method: result}, ci_prob)
                table.insert(0, "fit", name)
                table["gap"] = table["estimate"] - centre
                table["gap_in_std_errors"] = (table["gap"] / unit).where(unit > 0)
                parts.append(table)
        return tables.interleave(parts)

    def plot(self, *, ax: Ax = None, ci_prob: float = 0.95) -> Drawn:
        """Draw every entry's intervals together.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. The default is a new figure.
        ci_prob
            The intervals' probability.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> axes = bi.compare({"BART": fit}).plot()
        """
        from .effects import plots

        return plots.plot_comparison(self.summary(ci_prob), self._first, ax=ax)

    def _shown(self) -> tuple[str, Table]:
        lead = (
            f"This is the {display.quantity(self._first, is_timed=False)}. Gaps are from the "
            f"{method_name(self._method)} result of {self._name}."
        )
        hidden = ["estimand", "band_lower", "band_upper", "ci_prob", "gap"]
        table = self.summary().drop(columns=hidden)
        return lead, display.of_points(table, self._first)


@explained
def compare(
    results: Mapping[str, Fit | Effect], query: Callable[[Fit], Effect] | None = None
) -> Comparison:
    """Set fits or effects side by side, across engines, priors and methods.

    Parameters
    ----------
    results
        Fits or effects, by the names to show. The first is the baseline.
    query
        What to ask of each fit. The default is `lambda fit: fit.cice([0.5, 2])` or, for a
        dose, the first fit's two default δ that are nearest to 1.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> other = model.fit(20, tune=50, chains=2, random_seed=2, progressbar=False)
    >>> comparison = bi.compare({"seed 1": fit, "seed 2": other}, lambda fit: fit.cide(1))
    >>> comparison.summary()["fit"].unique().tolist()
    ['seed 1', 'seed 2']
    """
    if not isinstance(results, Mapping) or not results:
        raise DataError("compare takes a dict of fits or effects, as in {'bart': a, 'glm': b}.")
    answers, deltas = {}, [0.5, 2]
    leading = next(iter(results.values()))
    if isinstance(leading, Fit) and leading._design.study.dose is not None:
        deltas = list(leading.description.deltas[1:-1])
    for name, result in results.items():
        if isinstance(result, Fit):
            result = query(result) if query else result.cice(deltas)
        if not isinstance(result, Effect):
            raise DataError(f"{name!r} is a {type(result).__name__}. Pass a fit or an effect.")
        answers[str(name)] = result._answer

    (first_name, first), *others = answers.items()
    for name, answer in others:
        if differences := _differences(first, answer):
            raise DataError(
                f"{name!r} and {first_name!r} differ in their {differences[0]}. Ask the same "
                "question of each. For effects by V on different data, give `at`."
            )
    return Comparison(answers)


def _differences(a: Answer, b: Answer) -> list[str]:
    """The ways in which two answers are not to the same question."""

    def about(answer: Answer) -> dict[str, object]:
        question, study = answer.question, answer.study
        return {
            "estimand": question.estimand.name,
            "values of δ": [shift.keys for shift in question.shifts],
            "reference": question.reference and question.reference.keys,
            "scale": question.scale and question.scale.name,
            "reference point": None if answer.versus is None else answer.versus.to_dict("list"),
            "`where`": question.subgroups.kept is None,
            "horizons": None if answer.horizons is None else list(answer.horizons),
            "measure": study.measure,
            "`by`": question.by,
            "points": answer.points.to_numpy().tolist(),
            "outcome": (study.outcome_name, study.follow_up and study.event_label),
            "treatment": study.treatment_name,
            "dose's scale": study.dose and (study.dose.per, study.dose.is_log, study.dose.levels),
        }

    left, right = about(a), about(b)
    found = [name for name in left if repr(left[name]) != repr(right[name])]
    derived = a.question.subgroups.columns | b.question.subgroups.columns
    own_a, own_b = (
        {name: digest for name, digest in (answer.digests or {}).items() if name not in derived}
        for answer in (a, b)
    )
    if found or own_a != own_b:  # The checks below compare rows, so they need the same data.
        return found
    if a.digests != b.digests:
        return ["functions in `by`"]
    has_where = a.question.subgroups.kept is not None
    if has_where and not np.array_equal(a.study.weights > 0, b.study.weights > 0):
        return ["`where`"]
    one, other = (
        np.hstack([[], *(s.deltas.ravel() for s in asked.all_shifts if isinstance(s, PolicyShift))])
        for asked in (a.question, b.question)
    )
    are_equal = one.shape == other.shape and np.allclose(one, other, atol=0, equal_nan=True)
    return [] if are_equal else ["policies, though not in their names"]
