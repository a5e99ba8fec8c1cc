"""Turning what users pass as a model into an engine."""

from typing import Any

from ..errors import DataError
from .given import Given


def as_engine(model: Any, argument: str) -> Any:
    """An engine or given values. A scikit-learn estimator is wrapped."""
    if isinstance(model, type):
        raise DataError(f"{argument} is a class. Pass an instance: {model.__name__}().")
    if hasattr(model, "get_params"):
        from .sklearn import Sklearn

        return Sklearn(model)
    if isinstance(model, Given) or callable(getattr(model, "fit", None)):
        return model
    raise DataError(
        f"{argument} is a {type(model).__name__}, not a model. Pass bi.BART(), bi.Bambi(formula), "
        "a scikit-learn estimator, or bi.Given(...) for values that you have."
    )
