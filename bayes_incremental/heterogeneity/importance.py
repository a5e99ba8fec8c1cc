"""Which covariates an effect varies with."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from ..data.messages import listing
from ..effects import checks, display, text_tables
from ..effects.arguments import Methods, checked_methods
from ..effects.axes import Ax, Drawn
from ..effects.queries import Queries
from ..effects.question import Answer, Unit, method_name
from ..errors import DataError, require_count, warn
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..printing import printable_notes
from ..runtime.signatures import explained
from ..typesetting import Table
from . import modifier_tests
from .modifier_tests import LEVEL


@explained
@dataclass(frozen=True, repr=False, eq=False)
class Importance(display.Shown):
    """Tests of each covariate, one at a time. `Fit.importance` makes these.

    A shift matters more where it moves more people into treatment, and where the treatment does
    more for them. These tests keep the two apart.

    Examples
    --------
    >>> drivers = fit.importance(by=["age", "sex"])
    """

    _tables: Mapping[str, pd.DataFrame]
    _about: str
    _notes: tuple[str, ...]
    _labels: Mapping[str, str]
    _unit: Unit | None

    def summary(self, method: str | None = None) -> pd.DataFrame:
        """A row for each `covariate`, with the strongest evidence first.

        The first three p-values allow for the number of covariates, by Holm's method.

        - `p_value`: does the treatment work differently? It tests that the effect per treated is
          the same along the covariate. A `modifier` has both this and any `p_given_stronger` below
          0.05.
        - `spread`: the standard deviation of that effect along the covariate, in the outcome's
          units.
        - `p_moved`: does δ move some people into treatment more than others?
        - `p_slope`: does the effect of δ vary, for either reason?
        - `p_unadjusted`: `p_value` for this covariate alone.
        - `p_given_stronger`: where `p_value` is small, the doubly robust test given the modifiers
          in the rows above. If it is large, this covariate may be only a proxy for them.

        Parameters
        ----------
        method
            Whose tests to give. The default is the doubly robust method's.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> fit.importance().summary().nsmallest(1, "p_moved")["covariate"].item()
        'age'
        """
        if method is None:
            method = DOUBLY_ROBUST if DOUBLY_ROBUST in self._tables else list(self._tables)[-1]
        if method not in self._tables:
            raise DataError(f"method is {method!r}. Choose one of {list(self._tables)}.")
        return self._tables[method].copy()

    def plot(self, *, ax: Ax = None, methods: Methods = None, top: int = 15) -> Drawn:
        """Draw the evidence on each covariate.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. The default is a new figure.
        methods
            Draw only these.
        top
            How many covariates to show, from the strongest.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> axes = fit.importance().plot(top=2)
        """
        from . import plots

        require_count("top", top)
        chosen = checked_methods(methods, list(self._tables), "result")
        table = pd.concat([self._tables[method] for method in chosen])
        shown = {name: self._labels[name] for name in self.summary()["covariate"][:top]}
        return plots.plot_importance(table, shown, LEVEL, ax=ax)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these numbers should know."""
        return printable_notes(self._notes)

    def _shown(self) -> tuple[str, Table]:
        table = self.summary()
        table["covariate"] = table["covariate"].map(self._labels)
        names = table["covariate"]
        modifiers, moved = names[table["modifier"]], names[table["p_moved"] < LEVEL]
        works = "There is no clear sign that the treatment works differently with any covariate"
        if len(modifiers):
            works = f"The treatment works differently with {listing(modifiers)}"
        lead = f"{works}. That is for {self._about}, among those whom δ moves. "
        if len(proxies := names[table["p_given_stronger"] >= LEVEL]):
            lead += f"The evidence for {listing(proxies)} disappears given the stronger modifiers. "
        if len(moved):
            lead += f"How far δ moves people varies with {listing(moved)}. "
        method = method_name(table["method"][0])
        lead += f"These are {method} tests, and allow for the number of covariates."
        table = table.drop(columns=["method", "modifier", "p_unadjusted"])
        headings = {"spread": "spread of the effect", "p_value": "p, treatment works differently"}
        return lead, text_tables.as_table(table, self._unit, headings=headings)


def importance(queries: Queries, horizon: pd.Index | None) -> Importance:
    """Test each variable of the question's `by`, and warn of what the checks find."""
    tables = modifier_tests.tables(queries)
    question, study = queries.question, queries.each[0].study
    notices = (
        *([] if queries.design.study.timing is None else [checks.PER_TREATED_OVER_TIME]),
        *modifier_tests.untested(tables),
        *queries.notices(checks.of_question),
        *checks.of_few_clusters(study),
    )
    about = Answer(question=question, study=study, horizons=horizon, notices=notices)
    for notice in about.warnings:
        warn(notice)
    words = study.outcome_words + display.horizon(about) + question.subgroups.words(study)
    labels = {name: study.label(name) for name in question.by}
    words = f"the {words}, near {question.shifts[0].label}"
    return Importance(tables, words, about.notes, labels, about.unit)
