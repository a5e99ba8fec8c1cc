"""The report's paragraph on methods, for an author to adapt, and its references."""

from collections.abc import Iterator

from ..data.messages import count, joined
from ..inference.posterior import CORRECTED
from ..version import __version__
from .request import Request

_MOST_NAMED = 30  # Covariates.
_REFERENCES = {
    "kennedy": "Kennedy EH. Nonparametric causal effects based on incremental propensity score "
    "interventions. Journal of the American Statistical Association 2019; 114(526): 645–656.",
    "mcclean": "McClean A, Branson Z, Kennedy EH. Nonparametric estimation of conditional "
    "incremental effects. Journal of Causal Inference 2024; 12(1). doi:10.1515/jci-2023-0024.",
    "kim": "Kim K, Kennedy EH, Naimi AI. Incremental intervention effects in studies with dropout "
    "and many timepoints. arXiv:1907.04004.",
    "diaz": "Díaz I, Hejazi NS. Causal mediation analysis for stochastic interventions. Journal of "
    "the Royal Statistical Society, Series B 2020; 82(3): 661–683.",
    "chipman": "Chipman HA, George EI, McCulloch RE. BART: Bayesian additive regression trees. "
    "Annals of Applied Statistics 2010; 4(1): 266–298.",
    "linero": "Linero AR, Yang Y. Bayesian regression tree ensembles that adapt to smoothness and "
    "sparsity. Journal of the Royal Statistical Society, Series B 2018; 80(5): 1087–1110.",
    "yiu": "Yiu A, Fong E, Holmes C, Rousseau J. Semiparametric posterior corrections. Journal of "
    "the Royal Statistical Society, Series B 2025; 87(4): 1025–1054.",
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley, 1987.",
    "chernozhukov": "Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V. Long story short: "
    "omitted variable bias in causal machine learning. arXiv:2112.13398.",
}


class Citations:
    """Numbers references in the order in which a page cites them."""

    def __init__(self) -> None:
        self._cited: list[str] = []

    def __call__(self, *keys: str) -> str:
        self._cited += [key for key in keys if key not in self._cited]
        return f"[{', '.join(str(self._cited.index(key) + 1) for key in keys)}]"

    @property
    def references(self) -> list[str]:
        return [_REFERENCES[key] for key in self._cited]


def paragraph(asked: Request, cite: Citations) -> str:
    parts = _estimand, _adjustment, _models, _inference, _design
    sentences = [sentence for part in parts for sentence in part(asked, cite)]
    return " ".join([*sentences, f"We used the Python package bayes-incremental {__version__}."])


def _estimand(asked: Request, cite: Citations) -> Iterator[str]:
    study, facts = asked.study, asked.about.facts
    sample = count(len(study), study.noun if asked.is_panel else "observation")
    if asked.is_panel:
        sample += f" over {count(int(facts['periods'].split(', ')[0].replace(',', '')), 'period')}"
    lacking = "the first treatment" if asked.is_panel else "the treatment or the outcome"
    dropped = f", after leaving out {study.dropped:,} without a value of {lacking}"
    yield f"We analysed {sample}{dropped * bool(study.dropped)}."
    yield (
        f"We estimated the {asked.outcome} under incremental propensity score interventions "
        f"{cite('kennedy', 'mcclean')}."
    )
    if study.dose is not None:
        yield (
            f"These tilt the distribution of each person’s {study.label(study.treatment_name)} "
            f"{cite('diaz')}: a factor δ multiplies the odds of any dose rather than one that is "
            f"{study.dose.step_words}, and δ = 1 is current practice."
        )
        return
    every = " in every period, given their history" * asked.is_panel
    yield (
        f"These multiply each person’s odds of {study.treated_words} by a factor δ{every}, and "
        "δ = 1 is current practice."
    )


def _adjustment(asked: Request, cite: Citations) -> Iterator[str]:
    study = asked.study
    firsts = {} if study.timing is None else study.timing.first_names
    names = [study.label(name) for name in study.covariates if name not in firsts.values()]
    named = (
        joined(names) if len(names) <= _MOST_NAMED else f"the {len(names)} covariates in Table 1"
    )
    if not asked.is_panel:
        yield f"We adjusted for {named}."
        return
    changing = [study.label(name) if name != first else name for name, first in firsts.items()]
    parts = [f"{named} at baseline"] * bool(names)
    parts += [f"the changing values of {joined(changing)}"] * bool(changing)
    yield f"We adjusted for {', and for '.join(parts) or 'no covariate'}."
    yield (
        "The models saw each unit’s own treatments, covariates and outcomes from "
        f"{asked.about.facts['history']}."
    )


def _models(asked: Request, cite: Citations) -> Iterator[str]:
    study = asked.study
    roles = {
        "propensity": "the dose" if asked.is_dose else "the probability of treatment",
        "outcome": "the hazard of the event" if study.follow_up else "the outcome",
        "competing": "the hazard of the competing event",
        "dropout": "censoring" if study.follow_up else "whether the outcome was observed",
    }
    by_engine: dict[str, list[str]] = {}
    for name, engine in asked.about.facts.items():
        if name.endswith(" model"):
            kind = "BART" if engine.startswith("BART(") else engine
            kind = "Given" if engine.startswith("Given(") else kind
            by_engine.setdefault(kind, []).append(roles.get(name.split()[0], name))
    for engine, targets in by_engine.items():
        if engine == "Given":
            yield f"We supplied the predictions for {joined(targets)}."
            continue
        if engine == "BART":
            engine = f"Bayesian additive regression trees (BART) {cite('chipman', 'linero')}"
        yield f"We modelled {joined(targets)} with {engine}."
    if study.follow_up is not None and study.follow_up.competing_label is not None:
        yield "Risks are cumulative incidences, with the competing event left as it would occur."
    if asked.has_dropout:
        lost = (
            "dropout" if asked.is_panel else "censoring" if study.follow_up else "missing outcomes"
        )
        source = f" {cite('kim')}" if asked.is_panel else ""
        yield f"We allowed for {lost} by augmented inverse probability weighting{source}."


def _inference(asked: Request, cite: Citations) -> Iterator[str]:
    source = cite("diaz" if asked.is_dose else "kennedy" if asked.is_panel else "mcclean")
    robust = f"the doubly robust estimator {source} with {asked.settings.folds}-fold cross-fitting"
    if asked.method != CORRECTED:
        yield f"Estimates and 95% confidence intervals are from {robust}."
        return
    yield (
        "Estimates are posterior means with 95% credible intervals, from "
        f"{asked.about.facts['draws']} draws, after a one-step correction of the posterior "
        f"{cite('yiu')}."
    )
    yield f"We compared them with {robust}."


def _design(asked: Request, cite: Citations) -> Iterator[str]:
    sampling = asked.study.sampling
    parts = ["the survey weights"] * ("weights" in sampling.names)
    if sampling.clusters is not None:
        parts.append(count(sampling.units.count, "cluster"))
    if sampling.strata is not None:
        strata = sampling.strata.max() + 1
        parts.append(f"{strata:,} {'stratum' if strata == 1 else 'strata'}")
    if parts:
        yield f"The estimates and intervals allow for {joined(parts)}."
    if asked.imputations > 1:
        yield (
            f"Missing values were imputed {asked.imputations} times. We pooled the posterior "
            f"draws, and combined the doubly robust estimates by Rubin’s rules {cite('rubin')}."
        )
    elif asked.study.covariates.isna().any(axis=None):
        yield "People with a missing covariate were kept, and its absence was used as a predictor."
