"""The description of a model or a fit, in the user's own names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from .data import Study
from .data.dose_scale import DoseScale
from .data.follow_up import Cause, FollowUp
from .data.messages import count, percentage
from .data.panels import Panel
from .data.panels.history import RECENT
from .data.time_words import time_text
from .designs.fitted_design import FittedDesign
from .designs.longitudinal.panel_fit import PanelFit
from .designs.survival.survival_fit import SurvivalFit
from .effects import checks
from .effects.arguments import available_methods
from .imputation.imputations import Imputations
from .notices import texts
from .nuisance.lengths import Settings
from .printing import printable
from .runtime.signatures import explained


@explained
@dataclass(frozen=True, kw_only=True)
class Description:
    """A fit in words, for a write-up. `Fit.description` is one.

    Attributes
    ----------
    outcome, treatment, cluster, weights, strata
        Names of columns. The last three may be None.
    treated, untreated, event
        Levels of the treatment and, if the outcome is binary, the one that counts as 1. A dose has
        its highest and its lowest value.
    quantity
        What the CIE measures, such as "mean weight".
    facts
        The labelled lines that the fit prints.
    methods
        The methods that the engines support.
    explanations
        Each engine's description of itself.
    doubts
        Warnings that put every answer from this fit in doubt. Usually empty.
    preference
        Which method to believe when they differ.
    deltas
        The δ that the report and the diagnostics look at if none are named.
    time, horizons, survival
        Over time, or with a `Survival` outcome: that column's name, the default horizons, and
        whether the outcome is an event that ends follow-up. Otherwise None, empty and False.
    labels, arms, treated_words
        The label of each column that has one, the labels of the untreated and the treated arm or of
        a dose's two halves, and the words for being treated.

    Examples
    --------
    >>> fit.description.facts["treatment"]
    'qsmk = 1 against 0, in 25.7% of rows'
    """

    outcome: str
    treatment: str
    cluster: str | None
    weights: str | None
    strata: str | None
    treated: str
    untreated: str
    event: str | None
    quantity: str
    facts: Mapping[str, str]
    methods: tuple[str, ...]
    explanations: tuple[str, ...]
    doubts: tuple[str, ...]
    preference: str
    deltas: tuple[float, ...]
    time: str | None
    horizons: tuple[object, ...]
    survival: bool
    labels: Mapping[str, str]
    arms: tuple[str, str]
    treated_words: str

    def label(self, name: str) -> str:
        """The words for a column, or else its name.

        Parameters
        ----------
        name
            The column's name.

        Returns
        -------
        str

        Examples
        --------
        >>> fit.description.label("age")
        'age'
        """
        return self.labels.get(name, name)

    def __repr__(self) -> str:
        values = ", ".join(f"{own.name}={getattr(self, own.name)!r}" for own in fields(self))
        return printable(f"Description({values})")

    @classmethod
    def of(cls, imputations: Imputations, settings: Settings) -> Self:
        design, study = imputations.first, imputations.first.study
        explanations = dict.fromkeys(fitted.explanation for fitted in design.regressions.values())
        return cls(
            outcome=study.outcome_name,
            treatment=study.treatment_name,
            cluster=study.sampling.names.get("cluster"),
            weights=study.sampling.names.get("weights"),
            strata=study.sampling.names.get("strata"),
            treated=study.treated_label,
            untreated=study.control_label,
            event=study.event_label,
            quantity=study.outcome_words,
            facts=_fit_facts(imputations, settings),
            methods=available_methods(design),
            explanations=tuple(filter(None, explanations)),
            doubts=texts(imputations.notices),
            preference=checks.preference(design),
            labels={
                name: study.label(name)
                for name in (*study.labels, *study.covariates.columns)
                if study.label(name) != name
            },
            arms=study.arm_words,
            treated_words=study.treated_words,
            deltas=design.usual_deltas,
            time=study.time_name,
            horizons=() if design.times is None else tuple(design.times),
            survival=study.is_survival,
        )


def model_facts(study: Study, engines: Mapping[str, str]) -> dict[str, str]:
    """The data and each regression's engine, in a few labelled lines."""
    dropped = f" ({study.dropped:,} dropped for missing values)" if study.dropped else ""
    facts = {
        "rows": f"{len(study):,}{dropped}",
        "treatment": f"{_arms(study)}, in {study.treatment.mean():.1%} of rows",
        "outcome": study.outcome_words,
        "covariates": ", ".join(study.covariates.columns),
    }
    if study.sampling.is_weighted:
        facts["treatment"] += (
            f" ({np.average(study.treatment, weights=study.weights):.1%} weighted)"
        )
    if study.dose is not None:
        facts |= _of_dose(study, study.dose)
    if study.follow_up is not None:
        facts["follow-up"] = _follow_up(study.follow_up)
    elif lost := (~study.observed).sum():
        facts["outcome"] += f", missing in {count(lost, 'row')} ({lost / len(study):.1%})"
    return facts | _design_facts(study, engines)


