"""The designs of the coverage study: each one's model for a seed, and its questions with truths."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import bayes_incremental as bi

from .. import doses, imputation, long_panels, strata, survival

AVERAGE, SUBGROUP, OTHER = "average", "subgroup", "other"
_DECILES = np.arange(1, 10) / 10
_POLICY = bi.Policy(lambda x: np.where(x.iloc[:, 0] < 0.3, 3, 1), name="threshold")


class Question(NamedTuple):
    """An effect at one δ, and its truth at each point."""

    kind: str
    target: str
    effect: bi.Effect
    truth: Any


class Design(NamedTuple):
    family: str
    label: str
    model: Callable[[int], bi.Model | bi.LongitudinalModel]
    questions: Callable[[bi.Fit], Iterator[Question]]


def simulated(
    family: str, name: str, label: str, *more: Callable[..., Iterator[Question]]
) -> Design:
    """A design of `bi.simulate` at one time. `more` adds questions to the usual ones."""
    make = getattr(bi.simulate, name)

    @cache
    def truth(*query: Any, is_curve: bool = False, by: str | None = None) -> np.ndarray:
        return make(10).truth(*query, at=grid(name) if is_curve else None, by=by)[0]

    def questions(fit: bi.Fit) -> Iterator[Question]:
        yield Question(AVERAGE, "CIE(2)", fit.cie(2), truth("cie", 2))
        yield Question(AVERAGE, "CICE(5, 0.2)", fit.cice(5, 0.2), truth("cice", 5, 0.2))
        yield Question(AVERAGE, "CIDE(1)", fit.cide(1), truth("cide", 1))
        curve = fit.cice(5, 0.2, by=fit.covariates[0], at=grid(name))
        yield Question(SUBGROUP, "CICE(5, 0.2) by V", curve, truth("cice", 5, 0.2, is_curve=True))
        for ask in more:
            yield from ask(fit, truth)

    return Design(family, label, lambda seed: make(random_seed=seed).model(), questions)


def grid(name: str) -> dict[str, np.ndarray]:
    """The deciles of V, the first covariate, or its groups."""
    normal = special.ndtri(_DECILES)
    others = {
        "paper": 8 * _DECILES - 4,
        "skewed": np.exp(10 + 1.5 * normal),
        "rare_event": np.arange(20),
    }
    return {getattr(bi.simulate, name)(10).covariates[0]: others.get(name, normal)}


def _scales(fit: bi.Fit, truth: Callable[..., np.ndarray]) -> Iterator[Question]:
    moved = truth("treated_share", 2) - truth("treated_share", 1)
    for scale, true in (
        ("ratio", truth("cie", 2) / truth("cie", 1)),
        ("per_treated", truth("cice", 2) / moved),
    ):
        yield Question(OTHER, f"CICE(2), {scale}", fit.cice(2, scale=scale), true)
    yield Question(OTHER, "CICE(policy)", fit.cice(_POLICY), truth("cice", _POLICY))


def _variance(fit: bi.Fit, truth: Callable[..., np.ndarray]) -> Iterator[Question]:
    yield Question(OTHER, "V-CIDE(1)", fit.vcide(1), truth("vcide", 1))


def _less_bias(fit: bi.Fit, truth: Callable[..., np.ndarray]) -> Iterator[Question]:
    effect = fit.cice(5, 0.2, subtract_bias=True, methods="doubly_robust")
    yield Question(OTHER, "CICE(5, 0.2), subtract_bias", effect, truth("cice", 5, 0.2))


def _stratified() -> Design:
    def questions(fit: bi.Fit) -> Iterator[Question]:
        true = strata.truths()
        yield Question(AVERAGE, "CIE(2)", fit.cie(2), true["CIE(2)"])
        yield Question(AVERAGE, "CICE(2)", fit.cice(2), true["CICE(2)"])
        yield Question(SUBGROUP, "CICE(2) by V", fit.cice(2, by="sex"), true["CICE(2) by sex"])

    def model(seed: int) -> bi.Model:
        return bi.Model(strata.sample(seed), **strata.ROLES, **strata.SURVEY)

    return Design(_SAMPLES, "strata, clusters and weights", model, questions)


def _imputed(name: str, label: str) -> Design:
    def questions(fit: bi.Fit) -> Iterator[Question]:
        true, curve = imputation.truths(name), fit.cice(2, by="x", at=imputation.POINTS)
        yield Question(AVERAGE, "CIE(2)", fit.cie(2), true["CIE(2)"])
        yield Question(AVERAGE, "CICE(2)", fit.cice(2), true["CICE(2)"])
        yield Question(SUBGROUP, "CICE(2) by V", curve, true["CICE(2) along x"])

    def model(seed: int) -> bi.Model:
        return imputation.model(name, imputation.sample(name, seed)[1], missing_covariates="impute")

    return Design(_OTHERS, label, model, questions)


def _timed(name: str, label: str) -> Design:
    def change(*about: Any) -> float:
        return survival.truth(name, 2, *about) - survival.truth(name, 1, *about)

    def questions(fit: bi.Fit) -> Iterator[Question]:
        contrast = partial(fit.cice, 2, horizons=4)
        yield Question(AVERAGE, "CIE(2)", fit.cie(2, horizons=4), survival.truth(name, 2, 4))
        yield Question(AVERAGE, "CICE(2)", contrast(), change(4))
        yield Question(AVERAGE, "CICE(2), rmst", contrast(measure="rmst"), change(4, "rmst"))
        groups = np.array([change(4, "risk", smoker) for smoker in (0, 1)])
        yield Question(SUBGROUP, "CICE(2) by V", contrast(by="smoker"), groups)

    def model(seed: int) -> bi.Model:
        return survival.model(name, survival.sample(name, seed))

    return Design(_OTHERS, label, model, questions)


def _dosed(name: str, label: str) -> Design:
    delta, points = doses.DELTAS[name][1], [-1.0, 0.0, 1.0]
    truth = partial(doses.truth, name)

    def questions(fit: bi.Fit) -> Iterator[Question]:
        yield Question(AVERAGE, f"CIE({delta:g})", fit.cie(delta), truth(delta))
        yield Question(AVERAGE, f"CICE({delta:g})", fit.cice(delta), truth(delta) - truth(1))
        curve = np.array([truth(delta, at) - truth(1, at) for at in points])
        yield Question(SUBGROUP, f"CICE({delta:g}) by V", fit.cice(delta, by="x", at=points), curve)
        yield Question(OTHER, "mean dose", fit.mean_dose(delta), truth(delta, of_dose=True))

    return Design(
        _OTHERS, label, lambda seed: doses.model(name, doses.sample(name, seed)), questions
    )


def _panel(sample: Callable[[int], bi.simulate.PanelSimulation], label: str) -> Design:
    points = {"x0": [-1.0, 0.0, 1.0]}

    @cache
    def truth(estimand: str, is_curve: bool = False) -> np.ndarray:
        return sample(0).truth(estimand, 2, at=points if is_curve else None)[0]

    def questions(fit: bi.Fit) -> Iterator[Question]:
        yield Question(AVERAGE, "CIE(2)", fit.cie(2), truth("cie"))
        yield Question(AVERAGE, "CICE(2)", fit.cice(2), truth("cice"))
        yield Question(
            SUBGROUP, "CICE(2) by V", fit.cice(2, by="x0", at=points), truth("cice", True)
        )

    return Design(_OTHERS, label, lambda seed: sample(seed).model(), questions)


_ROWS, _SAMPLES, _OTHERS = "independent rows", "surveys and clusters", "other designs"
_rows, _sample = partial(simulated, _ROWS), partial(simulated, _SAMPLES)
DESIGNS = {
    "binary": _rows("binary", "a binary outcome", _scales, _variance),
    "kang_schafer": _rows("kang_schafer", "a large, varying effect", _variance),
    "paper": _rows("paper", "one covariate, with jumps", _variance),
    "constant_cide": _rows("constant_cide", "no heterogeneity", _variance),
    "no_overlap": _rows("no_overlap", "a fifth without overlap"),
    "hard": _rows("hard", "strong confounding", _less_bias),
    "many_covariates": _rows("many_covariates", "100 covariates"),
    "small": _rows("small", "150 rows"),
    "rare_event": _rows("rare_event", "about 20 events"),
    "costs": _rows("costs", "skewed costs with zeros"),
    "counts": _rows("counts", "counts"),
    "skewed": _rows("skewed", "a skewed covariate"),
    "jump": _rows("jump", "an effect with a jump"),
    "unequal_noise": _rows("unequal_noise", "noise that differs by arm"),
    "few_noisy": _rows("few_noisy", "a few noisy treated rows"),
    "dropout": _rows("dropout", "a third of outcomes missing"),
    "oversampled": _sample("oversampled", "the treated oversampled"),
    "case_control": _sample("case_control", "cases oversampled"),
    "clustered": _sample("clustered", "100 clusters"),
    "few_clusters": _sample("few_clusters", "6 clusters"),
    "unequal_clusters": _sample("unequal_clusters", "one cluster with half the rows"),
    "cluster_treated": _sample("cluster_treated", "50 clusters, treated whole"),
    "cluster_habits": _sample("cluster_habits", "clusters' own habits of treating"),
    "visits": _sample("visits", "repeated visits"),
    "survey": _sample("survey", "weights and clusters"),
    "survey_dropout": _sample("survey_dropout", "weights, clusters, lost outcomes"),
    "strata": _stratified(),
    "imputed_chance": _imputed("chance", "a covariate missing by chance"),
    "imputed_outcome": _imputed("outcome", "a covariate missing by outcome"),
    "imputed_arm": _imputed("arm", "four covariates imputed"),
    "imputed_survey": _imputed("survey", "a survey with imputation"),
    "event_informative": _timed("informative", "the time to an event"),
    "event_crossing": _timed("crossing", "crossing hazards"),
    "event_competing": _timed("competing", "competing events"),
    "event_survey": _timed("survey", "competing events in a survey"),
    "dose_normal": _dosed("normal", "a normal dose"),
    "dose_count": _dosed("count", "a count as the dose"),
    "dose_skewed": _dosed("skewed", "a skewed dose"),
    "dose_ordered": _dosed("ordered", "an ordered dose in a survey"),
    **{
        name: _panel(partial(getattr(bi.simulate, name), 1000, periods=periods), label)
        for name, periods, label in (
            ("feedback", 4, "4 periods with feedback"),
            ("attrition", 3, "3 periods with dropout"),
            ("survival", 3, "3 periods with competing events"),
            ("panel_survey", 2, "2 periods of a survey"),
        )
    },
    **{
        f"long_{name}": _panel(partial(long_panels.sample, name), f"a long panel: {name}")
        for name in long_panels.SCENARIOS
    },
}
