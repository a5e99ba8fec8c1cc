"""scikit-learn estimators and pipelines as engines."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import seeds
from ..data.frames import Tabular
from ..data.matrices import indicators
from ..errors import DataError
from ..seeds import Seed
from .inputs import Inputs, checked_weights, require_complete
from .means import Fractions, Positive
from .protocol import Family

# Steps that deal with categorical columns themselves, and may pick columns by name.
_ENCODERS = {"ColumnTransformer", "OneHotEncoder", "OrdinalEncoder", "TargetEncoder"}


@runtime_checkable
class Estimator(Protocol):
    """Anything that follows scikit-learn's conventions."""

    def get_params(self) -> dict[str, object]: ...


@dataclass(frozen=True)
class Sklearn:
    """A point estimate from a clone of `estimator`, which is itself never fitted.

    Categorical columns become indicators, unless the estimator holds an encoder or a
    `ColumnTransformer`, or has `categorical_features`. Each `random_state` left at None is seeded.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> fitted = Sklearn(LinearRegression()).fit({"x": [0, 1, 2]}, [1, 3, 5])
    >>> fitted.predict({"x": [10]}).round()
    array([[[21.]]])
    """

    estimator: Any

    bayesian: ClassVar[bool] = False

    def __repr__(self) -> str:
        return " ".join(repr(self.estimator).split())

    @property
    def uses_weights(self) -> bool:
        return _weight_argument(self.estimator) is not None

    def for_means(self) -> Fractions | Positive:
        if not _is_classifier(self.estimator):
            return Positive(self)
        if not self.uses_weights:
            raise DataError(
                f"Over time the outcome_model also regresses risks, which {self!r} cannot do "
                "without sample_weight. Pass a regressor, or a classifier that takes weights."
            )
        return Fractions(self)

    def check(self, X: Tabular, y: ArrayLike, *, family: Family) -> None:
        """Refuse an estimator that does not estimate the mean of y."""
        name = type(self.estimator).__name__
        if not hasattr(self.estimator, "predict"):
            raise DataError(f"{name} cannot predict. Pass a regressor or a classifier.")
        if not _is_classifier(self.estimator):
            return
        if family != "bernoulli":
            raise DataError(
                f"{name} is a classifier, but the outcome is not binary. Pass a regressor."
            )
        if not hasattr(self.estimator, "predict_proba"):
            raise DataError(f"{name} gives no probabilities. Wrap it in CalibratedClassifierCV.")

    def fit(
        self,
        X: Tabular,
        y: ArrayLike,
        *,
        family: Family = "gaussian",
        random_seed: Seed = None,
        weights: ArrayLike | None = None,
        **sampling: int,
    ) -> "FittedSklearn":
        """Fit a clone. The arguments that set the length of a chain have no use here."""
        from sklearn import config_context
        from sklearn.base import clone
        from sklearn.dummy import DummyClassifier

        self.check(X, y, family=family)
        inputs, model = Inputs.clean(X, y, family), clone(self.estimator)
        rng = np.random.default_rng(seeds.resolve(random_seed))
        for name, value in model.get_params().items():
            if name.rpartition("__")[2] == "random_state" and value is None:
                model.set_params(**{name: int(rng.integers(2**31))})
        target = inputs.y.astype(int) if _is_classifier(model) else inputs.y
        if _is_classifier(model) and target.nunique() == 1:
            # A fold may lack the only lost outcome, and many classifiers refuse one class.
            model, weights = DummyClassifier(), None
        weighting = {}
        if weights is not None:
            if (argument := _weight_argument(model)) is None:
                raise DataError(f"{self!r} takes no sample_weight. Choose one that does.")
            weighting[argument] = checked_weights(weights, len(target))
        # With routing on, each step would have had to ask for the weights.
        routing = config_context(enable_metadata_routing=False if weighting else None)
        with routing, warnings.catch_warnings(record=True) as caught, _naming_gaps(model, inputs.X):
            warnings.simplefilter("always")
            model.fit(_features(model, inputs.X, inputs.X), target, **weighting)
        said = (w.message for w in caught if issubclass(w.category, UserWarning))
        problems = dict.fromkeys(" ".join(str(message).split()) for message in said)
        return FittedSklearn(model, inputs, tuple(problems))


@dataclass(frozen=True, repr=False)
class FittedSklearn:
    """`model` is the fitted clone, and `problems` holds its warnings."""

    model: Any
    inputs: Inputs
    problems: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<FittedSklearn: {type(self.model).__name__}>"

    def predict(self, X: Tabular) -> np.ndarray:
        """The mean of y, shaped (1, 1, row)."""
        rows = self.inputs.new_rows(X)
        features = _features(self.model, rows, self.inputs.X)
        with _naming_gaps(self.model, rows):
            if _is_classifier(self.model):
                # A fold with no events leaves the classifier without a class 1.
                mean = self.model.predict_proba(features) @ np.asarray(self.model.classes_)
            else:
                mean = self.model.predict(features)
        return np.asarray(mean, float).reshape(1, 1, -1)


@contextmanager
def _naming_gaps(model: object, X: pd.DataFrame) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if "NaN" in str(error):
            require_complete(X, X.columns, type(model).__name__)
        raise


def _weight_argument(estimator: Any) -> str | None:
    """The argument of `fit` that takes the rows' weights to the model, if there is one."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = _weight_argument(last)
        return inner and f"{name}__{inner}"
    parameters = inspect.signature(estimator.fit).parameters
    wrapped = getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    if "sample_weight" in parameters:
        # A wrapper may accept weights that the model inside it then goes without.
        reaches = wrapped is None or _weight_argument(wrapped) == "sample_weight"
        return "sample_weight" if reaches else None
    passes_on = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return _weight_argument(wrapped) if passes_on and wrapped is not None else None


def _is_classifier(estimator: Any) -> bool:
    from sklearn.base import is_classifier

    if hasattr(estimator, "__sklearn_tags__"):
        return is_classifier(estimator)
    return hasattr(estimator, "predict_proba")


def _features(model: Any, rows: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    for name, value in model.get_params().items():
        is_native = name.endswith("categorical_features") and value is not None
        if is_native or type(value).__name__ in _ENCODERS:
            return rows
    numbers = indicators(rows, known)
    # Some boosting libraries refuse brackets in a name.
    return numbers.rename(columns=lambda name: name.replace("[", "=").replace("]", ""))