def panel_facts(
    panel: Panel,
    lags: int | None,
    horizon: int,
    engines: Mapping[str, str],
    patterns: Sequence[str],
) -> dict[str, str]:
    """The same lines as `model_facts` for a study over time, up to a horizon."""
    study, periods = panel.at_horizon(horizon), slice(horizon + 1)
    present, lost = panel.present[periods], int((~study.observed).sum())
    dropped = f" ({study.dropped:,} left out for lack of a first treatment)" * bool(study.dropped)
    history = "every earlier period" if lags is None else count(lags, "earlier period")
    if lags is None and horizon > RECENT:
        history = f"the last {RECENT} periods, and the mean over all earlier ones"
    treated = np.nanmean(panel.treatment[: panel.treated_until(horizon)])
    places = 0, horizon, panel.treated_periods - 1
    first, last, last_treated = (study.time_words(panel.times[t]) for t in places)
    until = f" up to {last_treated}" * (horizon >= panel.treated_periods)
    facts = {
        "units": f"{len(study):,}, identified by {panel.id_name}{dropped}",
        "periods": f"{horizon + 1:,}, from {first} to {last}",
        "rows": f"{present.sum():,}",
        "treatment": f"{_arms(study)}, in {treated:.1%} of rows{until}",
        "outcome": study.outcome_words,
        "baseline": ", ".join(panel.baseline) or "none",
        "covariates": ", ".join(panel.covariates.columns) or "none",
        "history": history,
        "lost": "none",
    }
    if panel.survival:
        events = int(np.nansum(study.outcome))
        facts["outcome"] += f", with {count(events, 'event')}"
        if panel.competing_name is not None:
            others = count(int(panel.ended[periods].sum()) - events, "competing event")
            facts["outcome"] += f" and {others} of {panel.competing_name}"
    if lost:
        facts["lost"] = f"{count(lost, 'unit')} ({lost / len(study):.1%}), and dropout is modelled"
    if patterns:
        facts["taken as rules"] = "; ".join(patterns)
    if panel.cut:
        facts["gaps"] = f"{count(panel.cut, 'unit')} treated as lost from a gap onwards"
    return facts | _design_facts(study, engines)


def _of_dose(study: Study, dose: DoseScale) -> dict[str, str]:
    mean = np.average(study.treatment, weights=study.weights)
    facts = {
        "treatment": f"{study.treatment_name}, a dose from {study.control_label} to "
        f"{study.treated_label} with a mean of {mean:.4g}",
        "odds": f"of each dose against one that is {dose.step_words}",
    }
    if dose.levels:
        facts["scores"] = ", ".join(f"{name}: {score:g}" for name, score in dose.levels.items())
    tops, knots = (", ".join(map(dose.text, own)) for own in (dose.tops, dose.knots))
    return facts | ({"levels": tops} if dose.is_exact else {"bins end at": tops, "knots": knots})


def _follow_up(follow_up: FollowUp) -> str:
    censored, events, competing = np.bincount(follow_up.cause, minlength=len(Cause)).tolist()
    end = time_text(follow_up.time.max()) + " days" * follow_up.is_in_days
    others = f", {count(competing, 'competing event')} ({follow_up.competing_label})"
    return (
        f"{follow_up.name} up to {end}, with {count(events, 'event')}{others * bool(competing)} "
        f"and {censored:,} censored"
    )


def _arms(study: Study) -> str:
    return f"{study.treatment_name} = {study.treated_label} against {study.control_label}"


def _design_facts(study: Study, engines: Mapping[str, str]) -> dict[str, str]:
    return study.sampling.facts | {f"{name} model": engine for name, engine in engines.items()}


def fit_sentence(design: FittedDesign) -> str:
    when = "" if design.study.timing is None else " in every period"
    return (
        f"{'Prior draws' if design.is_prior else 'A fit'} for the {design.study.outcome_words} "
        f"under other odds of {design.study.treated_words}{when}."
    )


def _fit_facts(imputations: Imputations, settings: Settings) -> dict[str, str]:
    design, seeds = imputations.first, [seed for _, seed in imputations.analyses]
    engines = {name: fitted.engine for name, fitted in design.regressions.items()}
    if isinstance(design, PanelFit):
        for role, periods in design.shared.items():
            engines[role] += f", shared by {periods} periods"
        facts = panel_facts(design.panel, design.lags, design.horizon, engines, design.patterns)
        facts["horizons"] = ", ".join(map(time_text, design.times))
        facts[printable("range of δ")] = "{:g} to {:g}".format(*design.delta_range)
        if design.basis.policies:
            facts["policies"] = ", ".join(design.basis.policies)
    else:
        facts = model_facts(design.study, engines)
    if isinstance(design, SurvivalFit):
        facts["intervals end at"] = ", ".join(map(time_text, design.ends))
    if len(imputations) > 1:
        facts["imputations"] = f"{len(imputations)}, of {missing_shares(imputations.missing)}"
    if design.bayesian:
        facts["draws"] = (
            f"{count(len(imputations) * design.shape[0], 'chain')} of {design.shape[1]}"
        )
    if not design.is_prior:
        repeated = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
        facts["cross-fitting"] = f"{settings.folds} folds{repeated}"
    # The fits in a pool have their own seeds. Our own imputations derive theirs from one.
    seeds = seeds if seeds[0] == settings.random_seed else [settings.random_seed]
    return facts | {"seed": ", ".join(map(str, dict.fromkeys(seeds)))}


def missing_shares(missing: pd.DataFrame) -> str:
    """Each column with the share of its rows that are marked."""
    shares = missing.mean().items()
    return ", ".join(f"{name} ({percentage(share)})" for name, share in shares) or "no value"
