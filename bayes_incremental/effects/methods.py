"""The methods as a reader meets them."""

from collections.abc import Collection

from ..inference.posterior import CORRECTED


def method_name(method: str) -> str:
    """In a sentence or a legend."""
    return method.replace("_", " ")


def leading_method(methods: Collection[str]) -> str:
    """The one to quote or draw where there is room for only one."""
    return CORRECTED if CORRECTED in methods else next(iter(methods))
