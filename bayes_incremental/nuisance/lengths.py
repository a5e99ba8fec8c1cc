"""How long the chains run: as the user says, or in rounds that double until they are enough."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..errors import require_count
from ..runtime.seeds import Seed, resolve
from .engines.protocol import Abilities, Pace
from .regression import Regression
from .tasks import ChainSettings

DRAWS, TUNE = 250, 1000
_FIRST_TUNE, _FIRST_FOLD_TUNE = 400, 300
_RESUMED_TUNE = 100  # The outcome model's propensity column has changed a little.


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a fit was run. If it `is_paced`, `tune` is only for engines that cannot sample on."""

    draws: int
    tune: int
    chains: int
    folds: int
    repeats: int
    random_seed: int
    is_paced: bool = False

    def chains_run(self, regressions: int) -> int:
        """On all rows and in the folds. It is the measure of progress."""
        return regressions * (self.chains + self.folds * self.repeats)


def checked_settings(
    regressions: Sequence[Regression],
    *,
    draws: int | None,
    tune: int | None,
    chains: int,
    folds: int,
    repeats: int,
    random_seed: Seed,
    usual_tune: int = TUNE,
    can_measure_error: bool = True,
) -> Settings:
    """The one place that decides whether a fit is paced, and so chooses its own length."""
    can_sample_on = can_measure_error and any(one.abilities.samples_on for one in regressions)
    is_paced = can_sample_on and draws is None and tune is None
    draws, tune = DRAWS if draws is None else draws, usual_tune if tune is None else tune
    for name, value in {"draws": draws, "chains": chains, "repeats": repeats}.items():
        require_count(name, value)
    require_count("tune", tune, least=0)
    require_count("folds", folds, least=2)
    return Settings(
        draws=int(draws),
        tune=int(tune),
        chains=int(chains),
        folds=int(folds),
        repeats=int(repeats),
        random_seed=resolve(random_seed),
        is_paced=is_paced,
    )


class Doublings(NamedTuple):
    """How often the first lengths have been doubled: on all rows, and in the folds."""

    chains: int = 0
    folds: int = 0


class Started(NamedTuple):
    """Fits under way. Only if each `is_split` into its own task can it resume from a checkpoint."""

    wait: Callable[[], list[Any]]
    is_split: bool = False


class Finished(NamedTuple):
    """A regression's chains or folds, as a round left them."""

    doublings: int
    result: Any
    checkpoints: list[object]


@dataclass
class Rounds:
    """The state that one round of a fit passes to the next."""

    settings: Settings
    doublings: Doublings = field(default_factory=Doublings)
    done: dict[Hashable, Finished] = field(default_factory=dict)

    def on_all_rows(self, can: Abilities) -> ChainSettings:
        return self._settings(can, self.settings.draws, _FIRST_TUNE, self.doublings.chains)

    def in_folds(self, can: Abilities) -> ChainSettings:
        """A fold is wanted for its posterior mean, which settles sooner than an interval's ends."""
        draws = halved(self.settings.draws, 100)
        found = self._settings(can, draws, _FIRST_FOLD_TUNE, self.doublings.folds)
        return found if found.pace else found._replace(tune=halved(found.tune, 500))

    def resumed[R](
        self,
        key: Hashable,
        first: ChainSettings,
        size: int,
        start: Callable[[list[ChainSettings]], Started],
        combine: Callable[[list[Any]], R],
    ) -> Callable[[], R]:
        """Start that many chains where they last stopped, unless their result still serves.

        `combine` makes their fits into one result.
        """
        earlier, doublings = self.done.get(key), first.pace.doublings if first.pace else 0
        if earlier is not None and earlier.doublings == doublings:
            return lambda: earlier.result
        each = [first] * size
        for k, checkpoint in enumerate(earlier.checkpoints if earlier else ()):
            if checkpoint is not None:
                each[k] = first._replace(tune=_RESUMED_TUNE, pace=Pace(doublings, checkpoint))
        wait, is_split = start(each)

        def finish() -> R:
            result = combine(fits := wait())
            if self.settings.is_paced:
                checkpoints = [getattr(fit, "checkpoint", None) for fit in fits if is_split]
                self.done[key] = Finished(doublings, result, checkpoints)
            return result

        return finish

    def _settings(
        self, can: Abilities, draws: int, first_tune: int, doublings: int
    ) -> ChainSettings:
        if not (self.settings.is_paced and can.samples_on):
            return ChainSettings(draws, self.settings.tune)
        return ChainSettings(
            draws, min(first_tune, self.settings.tune) * 2**doublings, pace=Pace(doublings)
        )


def halved(length: int, floor: int) -> int:
    """Half of a chain's length, but not below the floor unless it was already."""
    return max(length // 2, min(length, floor))
