"""Looking inside a fit's own BART models."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..bart.noise.distribution import Distribution
from ..data import Study
from ..data.dose.treatment import Dose, read_dose
from ..data.frames import Tabular, as_frame
from ..data.messages import first
from ..data.survival.outcome import as_numbers, read_time
from ..data.values import meaning
from ..designs.point import PointFit
from ..designs.survival.survival_fit import SurvivalFit
from ..effects import display, text_tables
from ..effects.arguments import check_ci_prob
from ..effects.axes import Ax, Drawn
from ..effects.extrapolation import check_range
from ..effects.points import Cells, choose_points
from ..errors import DataError, warn
from ..inference.intervals import equal_tails
from ..notices import Code, Notice
from ..nuisance.draws import HELD_IN_MEMORY, MeanDraws, predict, with_column
from ..nuisance.engines.bart.posterior_trees import FittedBART
from ..nuisance.engines.protocol import Block
from ..runtime.seeds import Stream, generator
from ..runtime.signatures import explained
from ..typesetting import Table

if TYPE_CHECKING:
    import xarray as xr

_ROWS, _DRAWS, _POINTS = 500, 200, 25  # The most that a partial dependence uses.


@explained
@dataclass(frozen=True, repr=False, kw_only=True)
class InspectedBART(FittedBART):
    """One of a fit's BART models, such as `Fit.outcome_fit`.

    It takes rows under your own names and in your own values. The outcome's and the dropout's
    models need the treatment among them, as in the data.

    For the time to an event, those two predict for one interval of follow-up, before its baseline
    is matched to the data. New rows name a time within it. Other summaries are of the first one.

    For a dose, the propensity's model predicts the chance of going past a `step`, and its other
    summaries are of the expected dose. The other models' are at the rows' own doses.

    Examples
    --------
    >>> fit.outcome_fit.predict(data.head().assign(qsmk=1)).shape
    (2, 50, 5)
    """

    _design: PointFit
    _role: str

    @classmethod
    def of(cls, fitted: FittedBART, design: PointFit, role: str) -> Self:
        own = {field.name: getattr(fitted, field.name) for field in fields(FittedBART)}
        return cls(**own, _design=design, _role=role)

    @property
    def distribution(self) -> Distribution | None:
        """The distribution of the outcome about its mean, or None if it is normal or binary."""
        return self._plain.distribution

    def predictor(self, X: Tabular) -> Block:
        return self._plain.predictor(self._inputs(X))

    def predictors(self, first: Tabular, second: Tabular, *others: Tabular) -> list[Block]:
        return self._plain.predictors(*map(self._inputs, (first, second, *others)))

    def simulate(self, X: Tabular, *, random_seed: int) -> np.ndarray:
        return self._plain.simulate(self._inputs(X), random_seed=random_seed)

    def log_likelihood(self, X: Tabular, y: ArrayLike) -> np.ndarray:
        return self._plain.log_likelihood(self._inputs(X), y)

    def usage(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each `covariate`'s share of the trees' splits on covariates, with the most used first.

        This shows what the model predicts from. For effect modifiers, see `fit.importance`.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> sorted(fit.propensity_fit.usage()["covariate"])
        ['age', 'sex', 'wt71']
        """
        check_ci_prob(ci_prob)
        names = pd.Index(list(self.encoder.kinds))
        is_covariate = names != self._arm  # The prior keeps the treatment in use.
        splits = self._splits[:, is_covariate]
        shares = splits / splits.sum(axis=1, keepdims=True).clip(1)
        lower, upper = equal_tails(shares, ci_prob)
        figures = {"estimate": shares.mean(axis=0), "lower": lower, "upper": upper}
        table = pd.DataFrame({"covariate": names[is_covariate], **figures, "ci_prob": ci_prob})
        return table.sort_values("estimate", ascending=False, ignore_index=True)

    def partial_dependence(
        self, covariate: str, at: ArrayLike | None = None
    ) -> "PartialDependence":
        """The mean prediction if every row had one value of a covariate, by arm where it applies.

        It describes the model, and is no causal effect of that covariate.

        Parameters
        ----------
        covariate
            The covariate's name.
        at
            Its values. The default is its levels, or a grid over the data.

        Returns
        -------
        PartialDependence

        Examples
        --------
        >>> fit.propensity_fit.partial_dependence("age", at=[30, 60]).summary()["value"].tolist()
        [30.0, 60.0]
        """
        study = self._design.study
        names = study.check_by(covariate, "partial_dependence")
        if len(names) != 1:
            raise DataError(f"covariate is {covariate!r}. Name a single one.")
        (name,) = names
        cells = Cells.of(study, names, study.weights * study.covariates[name].notna().to_numpy())
        points = choose_points(study, cells, None if at is None else {name: at})
        for notice in check_range(study, cells.values, points):
            warn(notice)
        if at is None and cells.numeric:
            points = points.iloc[:: -(-len(points) // _POINTS)]
        rows = generator(0, Stream.PREDICTIVE).permutation(np.flatnonzero(study.weights))[:_ROWS]
        tiled, weights = np.tile(rows, len(points)), study.weights[rows]
        X = study.covariates.iloc[tiled].reset_index(drop=True)
        X[name] = points[name].repeat(len(rows)).reset_index(drop=True)
        # A propensity that cannot be predicted anew stays as it is at each row.
        X = self._with_propensity(X, tiled if self._design.propensity.predictor is None else None)
        outputs = self._predicted(X, tiled)
        draws = [out.few(_DRAWS).whole()[0].reshape(-1, len(points), len(rows)) for out in outputs]
        quantity = next(one.quantity for one in self._design.predictions if one.role == self._role)
        quantity = quantity.replace("in an interval", "in the first interval")
        values = study.encoder.decode(points)[name].reset_index(drop=True)
        return PartialDependence(study, values, np.array(draws) @ weights / weights.sum(), quantity)

    @property
    def idata(self) -> "xr.DataTree":
        """The draws for ArviZ: `mean` at each row, `splits` on each column, and any `sigma`.

        A model that takes the treatment has a mean for each `arm`. A large study gets some rows.
        """
        import xarray as xr

        study, (chains, draws) = self._design.study, self.shape
        rows = slice(None, None, -(-chains * draws * len(study) // HELD_IN_MEMORY))
        X = self._with_propensity(study.covariates.iloc[rows].reset_index(drop=True), rows)
        outputs = self._predicted(X, rows)
        means = np.stack([out.whole() for out in outputs], axis=2)
        coords = {"chain": range(chains), "draw": range(draws), "row": study.positions[rows]}
        data = xr.Dataset(coords=coords | {"column": list(self.encoder.kinds)})
        if len(outputs) == 1:
            data["mean"] = ("chain", "draw", "row"), means[:, :, 0]
        else:
            data["mean"] = ("chain", "draw", "arm", "row"), means
            data = data.assign_coords(arm=[study.control_label, study.treated_label])
        data["splits"] = ("chain", "draw", "column"), self._splits.reshape(chains, draws, -1)
        if self.family == "gaussian":
            data["sigma"] = ("chain", "draw"), self.sigma
        return xr.DataTree.from_dict({"posterior": data})

    @property
    def _plain(self) -> FittedBART:
        fitted = self._design.regressions[self._role].predictor
        assert isinstance(fitted, FittedBART)
        return fitted

    @property
    def _arm(self) -> str | None:
        return None if self._role == "propensity" else self._design.study.treatment_name

    @property
    def _splits(self) -> np.ndarray:
        """The number of splits on each column, shaped (draw, column)."""
        sizes, columns = self.forest.sizes.sum(axis=1, dtype=int), len(self.encoder.kinds)
        place = np.repeat(np.arange(len(sizes)), sizes) * columns
        place += self.bins.column[self.forest.splits[:, 1]]
        return np.bincount(place, minlength=len(sizes) * columns).reshape(-1, columns)

    def _with_propensity(
        self, clean: pd.DataFrame, rows: np.ndarray | slice | None = None
    ) -> pd.DataFrame:
        """Add the propensity if the model takes it: that of the data's `rows`, or a prediction."""
        design = self._design
        if self._role != "outcome" or design.propensity_column is None:
            return clean
        if rows is None:
            return design.with_own_propensity(clean)
        own = design.law.expected(design.nuisance_draws.propensity.rough_mean)[rows]
        return with_column(clean, design.propensity_column, own)

    def _predicted(self, X: pd.DataFrame, rows: np.ndarray | slice) -> list[MeanDraws]:
        """In each arm. For a dose: at those of the data's `rows`, or the expected one."""
        design, X = self._design, self._with_interval(X)
        if design.study.dose is None:
            return predict(self._plain, X, self._arm, design.cores)
        if self._arm is not None:
            X = with_column(X, self._arm, design.study.treatment[rows])
            return predict(self._plain, X, None, design.cores)
        (raw,) = predict(self._plain, design.treatment.inputs(X), None, design.cores)

        def expected(draws: slice) -> np.ndarray:
            return design.law.predictions(design.law.expected(raw.block(draws)), None).held_out

        return [MeanDraws(raw.shape, len(X), expected, design.cores)]

    def _with_interval(
        self, clean: pd.DataFrame, given: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Add an interval's end if the model takes one: that of `given` times, or the first."""
        if not isinstance(design := self._design, SurvivalFit) or self._arm is None:
            return clean
        stack = next(own.stack for own in design.hazards.values() if own.role == self._role)
        if given is None:
            return with_column(clean, stack.name, stack.steps[0])
        time = read_time(as_frame(given, [stack.name], "the new rows")[stack.name])
        places = np.searchsorted(stack.steps, as_numbers(time)).clip(max=len(stack.steps) - 1)
        return with_column(clean, stack.name, np.where(time.isna(), np.nan, stack.steps[places]))

    def _inputs(self, X: Tabular) -> Tabular:
        """The model's inputs. A frame with exactly its columns already has any propensity."""
        if self._arm is None:
            return X
        study, frame = self._design.study, as_frame(X)
        is_own = set(frame.columns) == set(self.encoder.kinds)
        treatment = as_frame(frame, [self._arm], "the new rows")[self._arm]
        if study.dose is None:
            coded = _coded(study, treatment, could_be_coded=is_own)
        else:
            scores = None if treatment.dtype.kind == "f" else study.dose.levels or None
            coded = read_dose(Dose(self._arm, scores=scores), treatment)[0].to_numpy()
        clean = frame if is_own else self._with_propensity(study.encoder.transform(frame))
        return with_column(self._with_interval(clean, frame), self._arm, coded)


def _coded(study: Study, treatment: pd.Series, *, could_be_coded: bool) -> np.ndarray:
    """The treatment as 0 or 1, read as the data's own levels or else as already coded."""
    codes, values = pd.factorize(treatment, use_na_sentinel=False)
    keys = np.array(list(map(meaning, values)))[codes]
    levels = meaning(study.control_label), meaning(study.treated_label)
    is_own, is_coded = np.isin(keys, levels), np.isin(keys, ("0", "1"))
    if is_coded.all() and (could_be_coded or not is_own.all()):
        if is_own.all() and levels != ("0", "1"):
            text = f"Column {treatment.name!r} is read as 1 for treated, though the data use"
            warn(Notice(Code.COLUMN_READING, f"{text} {levels[1]} for treated."))
        return (keys == "1").astype(float)
    if not is_own.all():
        raise DataError(
            f"Column {treatment.name!r} has {first(treatment, ~is_own)}. Give each row "
            f"{study.control_label} or {study.treated_label}."
        )
    return (keys == levels[1]).astype(float)


@explained
class PartialDependence(display.Shown):
    """A model's mean prediction along one covariate. `InspectedBART.partial_dependence` makes it.

    Examples
    --------
    >>> along_age = fit.outcome_fit.partial_dependence("age", at=[30, 45, 60])
    """

    def __init__(self, study: Study, values: pd.Series, draws: np.ndarray, quantity: str) -> None:
        self._study, self._values, self._draws, self._quantity = study, values, draws, quantity

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each `value` of the covariate, and for each `arm` if the model has them.

        Parameters
        ----------
        ci_prob
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> list(fit.outcome_fit.partial_dependence("sex").summary())
        ['value', 'arm', 'estimate', 'lower', 'upper', 'ci_prob']
        """
        check_ci_prob(ci_prob)
        parts, arms = [], (self._study.control_label, self._study.treated_label)
        for arm, draws in zip(arms, self._draws, strict=False):
            lower, upper = equal_tails(draws, ci_prob)
            about = {"value": self._values} | ({"arm": arm} if len(self._draws) > 1 else {})
            figures = {"estimate": draws.mean(axis=0), "lower": lower, "upper": upper}
            parts.append(pd.DataFrame(about | figures))
        return pd.concat(parts, ignore_index=True).assign(ci_prob=ci_prob)

    def plot(self, *, ax: Ax = None, ci_prob: float = 0.95) -> Drawn:
        """Draw the partial dependence over the covariate's distribution.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. The default is a new figure.
        ci_prob
            The intervals' probability.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> fit.propensity_fit.partial_dependence("age").plot().get_xlabel()
        'age'
        """
        from . import plots

        about = self._study, str(self._values.name), self._quantity
        return plots.plot_dependence(self.summary(ci_prob), *about, ax=ax)

    def _shown(self) -> tuple[str, Table]:
        name = self._study.label(str(self._values.name))
        lead = f"This is the predicted {self._quantity} along {name}."
        return lead, text_tables.as_table(self.summary().drop(columns="ci_prob"))
