"""Fitting a study over time: first what was observed, then each chain's and fold's recursion."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...notices import training_notices
from ...nuisance import multiple_targets, trainer
from ...nuisance.engines.given import Given
from ...nuisance.engines.protocol import Abilities, offers
from ...nuisance.lengths import Settings, halved
from ...nuisance.results import FittedRegression
from ...nuisance.trainer import Trainer
from ..point import informed
from . import assembly, panel_checks
from .assembly import Solved
from .delta_basis import DeltaBasis
from .design import PanelDesign, Problem
from .estimates import Chance, Endpoint, Estimates
from .panel_fit import PanelFit
from .sequential_regression import Plan, Run, RunResult, Sources, Stage, regress_backwards

_KINDS: tuple[Chance, ...] = ("propensity", "followed", "measured", "stays")  # They index seeds.
_MANY_ROWS = 100_000  # With more, fewer draws are kept.
_LEAST_DRAWS, _LEAST_TUNE = 50, 150  # For a recursion in a fold.
_CHAINS_PER_ENDPOINT = 2.5  # What a period's regressions for one endpoint cost, in plain ones.


def work(design: PanelDesign, horizons: Sequence[int], settings: Settings) -> float:
    """The measure of progress."""
    fitted = {id(p): p.regression for p in design.chances(horizons).values()}.values()
    plain = len(horizons) + sum(not isinstance(one.engine, Given) for one in fitted)
    runs = settings.folds * settings.repeats + settings.chains * is_bayesian(design)
    return settings.chains_run(plain) + runs * 2 * _CHAINS_PER_ENDPOINT * sum(horizons)


def memory_needed(
    design: PanelDesign, horizons: Sequence[int], basis: DeltaBasis, settings: Settings, cores: int
) -> int:
    """A lower estimate of the peak, in bytes: the targets in hand, and what the chains keep."""
    panel = design.panel
    in_hand = min(cores, settings.chains) * 2 * settings.draws * len(panel.study)
    kept = sum(panel.present[: horizon + 1].sum() for horizon in horizons) * 4 * settings.chains
    return int(8 * basis.terms * (in_hand * is_bayesian(design) + kept))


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
        self.endpoints = [Endpoint(horizon, kind) for horizon in horizons for kind in (False, True)]
        self.rows = int(self.panel.present[self.periods].sum())

        started: dict[int, Callable[[], Solved]] = {}
        problems = design.chances(horizons)
        for (kind, _), problem in problems.items():  # Two kinds may have one problem.
            if id(problem) not in started:
                started[id(problem)] = self._start(problem, problem, _KINDS.index(kind))
        finished = {key: finish() for key, finish in started.items()}
        self.chances = {key: finished[id(problem)] for key, problem in problems.items()}
        self.propensities = [self.chances["propensity", t] for t in self.periods]
        self.held_out = assembly.held_out_chances(self.chances)
        panel_checks.refuse_impossible(self.panel, self.held_out)

        self.stages = design.stages(horizons)
        self.informed = list(map(self._informed, self.stages, self.propensities))
        waiting = {horizon: self._start_last(horizon) for horizon in horizons}
        self.outcomes = {horizon: finish() for horizon, finish in waiting.items()}
        self.solved = [*finished.values(), *self.outcomes.values()]
        self.shape = trainer.paired_shape((one.whole for one in self.solved), run.settings)

    def fitted(self) -> PanelFit:
        design, run, panel = self.design, self.run, self.panel
        waiting = self._start_chains(), self._start_folds()
        chains, folds = ({endpoint: wait() for endpoint, wait in part.items()} for part in waiting)
        runs = [one for part in (chains, folds) for found in part.values() for one in found]
        engines = {"propensity": design.propensity, "outcome": [design.outcome]}
        if len(self.chances) > len(self.propensities):
            engines["dropout"] = design.dropout
        roles, repeats = self.informed[0].means.roles, range(len(run.folds))
        return PanelFit(
            study=panel.at_horizon(self.horizons[-1]),
            regressions={role: assembly.described(own) for role, own in engines.items()},
            folds=run.folds,
            shape=self.shape,
            training_notices=training_notices(
                sampler=assembly.problems(panel, self.solved, runs),
                ignored=assembly.ignored_design(
                    panel.study, (s.problem.regression for s in self.solved)
                ),
            ),
            cores=run.cores,
            panel=panel,
            lags=design.history.lags,
            basis=self.basis,
            horizons=self.horizons,
            horizon=self.horizons[-1],
            first_propensity=_portable(self.propensities[0].whole),
            propensity_column=roles and roles.propensity,
            first_means={key: self._first_means(key, own) for key, own in chains.items()},
            fluctuations={k: np.hstack([c.fluctuations for c in own]) for k, own in chains.items()},
            has_plain_posterior=offers(design.outcome, "follow") or self.horizons == (0,),
            posterior=assembly.posterior(self.chances, chains, self.shape, run.cores)
            if chains
            else None,
            cross_fitted=tuple(self._cross_fitted(folds, repeat) for repeat in repeats),
            fold_draws=tuple(map(self._fold_draws, repeats)),
        )

    def _first_means(
        self, endpoint: Endpoint, chains: list[RunResult]
    ) -> tuple[FittedRegression, ...]:
        if endpoint == Endpoint(horizon=0, of_treatment=False):
            return (_portable(self.outcomes[0].whole),)
        terms = zip(*(chain.first for chain in chains), strict=True)
        return tuple(multiple_targets.joined(self.informed[0].means, term) for term in terms)

    def _cross_fitted(self, folds: dict[Endpoint, list[RunResult]], repeat: int) -> Estimates:
        size = self.run.settings.folds
        own = {endpoint: found[repeat * size :][:size] for endpoint, found in folds.items()}
        return assembly.cross_fitted(self.panel, self.chances, own, self.run.folds[repeat], repeat)

    def _fold_draws(self, repeat: int) -> tuple[np.ndarray, ...]:
        step = 1 if self.rows <= _MANY_ROWS else 5
        draws = (one.whole.held_out[repeat].draws for one in self.propensities)
        return tuple(some[::step].copy() for some in draws if some is not None)

    def _start(self, on_all: Problem, in_folds: Problem, kind: int) -> Callable[[], Solved]:
        period, rows, study, regression = on_all
        own = self.run.within(study, self.panel.periods[period].units[rows], period, kind)
        whole, folds = own.start_all_rows(regression), own.start_folds(in_folds.regression)

        def finish() -> Solved:
            fitted, results = whole(), folds()
            return Solved(on_all, own.with_folds(fitted, results), results)

        return finish

    def _start_last(self, horizon: int) -> Callable[[], Solved]:
        plain, guide = self.design.last(horizon), self.informed[horizon].means
        regression = replace(plain.regression, columns=guide.columns, roles=guide.roles)
        return self._start(plain._replace(regression=regression), plain, 0)

    def _informed(self, stage: Stage, propensity: Solved) -> Stage:
        return stage._replace(
            means=informed(stage.study, stage.means, propensity.whole, self.run.cores)
        )

    def _start_chains(self) -> dict[Endpoint, Callable[[], list[RunResult]]]:
        if not is_bayesian(self.design):
            return {}
        share, (chains, draws) = self.run.workers.share, self.shape
        sources = Sources(
            [_portable(one.whole) for one in self.propensities],
            {horizon: _portable(one.whole) for horizon, one in self.outcomes.items()},
            self.shape,
        )
        sampling = self.run.chain_settings(Abilities.of(self.design.outcome))._replace(draws=draws)
        few, seed = 2 if self.rows <= _MANY_ROWS else 1, self.run.settings.random_seed
        plan = share(Plan(self.panel, self.basis, self.informed, self.held_out))
        shared = share(sources)
        return {
            endpoint: self._submit(
                plan, [(shared, Run(endpoint, k, None, sampling, few, seed)) for k in range(chains)]
            )
            for endpoint in reversed(self.endpoints)  # The longest start first.
        }

    def _start_folds(self) -> dict[Endpoint, Callable[[], list[RunResult]]]:
        share, masks = self.run.workers.share, self.run.held_out
        sampling = self.run.rounds.in_folds(Abilities.of(self.design.outcome))
        # Errors in these regressions matter only as products with those of the chances.
        draws, tune = halved(sampling.draws, _LEAST_DRAWS), halved(sampling.tune, _LEAST_TUNE)
        sampling, seed = sampling._replace(draws=draws, tune=tune), self.run.settings.random_seed

        def in_fold(k: int) -> Sources:
            def own(one: Solved) -> FittedRegression:
                means = one.folds[k].everywhere
                assert means is not None
                return replace(
                    one.whole, predictor=None, values=tuple(means[:, None, None]), held_out=()
                )

            outcomes = {horizon: own(one) for horizon, one in self.outcomes.items()}
            return Sources(list(map(own, self.propensities)), outcomes, (1, 1))

        plan = share(Plan(self.panel, self.basis, self.stages, self.held_out))
        sources = [share(in_fold(k)) for k in range(len(masks))]
        return {
            endpoint: self._submit(
                plan,
                [(sources[k], Run(endpoint, k, m, sampling, 0, seed)) for k, m in enumerate(masks)],
            )
            for endpoint in reversed(self.endpoints)
        }

    def _submit(
        self, plan: object, runs: list[tuple[object, Run]]
    ) -> Callable[[], list[RunResult]]:
        workers, cost = self.run.workers, _CHAINS_PER_ENDPOINT * runs[0][1].endpoint.horizon
        if not (Abilities.of(self.design.outcome).threadsafe or workers.is_remote):
            return lambda: [workers.call(regress_backwards, plan, *run, cost=cost) for run in runs]
        return partial(
            workers.gather,
            [workers.submit(regress_backwards, plan, *run, cost=cost) for run in runs],
        )


def is_bayesian(design: PanelDesign) -> bool:
    return all(Abilities.of(engine).bayesian for engine in (*design.propensity, design.outcome))


def _portable(fitted: FittedRegression) -> FittedRegression:
    """Without the folds, or a result that may hold live models."""
    return replace(fitted, predictor=None if fitted.values else fitted.predictor, held_out=())
