"""Fitting a study over time: first what was observed, then each chain's and fold's recursion."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import batched
from typing import NamedTuple

import numpy as np

from ...engines.protocol import Abilities, FollowsTargets
from ...estimands import own_arm
from ...nuisance import several, trainer
from ...nuisance.results import FittedRegression
from ...nuisance.tasks import FoldResult
from ...nuisance.trainer import Settings, Trainer, halved
from ..point import informed
from .basis import DeltaBasis
from .design import PanelDesign, Problem
from .estimates import Chance, Course, Curves, Estimates
from .fitted import PanelFit
from .recursion import Found, Plan, Run, Sources, Stage, carry_back

_KINDS: tuple[Chance, ...] = ("propensity", "followed", "measured", "stays")  # They index seeds.
_STATES = 8, 32  # The least and the most that a chain keeps of the later periods' chances.
_ROOM = 2**22  # States times rows, within those limits.
_MANY_ROWS = 100_000  # With more, fewer draws are kept of everything else too.
_LEAST_DRAWS, _LEAST_TUNE = 50, 150  # For a recursion in a fold.
_CHAINS_PER_COURSE = 2.5  # What a period's regressions for one course cost, in plain ones.


class _Fitted(NamedTuple):
    problem: Problem
    whole: FittedRegression
    folds: list[FoldResult]


def work(design: PanelDesign, horizons: Sequence[int], settings: Settings) -> float:
    """The measure of progress."""
    fitted = {id(p): p.regression for p in design.chances(horizons).values()}.values()
    plain = sum(hasattr(regression.engine, "fit") for regression in fitted) + len(horizons)
    runs = settings.folds * settings.repeats + settings.chains * _is_bayesian(design)
    return settings.chains_run(plain) + runs * 2 * _CHAINS_PER_COURSE * sum(horizons)


def memory_needed(
    design: PanelDesign, horizons: Sequence[int], basis: DeltaBasis, settings: Settings, cores: int
) -> int:
    """A lower estimate of the peak, in bytes: the targets in hand, and what the chains keep."""
    panel = design.panel
    in_hand = min(cores, settings.chains) * 2 * settings.draws * len(panel.study)
    kept = sum(panel.present[: horizon + 1].sum() for horizon in horizons) * 4 * settings.chains
    return int(8 * basis.terms * (in_hand * _is_bayesian(design) + kept))


def train(
    design: PanelDesign, horizons: Sequence[int], basis: DeltaBasis, run: Trainer
) -> PanelFit:
    """Run every fit."""
    design.check_folds(horizons, run.folds)
    return _Training(design, horizons, basis, run).fitted()


class _Training:
    def __init__(
        self, design: PanelDesign, horizons: Sequence[int], basis: DeltaBasis, run: Trainer
    ) -> None:
        self.design, self.panel, self.basis, self.run = design, design.panel, basis, run
        self.horizons, self.periods = tuple(horizons), range(max(horizons) + 1)
        self.courses = [Course(horizon, kind) for horizon in horizons for kind in (False, True)]
        self.rows = int(self.panel.present[self.periods].sum())

        started: dict[int, Callable[[], _Fitted]] = {}
        problems = design.chances(horizons)
        for (kind, _), problem in problems.items():  # Two kinds may have one problem.
            if id(problem) not in started:
                started[id(problem)] = self._start(problem, problem, _KINDS.index(kind))
        finished = {key: finish() for key, finish in started.items()}
        self.chances = {key: finished[id(problem)] for key, problem in problems.items()}
        self.propensities = [self.chances["propensity", t] for t in self.periods]

        self.stages = design.stages(horizons)
        self.informed = list(map(self._informed, self.stages, self.propensities))
        waiting = {horizon: self._start_last(horizon) for horizon in horizons}
        self.outcomes = {horizon: finish() for horizon, finish in waiting.items()}
        self.everything = [*finished.values(), *self.outcomes.values()]
        self.shape = trainer.paired_shape((one.whole for one in self.everything), run.settings)

    def fitted(self) -> PanelFit:
        design, run = self.design, self.run
        waiting = self._start_chains(), self._start_folds()
        chains, folds = ({course: wait() for course, wait in part.items()} for part in waiting)
        first, roles = self.informed[0].means, self.informed[0].means.roles
        openings = {
            course: tuple(
                several.joined(first, term) for term in zip(*(f.first for f in found), strict=True)
            )
            for course, found in chains.items()
        }
        if chains and 0 in self.horizons:
            openings[Course(0, False)] = (_portable(self.outcomes[0].whole),)
        few = 50 if self.rows <= _MANY_ROWS else 10
        return PanelFit(
            study=self.panel.at_horizon(self.horizons[-1]),
            regressions=self._described(),
            folds=run.folds,
            shape=self.shape,
            problems=self._problems([f for p in (chains, folds) for fs in p.values() for f in fs]),
            unheeded=self._unheeded(),
            cores=run.cores,
            panel=self.panel,
            lags=design.history.lags,
            basis=self.basis,
            horizons=self.horizons,
            horizon=self.horizons[-1],
            first_propensity=_portable(self.propensities[0].whole),
            propensity_column=roles and roles.propensity,
            openings=openings,
            tilts={course: np.hstack([f.tilts for f in found]) for course, found in chains.items()},
            has_plain_posterior=isinstance(design.outcome, FollowsTargets) or self.horizons == (0,),
            posterior=self._posterior(chains) if chains else None,
            cross_fitted=tuple(self._cross_fitted(folds, k) for k in range(len(run.folds))),
            fold_draws=tuple(
                tuple(_thinned(one.whole.held_out[k].draws, few) for one in self.propensities)
                for k in range(len(run.folds))
            ),
        )

    def _start(self, on_all: Problem, in_folds: Problem, kind: int) -> Callable[[], _Fitted]:
        period, rows, study, regression = on_all
        own = self.run.within(study, self.panel.periods[period].units[rows], period, kind)
        whole, folds = own.start_all_rows(regression), own.start_folds(in_folds.regression)

        def finish() -> _Fitted:
            fitted, results = whole(), folds()
            return _Fitted(on_all, own.with_folds(fitted, results), results)

        return finish

    def _start_last(self, horizon: int) -> Callable[[], _Fitted]:
        plain, guide = self.design.last(horizon), self.informed[horizon].means
        regression = replace(plain.regression, columns=guide.columns, roles=guide.roles)
        return self._start(plain._replace(regression=regression), plain, 0)

    def _informed(self, stage: Stage, propensity: _Fitted) -> Stage:
        return stage._replace(
            means=informed(stage.study, stage.means, propensity.whole, self.run.cores)
        )

    def _start_chains(self) -> dict[Course, Callable[[], list[Found]]]:
        if not _is_bayesian(self.design):
            return {}
        share, (chains, draws) = self.run.workers.share, self.shape
        sources = Sources(
            [_portable(one.whole) for one in self.propensities],
            {horizon: _portable(one.whole) for horizon, one in self.outcomes.items()},
            self.shape,
        )
        sampling = self.run.chain_sampling._replace(draws=draws, chains=1)
        few, seed = 2 if self.rows <= _MANY_ROWS else 1, self.run.settings.random_seed
        plan, shared = share(Plan(self.panel, self.basis, self.informed)), share(sources)
        return {
            course: self._submit(
                plan, [(shared, Run(course, k, None, sampling, few, seed)) for k in range(chains)]
            )
            for course in reversed(self.courses)  # The longest start first.
        }

    def _start_folds(self) -> dict[Course, Callable[[], list[Found]]]:
        share, masks, sampling = self.run.workers.share, self.run.held_out, self.run.fold_sampling
        # Errors in these regressions matter only as products with those of the chances.
        draws, tune = halved(sampling.draws, _LEAST_DRAWS), halved(sampling.tune, _LEAST_TUNE)
        sampling, seed = sampling._replace(draws=draws, tune=tune), self.run.settings.random_seed

        def in_fold(k: int) -> Sources:
            def own(one: _Fitted) -> FittedRegression:
                means = one.folds[k].everywhere
                assert means is not None
                return replace(
                    one.whole, predictor=None, values=tuple(means[:, None, None]), held_out=()
                )

            outcomes = {horizon: own(one) for horizon, one in self.outcomes.items()}
            return Sources(list(map(own, self.propensities)), outcomes, (1, 1))

        plan = share(Plan(self.panel, self.basis, self.stages))
        sources = [share(in_fold(k)) for k in range(len(masks))]
        return {
            course: self._submit(
                plan,
                [(sources[k], Run(course, k, m, sampling, 0, seed)) for k, m in enumerate(masks)],
            )
            for course in reversed(self.courses)
        }

    def _submit(self, plan: object, runs: list[tuple[object, Run]]) -> Callable[[], list[Found]]:
        workers, cost = self.run.workers, _CHAINS_PER_COURSE * runs[0][1].course.horizon
        if not (Abilities.of(self.design.outcome).threadsafe or workers.is_remote):
            return lambda: [workers.call(carry_back, plan, *run, cost=cost) for run in runs]
        return partial(
            workers.gather, [workers.submit(carry_back, plan, *run, cost=cost) for run in runs]
        )

    def _posterior(self, chains: dict[Course, list[Found]]) -> Estimates:
        each = int(np.clip(_ROOM // (self.rows * self.shape[0]), *_STATES))
        shape = self.shape[0], min(each - each % 2, self.shape[1])

        def states(one: _Fitted) -> np.ndarray:
            (_, _, study, regression), fitted = one.problem, one.whole
            if not fitted.bayesian:  # It may have memorised its own rows.
                return fitted.held_out_means()[:, None]
            outputs = fitted.at_data(regression.inputs(study), regression.arm, self.run.cores)
            if outputs[0].size == 1:
                return np.array([output.mean[None] for output in outputs])
            # Single precision would round some chances to 0 or 1.
            return np.array([output.spread_to(shape).whole() for output in outputs]).reshape(
                len(outputs), -1, len(study)
            )

        def joined(parts: list[Curves]) -> Curves:
            mean = np.mean([part.mean for part in parts], axis=0)
            return Curves(mean, np.concatenate([part.deviations for part in parts]))

        return self._estimates(shape[0] * shape[1], states, chains, lambda t, parts: joined(parts))

    def _cross_fitted(self, folds: dict[Course, list[Found]], repeat: int) -> Estimates:
        size, fold = self.run.settings.folds, self.run.folds[repeat]

        def in_order(t: int, parts: list[Curves]) -> Curves:
            order = np.argsort(np.argsort(fold[self.panel.periods[t].units], kind="stable"))
            return Curves.fixed(np.concatenate([part.mean for part in parts], axis=-1)[..., order])

        own = {course: list(list(batched(found, size))[repeat]) for course, found in folds.items()}
        return self._estimates(
            1, lambda one: one.whole.held_out_means(repeat)[:, None], own, in_order
        )

    def _estimates(
        self,
        states: int,
        outputs: Callable[[_Fitted], np.ndarray],
        found: dict[Course, list[Found]],
        join: Callable[[int, list[Curves]], Curves],
    ) -> Estimates:
        """`outputs` are a chance's, shaped (output, state, row). `join` merges a period's runs."""

        def chance(one: _Fitted) -> np.ndarray:
            values, rows = outputs(one), one.problem.rows
            whole = np.ones((values.shape[1], len(rows)))
            whole[:, rows] = (
                own_arm(one.problem.study.treatment, values) if len(values) > 1 else values[0]
            )
            return whole

        def merged(name: str) -> Iterator[tuple[tuple[Course, int], Curves]]:
            for course in self.courses:
                runs = [getattr(one, name) for one in found[course]]
                for t in sorted(runs[0]):
                    yield (course, t), join(t, [run.pop(t) for run in runs])

        return Estimates(
            states=states,
            chances={key: chance(one) for key, one in self.chances.items()},
            means=dict(merged("means")),
            onward=dict(merged("onward")),
        )

    def _described(self) -> dict[str, FittedRegression]:
        """Each role's engines in words, without their results."""
        engines = {"propensity": self.design.propensity, "outcome": [self.design.outcome]}
        if any(kind != "propensity" for kind, _ in self.chances):
            engines["dropout"] = self.design.dropout
        described = {}
        for role, own in engines.items():
            abilities = [Abilities.of(engine) for engine in own]
            described[role] = FittedRegression(
                engine=in_words(own),
                predictor=None,
                bayesian=all(can.bayesian for can in abilities),
                given=not any(hasattr(engine, "fit") for engine in own),
                explanation=" ".join(filter(None, dict.fromkeys(c.explanation for c in abilities))),
            )
        return described

    def _problems(self, runs: list[Found]) -> tuple[str, ...]:
        """The first period's worth for each role, or many periods would repeat one complaint."""
        said: dict[str, list[str]] = {}
        for (t, _, _, regression), whole, folds in self.everything:
            if texts := trainer.problems(regression.name, whole, folds):
                said.setdefault(regression.name, []).append(
                    f"At {self.panel.when(t)}: {' '.join(texts)}"
                )
        found = [
            first + (f" {len(others)} more of its fits had problems." if others else "")
            for first, *others in said.values()
        ]
        if earlier := [text for run in runs for text in run.problems]:
            found.append(f"The outcome model, in an earlier period: {earlier[0]}")
        return tuple(found)

    def _unheeded(self) -> tuple[str, ...]:
        regressions = [*(one.problem.regression for one in self.everything), self.stages[0].means]
        said = {r.name: texts for r in regressions[::-1] if (texts := r.unheeded(self.panel.study))}
        return tuple(text for texts in reversed(said.values()) for text in texts)


def in_words(engines: Sequence[object]) -> str:
    return ", then ".join(dict.fromkeys(map(repr, engines)))


def _is_bayesian(design: PanelDesign) -> bool:
    return all(Abilities.of(engine).bayesian for engine in (*design.propensity, design.outcome))


def _portable(fitted: FittedRegression) -> FittedRegression:
    """Without the folds, or a result that may hold live models."""
    return replace(fitted, predictor=None if fitted.values else fitted.predictor, held_out=())


def _thinned(draws: np.ndarray | None, most: int) -> np.ndarray:
    assert draws is not None
    return draws[:: -(-len(draws) // most)].copy()
