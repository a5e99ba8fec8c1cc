"""The questions that a report asks of a fit. The templates hold the prose."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ..data.messages import count, joined
from ..effect import Effect
from ..effects.points import FEW_ROWS
from ..effects.question import method_name
from ..errors import DataError
from ..heterogeneity.modifier_tests import LEVEL
from ..inference.doubly_robust import DOUBLY_ROBUST
from ..inference.posterior import CORRECTED
from ..notices import Code, Notice, Severity, info
from ..predictive import test_statistics
from ..runtime.parallel import thread_map
from . import exhibits, who_benefits
from .pictures import Picture
from .request import Request

if TYPE_CHECKING:
    from ..fit import Fit

_LEADING = 3  # Covariates that are shown by subgroup, if `by` names none.
_DRIVERS = 10  # Covariates whose tests are listed.
SIMULATED = _CHECKS, _WORLD = "the predictive checks", "the outcome’s distribution"

type Section = dict[str, Any]


class _Job(NamedTuple):
    """A section's key in the templates, its name in a sentence, and what makes it."""

    key: str
    name: str
    run: Callable[[], Section]


class Contents:
    """A section that the fit cannot give is None, and `left_out` has the reason."""

    def __init__(self, fit: "Fit", asked: Request) -> None:
        self.fit, self.asked, self.study = fit, asked, asked.study
        self.left_out: dict[str, str] = {}
        self._of_fit = {notice.text for notice in fit.notices}

    def sections(self) -> Section:
        # These come first and alone, as they predict the draws that the others share.
        effects = self.effects()
        drivers = self._attempt("the tests of each covariate", self.drivers)
        jobs = list(self._jobs(self.asked.by or (drivers["leading"] if drivers else [])))
        done = thread_map(lambda job: self._attempt(job.name, job.run), jobs, self.asked.cores)
        found: Section = {"subgroups": [], "curves": [], "variances": []}
        elsewhere = _named(effects["notes"], "the main results")
        elsewhere += _named(effects["slope_notes"], "the slope")
        for job, section in zip(jobs, done, strict=True):
            if job.key in found:
                found[job.key] += filter(None, [section])
            else:
                found[job.key] = section
            elsewhere += _named((section or {}).get("notes", ()), job.name)
        warnings = [*self.fit.notices, *effects["notes"]]
        if diagnostics := found["diagnostics"]:
            warnings += (notice for _, notice in diagnostics["found"].findings)
            # A check that failed for any effect on the page is not shown as passed.
            diagnostics["findings"] = diagnostics["found"].with_notices(elsewhere).findings
        absent = dict.fromkeys(["over_time", "checks", "world"])
        return (
            absent | found | {"effects": effects, "drivers": drivers, "warnings": _once(warnings)}
        )

    def _jobs(self, grouped: Iterable[str]) -> Iterator[_Job]:
        asked, label = self.asked, self.study.label
        yield _Job("sensitivity", "the sensitivity analysis", self.sensitivity)
        for name in grouped:
            yield _Job(
                "subgroups", f"the subgroups of {label(name)}", partial(self.subgroups, name)
            )
        yield _Job("diagnostics", "the diagnostics", self.diagnostics)
        if asked.method == CORRECTED:
            yield _Job("checks", _CHECKS, self.checks)
            # A risk has its changes among the effects, and a panel's outcomes are not simulated.
            if not (asked.horizons or asked.level_unit):
                yield _Job("world", _WORLD, self.shifted_world)
        if len(asked.horizons) > 1:
            yield _Job("over_time", "the course over time", self.over_time)
        yield _Job("variances", "the overall variation", partial(self.variation, None))
        for name in asked.by:
            yield _Job("curves", f"the plot by {label(name)}", partial(self.curve, name))
            yield _Job(
                "variances", f"the variation by {label(name)}", partial(self.variation, name)
            )
        yield _Job("data", "the description of the data", self.data)

    def data(self) -> Section:
        fit, asked = self.fit, self.asked
        return {
            "table": exhibits.from_frame(fit.table_one()),
            "overlap": Picture.of(fit.plot_propensity),
            "doses": asked.is_dose and Picture.of(partial(fit.plot_doses, asked.extremes)),
        }

    def effects(self) -> Section:
        fit, asked = self.fit, self.asked
        deltas = asked.with_current(asked.shifts)
        change = fit.cice(asked.shifts, **asked.at_last)
        level, slope = (query(deltas, **asked.at_last) for query in (fit.cie, fit.cide))
        # This method gives the observed value at δ = 1, and the doses on the plots' axes.
        treated = partial(fit.treated_share, horizons=asked.at_last["horizons"])
        share = (fit.mean_dose if asked.is_dose else treated)(deltas, methods=DOUBLY_ROBUST)
        main = exhibits.MainResults(asked, share, level, change)
        return {
            "method": method_name(asked.method),
            "current": main.sentence(1.0),
            "headlines": [main.sentence(delta) for delta in asked.extremes],
            "picture": Picture.of(level.plot),
            "main": main.table(),
            "notes": [*self._notes(change), *self._notes(level)],
            "change": exhibits.by_method(change.summary(), asked.change_unit),
            "slope": exhibits.by_method(slope.summary(), asked.change_unit),
            "slope_notes": self._notes(slope),
        }

    def over_time(self) -> Section:
        asked = self.asked
        deltas = asked.with_current(asked.extremes)
        level = self.fit.cie(
            deltas, methods=asked.method, horizons=asked.horizons, measure=asked.measure
        )
        time = self.study.label(str(self.study.time_name))
        return {
            "picture": Picture.of(level.plot),
            "table": exhibits.by_horizon(level.summary(), time, asked.level_unit),
            "notes": self._notes(level),
        }

    def subgroups(self, name: str) -> Section:
        asked, label = self.asked, self.study.label(name)
        values = asked.by.get(name) or (lambda x: x[name])
        is_exact = asked.imputations == 1 or (not asked.by.get(name) and self._is_complete(name))
        banded = who_benefits.Bands(label, self.study.noun, is_exact=is_exact)
        large = banded.are_large(values(self._covariates))
        has_small = large.any() and not large.all()
        ask = partial(
            self.fit.cice,
            asked.extremes[-1],
            by={name: lambda x: banded(values(x))},
            where=(lambda x: banded.are_large(values(x))) if has_small else None,
            methods=asked.method,
            **asked.at_last,
        )
        change, per_treated = ask(), ask(scale="per_dose" if asked.is_dose else "per_treated")
        return {
            "name": label,
            "fewest": has_small and count(FEW_ROWS, self.study.noun),
            "table": who_benefits.effects(change, per_treated, banded, asked),
            "notes": self._notes(change) + self._notes(per_treated),
        }

    def curve(self, name: str) -> Section:
        asked, function = self.asked, self.asked.by[name]
        values = function or (lambda x: x[name])
        rare = who_benefits.rare_levels(values(self._covariates))
        change = self.fit.cice(
            asked.extremes,
            by=name if function is None else {name: function},
            where=(lambda x: ~pd.Series(values(x)).isin(rare).to_numpy()) if len(rare) else None,
            **asked.at_last,
        )
        label = self.study.label(name)
        return {
            "name": label,
            "picture": Picture.of(change.plot),
            "has_rare_levels": bool(len(rare)),
            "notes": self._notes(change),
        }

    def drivers(self) -> Section:
        found = self.fit.importance(methods=DOUBLY_ROBUST, **self.asked.single)
        table = found.summary()
        leading = list(table["covariate"][:_LEADING])
        names = table["covariate"] = table["covariate"].map(self.study.label)
        notes = [note for note in found.notes if note.startswith("There is no test")]
        return {
            "count": len(table),
            "leading": leading,
            "modifiers": joined(names[table["modifier"]]),
            "proxies": joined(names[table["p_given_stronger"] >= LEVEL]),
            "table": who_benefits.drivers(table[:_DRIVERS], self.asked),
            "notes": [info(Code.NO_P_VALUE, note) for note in notes],
        }

    def variation(self, name: str | None) -> Section:
        function = self.asked.by.get(name or "")
        by = {name: function} if name and function else name
        vcide = self.fit.vcide(1, by, **self.asked.at_last)
        everything = "all covariates at baseline" if self.asked.is_panel else "all covariates"
        return {
            "name": self.study.label(name) if name else everything,
            "table": exhibits.variances(vcide.summary(), vcide.test(), self.asked.change_unit),
            "notes": self._notes(vcide),
        }

    def diagnostics(self) -> Section:
        found = self.fit.diagnose(self.asked.extremes, **self.asked.single)
        time = self.study.label(self.study.time_name or "")
        return {
            "found": found,
            "picture": Picture.of(found.plot),
            "imputed": not found.imputed.empty and exhibits.imputed(found, self.study.label),
            "periods": self.asked.is_panel and exhibits.by_period(found, time),
        }

    def checks(self) -> Section:
        asked, study = self.asked, self.study
        replicates = self.fit.posterior_predictive(horizon=asked.single["horizon"])
        within = next((name for name, function in asked.by.items() if function is None), None)
        if within and len(who_benefits.rare_levels(self._covariates[within])):
            within = None
        table = replicates.summary(within, labels=True)
        # Checks within the levels of a covariate are many, so only those that fail are listed.
        overall = replicates.summary(labels=True) if within else table
        if asked.is_panel:  # So are those of single periods, which the picture shows.
            time = study.label(str(study.time_name))
            overall = overall[~overall["group"].str.startswith(f"{time} = ")]
        shown = table[table["group"].isin(overall["group"]) | table["flagged"]]
        treatment = study.label(study.treatment_name)
        failed = table[table["flagged"]].iterrows()
        return {
            "count": len(table),
            "failed": int(table["flagged"].sum()),
            "implications": list(
                {test_statistics.implication(row, treatment): 0 for _, row in failed}
            ),
            "abridged": len(shown) < len(table),
            "table": exhibits.checks(shown, test_statistics.are_shares(shown, study)),
            "picture": Picture.of(replicates.plot),
        }

    def shifted_world(self) -> Section:
        world = self.fit.posterior_predictive(self.asked.extremes[-1])
        return {
            "table": exhibits.changes(world.changes()),
            "picture": Picture.of(world.plot),
            "notes": [info(Code.INTERPRETATION, note) for note in world.notes],
        }

    def sensitivity(self) -> Section:
        asked, unit = self.asked, self.asked.change_unit
        found = self.fit.sensitivity(asked.extremes, benchmarks=asked.benchmarks, **asked.single)
        spread = self.study.outcome[self.study.observed].std()
        return {
            "table": exhibits.tipping_points(found.tipping_points(), unit),
            "picture": Picture.of(found.plot),
            "robustness": not asked.is_panel and exhibits.robustness(found.robustness_value()),
            "benchmarks": asked.benchmarks
            and exhibits.benchmarks(found.benchmarks(), self.study.label, unit),
            "spread": not (asked.horizons or unit) and exhibits.number(spread),
        }

    @property
    def _covariates(self) -> pd.DataFrame:
        return self.study.encoder.decode(self.study.covariates)

    def _is_complete(self, name: str) -> bool:
        data = self.fit.data
        return name in data and not data[name].hasnans

    def _notes(self, effect: Effect) -> list[Notice]:
        """Without the fit's own, which open the page, and one that its prose gives."""
        notices = (one for one in effect.notices if one.code != Code.PER_TREATED_OVER_TIME)
        return [one for one in notices if one.text not in self._of_fit]

    def _attempt(self, name: str, section: Callable[[], Section]) -> Section | None:
        try:
            return section()
        except DataError as error:
            self.left_out[name] = str(error)
            return None


def _named(notices: Iterable[Notice], subject: str) -> list[Notice]:
    return [one._replace(text=f"For {subject}: {one.text}") for one in notices]


def _once(notices: Iterable[Notice]) -> list[Notice]:
    """The warnings, without those that the diagnostics only repeat."""
    kept: list[Notice] = []
    for notice in notices:
        is_repeated = any(one.code == notice.code and one.text in notice.text for one in kept)
        if notice.severity == Severity.WARNING and not is_repeated:
            kept.append(notice)
    return kept
