"""The result of `Fit.best_policy`: a learnt policy and its value on held-out rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..effect import Effect
from ..effects import display, text_tables
from ..effects.question import Answer, leading_method
from ..inference.posterior import POSTERIOR
from ..interventions.policy import Policy
from ..interventions.shifts import delta_text
from ..notices import Code, info
from ..printing import printable_notes
from ..runtime.signatures import explained
from ..typesetting import Table

_IN_SAMPLE = info(
    Code.INTERPRETATION,
    "The plain posterior's models were fitted on the rows that chose the rule, and its interval "
    "often misses. Judge the rule by the other methods.",
)


class Verdicts(NamedTuple):
    """A policy's effects on the held-out rows. `BestPolicy` describes each."""

    value: Answer
    tailoring: Answer
    share: Answer


@explained
class BestPolicy(display.Shown):
    """A rule for δ from some of the rows, judged on the rest. `Fit.best_policy` makes these.

    Attributes
    ----------
    policy
        The rule. It prints as a tree, gives δ for any rows, and can be passed in place of a δ.
    value
        The change in the mean outcome from δ = 1. If the lowest is best, a gain is negative.
    constant, tailoring
        The best δ for everyone alike, and the change from that δ to the policy.
    share
        The share that the policy would treat, or its mean dose.

    Examples
    --------
    >>> best = fit.best_policy([0.5, 1, 2], best="lowest", depth=1)
    >>> best.constant
    0.5
    """

    def __init__(self, policy: Policy, constant: float, verdicts: Verdicts, sign: int) -> None:
        self.policy, self.constant = policy, constant
        if POSTERIOR in verdicts.value.results:
            value, tailoring = (one.with_notices([_IN_SAMPLE]) for one in verdicts[:2])
            verdicts = verdicts._replace(value=value, tailoring=tailoring)
        self.value, self.tailoring, self.share = map(Effect, verdicts)
        self._verdicts, self._sign = verdicts, sign

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """`value`, `tailoring` and `share`, with a row for each `quantity` and method.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> best = fit.best_policy([0.5, 2], best="lowest", depth=1)
        >>> best.summary()["quantity"].unique().tolist()
        ['value', 'tailoring', 'share']
        """
        effects = self.value, self.tailoring, self.share
        columns = ["method", "estimate", "std_error", "lower", "upper", "ci_prob"]
        tables = [effect.summary(ci_prob)[columns] for effect in effects]
        names = "value", "tailoring", "mean_dose" if self._verdicts.share.study.dose else "share"
        table = pd.concat(tables, keys=names, names=["quantity", None])
        return table.reset_index(level=0).reset_index(drop=True)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these numbers should know."""
        notes = (note for answer in self._verdicts for note in answer.notes)
        return printable_notes(dict.fromkeys(notes))

    def __repr__(self) -> str:
        return f"{self.policy!r}\n{super().__repr__()}"

    def _repr_html_(self) -> str:
        return display.verbatim_html(repr(self.policy)) + super()._repr_html_()

    def _shown(self) -> tuple[str, Table]:
        value, tailoring, share = self._verdicts
        verdict = f"That is {self._verdict(value)} current practice"
        if self.constant != 1 and value.question.shifts[0].constant is None:
            verdict += (
                f", and {self._verdict(tailoring)} δ = {delta_text(self.constant)} for everyone"
            )
        names = ["change from current practice", "change from the best single δ"]
        names.append("share treated" if share.study.dose is None else "mean dose")
        table, methods = self.summary().drop(columns=["quantity", "ci_prob"]), len(value.results)
        table.insert(0, "statistic", np.repeat(names, methods))
        are_shares = np.repeat([one.unit is not None for one in self._verdicts], methods)
        table = text_tables.as_table(text_tables.in_percent(table, are_shares))
        return f"{display.sentence(value)} {verdict}.", table

    def _verdict(self, answer: Answer) -> str:
        found = answer.results[leading_method(answer.results)].intervals(0.95)
        worst, best = sorted(self._sign * end.item() for end in (found.lower, found.upper))
        if worst > 0:
            return "better than"
        return "worse than" if best < 0 else "not clearly better than"
