"""Turning what users pass as a model into an engine."""

from ...errors import DataError
from .bart.engine import BART
from .given import Given
from .protocol import Engine
from .sklearn.engine import Estimator, Sklearn

type Regressor = Engine | Given | Estimator


def or_default(model: Regressor | None, argument: str) -> Engine | Given:
    return BART() if model is None else as_engine(model, argument)


def as_engine(model: Regressor, argument: str) -> Engine | Given:
    """An engine or given values. A scikit-learn estimator is wrapped."""
    if isinstance(model, type):
        raise DataError(f"{argument} is a class. Pass an instance: {model.__name__}().")
    if isinstance(model, Estimator):
        return Sklearn(model)
    if isinstance(model, Given) or callable(getattr(model, "fit", None)):
        return model
    raise DataError(
        f"{argument} is a {type(model).__name__}, not a model. Pass bi.BART(), bi.Bambi(formula), "
        "a scikit-learn estimator, or bi.Given(...) for values that you have."
    )
