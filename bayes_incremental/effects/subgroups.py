"""`by` and `where`: the covariates, and functions of them, that say whom an effect is for."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import Encoder, Study
from ..data.frames import as_names
from ..data.messages import count
from ..data.user_functions import Function, call_checked, decoded, warn_of_text
from ..data.values import is_text, plain, value_text
from ..errors import DataError, warn
from ..notices import Code, Notice

type Named = Mapping[str, Function]
type By = str | Named | Iterable[str | Named] | None

_BY_FORM = (
    'Pass names of covariates, or functions of them, as in by={"older": lambda x: x.age > 50}.'
)
_WHERE_FORM = "Pass a function of the covariates, as in where=lambda x: x.age > 50."
_WHY = "A subgroup must be a function of the covariates, because the models adjust for them alone."
_TRIALS = 9  # Values that are tried in place of a missing one.


@dataclass(frozen=True, eq=False)
class Subgroups:
    """What a question adds to a study.

    Attributes
    ----------
    columns, encoder
        The clean values of the functions in `by`. They hide any covariates of the same names.
    kept, kind
        The rows that `where` keeps, or None for all, and a word for them.
    gaps
        For each variable of `by` that needs a value, the rows that are left out for lack of one.
    """

    columns: dict[str, pd.Series] = field(default_factory=dict)
    encoder: Encoder = field(default_factory=lambda: Encoder({}))
    kept: np.ndarray | None = None
    kind: str = "selected"
    gaps: dict[str, np.ndarray] = field(default_factory=dict)

    def applied(self, study: Study) -> Study:
        """With the further columns, and no weight on the rows that are left out."""
        counted = self._counted
        if not self.columns and counted is None:
            return study
        return replace(
            study,
            covariates=pd.DataFrame(dict(study.covariates) | self.columns, copy=False),
            encoder=Encoder({**study.encoder.kinds, **self.encoder.kinds}),
            sampling=study.sampling if counted is None else study.sampling.within(counted),
        )

    def complete(self, study: Study, by: tuple[str, ...]) -> "Subgroups":
        """Without the rows that lack a value of `by`, which belong to no group and on no curve."""
        study = self.applied(study)
        lacking = study.covariates[list(by)].isna().mul(study.weights > 0, axis=0)
        gaps = {str(name): rows.to_numpy() for name, rows in lacking.items() if rows.any()}
        if not study.weights[~lacking.any(axis=1).to_numpy()].any():
            raise DataError(
                f"No {study.noun} of this question has a value of {' and '.join(map(repr, gaps))}, "
                "so there is no effect by it. Leave it out of `by`."
            )
        return replace(self, gaps=self.gaps | gaps)

    def notices(self, study: Study) -> list[Notice]:
        """A warning for each variable whose missing values leave rows out."""
        found = []
        for name, rows in self.gaps.items():
            selection = f" where=lambda x: x[{name!r}].isna()"
            found.append(
                Notice(
                    Code.MISSING_GROUP,
                    f"The effects by {name!r} leave out {count(int(rows.sum()), study.noun)} "
                    "without a value of it. The models still use all the data. For the effect in "
                    f"those {study.noun}s, ask without `by`, and "
                    f"with{' a `where` that keeps them' if name in self.columns else selection}.",
                )
            )
        return found

    @property
    def rows(self) -> np.ndarray | slice:
        """An index for the rows that are kept."""
        return slice(None) if self._counted is None else self._counted

    def words(self, study: Study) -> str:
        """The end of a phrase on a quantity."""
        if self._counted is None:
            return ""
        rows = int(np.count_nonzero(self._counted * study.weights))
        noun = study.noun if self.kept is None else f"{self.kind} {study.noun}"
        having = f" with a value of {' and '.join(map(study.label, self.gaps))}" * bool(self.gaps)
        return f" among the {count(rows, noun)}{having}"

    @property
    def _counted(self) -> np.ndarray | None:
        if not self.gaps:
            return self.kept
        complete = ~np.any(list(self.gaps.values()), axis=0)
        return complete if self.kept is None else complete & self.kept


def entries(study: Study, by: By) -> dict[str, Function | None]:
    """Each variable of `by`, with its function unless it is a covariate."""
    if by is None:
        return {}
    items: list[Any] = list(by) if isinstance(by, list | tuple) else [by]
    found: list[tuple[str, Function | None]] = []
    for item in items:
        if isinstance(item, Mapping):
            found += [_entry(study, str(name), value) for name, value in item.items()]
        elif callable(item) or _holds_values(study, item):
            what = "a function with no name" if callable(item) else "a column of values"
            raise DataError(f"by has {what}. {_BY_FORM} {'' if callable(item) else _WHY}".strip())
        else:
            found += [(name, None) for name in study.check_by(item)]
    as_names([name for name, _ in found], "by")
    return dict(found)


def chosen(study: Study, by: By, where: Function | None) -> tuple[tuple[str, ...], Subgroups]:
    """The names in `by`, and what `by` and `where` add to the study."""
    named = entries(study, by)
    kept = None if where is None else _kept(study, where)
    counted = study.weights > 0 if kept is None else (study.weights > 0) & kept
    raw = {}
    for name, function in named.items():
        if function is not None:
            call = _Call(study, function, f"the function for {name!r} in `by`")
            raw[name] = call.checked()
            call.warn_of_gaps(counted)
            if missing := int(call.unexplained_gaps(counted).sum()):
                raise DataError(
                    f"{call.leading} gave no value in {count(missing, study.noun)}. Give each a "
                    "group, or leave them out with `where`. Note that pd.cut gives none at its "
                    "lowest edge, or beyond its edges."
                )
    if not raw:
        return tuple(named), Subgroups(kept=kept)
    encoder = Encoder.learn(raw)
    columns = {str(name): column for name, column in encoder.transform(raw).items()}
    return tuple(named), Subgroups(columns, encoder, kept)


def _entry(study: Study, name: str, value: object) -> tuple[str, Function | None]:
    if name in (study.treatment_name, study.outcome_name):
        raise DataError(
            f"by gives the name {name!r} to a subgroup, but it is taken. Choose another."
        )
    if callable(value):
        return name, value
    if name in study.covariates and np.size(np.asarray(value, object)) < len(study):
        return name, None  # A dict of points, as for `at`, stands for its names.
    raise DataError(f"by has a {type(value).__name__} for {name!r}. {_BY_FORM} {_WHY}")


def _holds_values(study: Study, item: object) -> bool:
    """Whether it is a column of data, and not one of names."""
    if getattr(item, "ndim", len(getattr(item, "shape", ()))) != 1:
        return False
    values = np.asarray(item, object)
    is_long = isinstance(item, pd.Series) or len(values) > study.covariates.shape[1]
    return is_long and not all(str(value) in study.covariates for value in values)


def _kept(study: Study, where: Function) -> np.ndarray:
    if not callable(where):
        raise DataError(f"where is a {type(where).__name__}. {_WHERE_FORM} {_WHY}")
    call = _Call(study, where, "the function in `where`")
    values = call.checked()
    if values.dtype.kind != "b" or values.hasnans:
        raise DataError(f"where must give True or False for every {study.noun}. {_WHERE_FORM}")
    kept = values.to_numpy(bool)
    if not study.weights @ kept > 0:
        weighted = " of positive weight" if kept.any() else ""
        raise DataError(
            f"where keeps no {study.noun}{weighted}. Check its values and their spelling."
        )
    call.warn_of_gaps(kept)
    return kept


class _Call:
    """A function at the data's rows. `subject` names it within a sentence."""

    def __init__(self, study: Study, function: Function, subject: str) -> None:
        self.study, self.function, self.subject = study, function, subject
        self.leading = subject[0].upper() + subject[1:]
        self.frame = decoded(study, study.covariates)
        try:
            self.values = self.at(self.frame)
        except DataError as error:
            if (name := _absent_column(error.__cause__, self.frame)) is not None:
                study.check_by(name, self.leading)
            raise

    def at(self, frame: pd.DataFrame) -> pd.Series:
        result = call_checked(self.function, frame, self.leading)
        if np.shape(result) != (len(frame),):
            raise DataError(
                f"{self.leading} gave shape {np.shape(result)} for "
                f"{count(len(frame), self.study.noun)}. Give one value for each."
            )
        values = plain(pd.Series(result).reset_index(drop=True))
        return values.astype("category") if is_text(values) else values

    def checked(self) -> pd.Series:
        order = np.random.default_rng(0).permutation(len(self.frame))
        if not self._gives_same(self.frame.iloc[order].reset_index(drop=True), order):
            raise DataError(
                f"{self.leading} gives other values when the rows are in another order, so it "
                f"uses something besides its argument, such as the data frame or chance. {_WHY}"
            )
        warn_of_text(self.study, self.frame, self.subject, self._gives_same)
        return self.values

    def unexplained_gaps(self, counted: np.ndarray) -> np.ndarray:
        """The rows that get no value, though they have every covariate that the function uses."""
        lacking = counted & self.values.isna().to_numpy()
        for name in self.frame.columns[self.frame[lacking].isna().any()]:
            if not self._gives_same(self.frame.drop(columns=name)):
                lacking &= self.frame[name].notna().to_numpy()
        return lacking

    def warn_of_gaps(self, counted: np.ndarray) -> None:
        """A comparison with a missing value is False, which silently puts its row in a group."""
        for name in self.frame.columns[self.frame[counted].isna().any()]:
            if (guessed := counted & self._guessed(name)).any():
                warn(
                    Notice(
                        Code.MISSING_GROUP,
                        f"Column {name!r} is missing in "
                        f"{count(int(guessed.sum()), self.study.noun)} whose group depends on it, "
                        f"and {self.subject} gives them "
                        f"{value_text(self.values[guessed].iloc[0])}. Give them a label of their "
                        f"own, or leave them out with x[{name!r}].notna() in `where`.",
                    )
                )

    def _gives_same(self, frame: pd.DataFrame, order: np.ndarray | slice = slice(None)) -> bool:
        try:
            return bool(_agree(self.at(frame), self.values.iloc[order]).all())
        except DataError:
            return False

    def _guessed(self, name: str) -> np.ndarray:
        """The rows that lack a value that matters, and yet share a group with rows that have it."""
        gaps = self.frame[name].isna().to_numpy()
        mingled = gaps & self.values.isin(self.values[~gaps].dropna()).to_numpy()
        if not mingled.any() or self._gives_same(self.frame.drop(columns=name)):
            return np.zeros_like(gaps)
        trials = list(self._filled(name))
        return mingled & np.any([~_agree(trials[0], other) for other in trials], axis=0)

    def _filled(self, name: str) -> Iterator[pd.Series]:
        column = self.frame[name]
        known = column.dropna().drop_duplicates().sort_values()
        for value in known.iloc[np.unique(np.linspace(0, len(known) - 1, _TRIALS).astype(int))]:
            with suppress(DataError):
                yield self.at(self.frame.assign(**{name: column.fillna(value)}))


def _agree(one: pd.Series, other: pd.Series) -> np.ndarray:
    if one.dtype.kind == other.dtype.kind == "f":
        return np.isclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)
    left, right = (column.astype(object).where(column.notna(), None) for column in (one, other))
    return left.to_numpy() == right.to_numpy()


def _absent_column(error: BaseException | None, frame: pd.DataFrame) -> str | None:
    """The column that a function looked for in vain, if that is why it failed."""
    name = None
    if isinstance(error, AttributeError) and isinstance(error.obj, pd.DataFrame):
        name = error.name
    elif isinstance(error, KeyError) and error.args:
        name = error.args[0]
    return name if isinstance(name, str) and name not in frame else None
