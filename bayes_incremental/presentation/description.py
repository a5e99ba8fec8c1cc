"""What a model or a fit is of, in the user's own names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from ..data import Study
from ..designs.base import FittedDesign
from ..nuisance.trainer import Settings
from ..query import cautions
from ..query.arguments import available_methods


@dataclass(frozen=True, kw_only=True)
class Description:
    """A fit in words, for a write-up. `Fit.description` is one.

    Attributes
    ----------
    outcome, treatment, cluster, weights
        Names of columns. The last two may be None.
    treated, untreated, event
        Levels of the treatment and, if the outcome is binary, the one that counts as 1.
    quantity
        What the CIE measures, such as "mean weight".
    facts
        The labelled lines that the fit prints.
    methods
        Those that the engines can give.
    explanations
        The engines' sentences on themselves.
    doubts
        Why no answer from this fit may be reliable. Usually empty.
    preference
        Which method to believe when they differ.
    """

    outcome: str
    treatment: str
    cluster: str | None
    weights: str | None
    treated: str
    untreated: str
    event: str | None
    quantity: str
    facts: Mapping[str, str]
    methods: tuple[str, ...]
    explanations: tuple[str, ...]
    doubts: tuple[str, ...]
    preference: str

    @classmethod
    def of(cls, design: FittedDesign, settings: Settings) -> Self:
        study = design.study
        explanations = dict.fromkeys(fitted.explanation for fitted in design.regressions.values())
        return cls(
            outcome=study.outcome_name,
            treatment=study.treatment_name,
            cluster=study.cluster_name,
            weights=study.weights_name,
            treated=study.treated_label,
            untreated=study.control_label,
            event=study.event_label,
            quantity=study.outcome_words,
            facts=_fit_facts(design, settings),
            methods=available_methods(design),
            explanations=tuple(filter(None, explanations)),
            doubts=design.doubts,
            preference=cautions.preference(design),
        )


def model_facts(study: Study, engines: Mapping[str, str]) -> dict[str, str]:
    """The data and each regression's engine, in a few labelled lines."""
    dropped = f" ({study.dropped:,} dropped for missing values)" if study.dropped else ""
    facts = {
        "rows": f"{len(study):,}{dropped}",
        "treatment": f"{study.treated_words} against {study.control_label}, in "
        f"{study.treatment.mean():.1%} of rows",
        "outcome": study.outcome_words,
        "covariates": ", ".join(study.covariates.columns),
    }
    if lost := (~study.seen).sum():
        facts["outcome"] += f", missing in {lost:,} rows ({lost / len(study):.1%})"
    if study.clusters is not None:
        facts["clusters"] = f"{study.clusters.max() + 1:,} of {study.cluster_name}"
    if study.weights_name is not None:
        facts["weights"] = study.weights_name
    return facts | {f"{name} model": engine for name, engine in engines.items()}


def fit_sentence(design: FittedDesign) -> str:
    return (
        f"{'Prior draws' if design.is_prior else 'A fit'} for {design.study.outcome_words} under "
        f"other odds of {design.study.treated_words}."
    )


def _fit_facts(design: FittedDesign, settings: Settings) -> dict[str, str]:
    engines = {name: fitted.engine for name, fitted in design.regressions.items()}
    facts = model_facts(design.study, engines)
    if design.bayesian:
        facts["draws"] = "{} chains of {}".format(*design.shape)
    if not design.is_prior:
        repeated = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
        facts["cross-fitting"] = f"{settings.folds} folds{repeated}"
    return facts | {"seed": str(settings.random_seed)}
