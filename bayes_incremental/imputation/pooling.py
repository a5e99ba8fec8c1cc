"""One result from those of several imputations. Every query is pooled by `pool`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.messages import count
from ..inference.hypotheses import Estimates
from ..inference.intervals import Draws, Normal, Result
from ..notices import Code, Notice, Severity, info
from . import rubin

LARGE_ERROR = 0.25  # In standard errors. With five imputations, a posterior then covers about 92%.
MORE_IMPUTATIONS = "Fit again with a larger `imputations`, or give bi.pool more fits."
# A number that one imputation lacks is lacking from the pool too, so these reasons always hold.
_EXPLANATIONS = {
    Code.NO_INTERVAL,
    Code.NO_P_VALUE,
    Code.NO_ONE_MOVED,
    Code.UNCLEAR_DENOMINATOR,
    Code.NEGATIVE_VARIANCE,
    Code.BOUNDED,
}


def pool[R](results: Sequence[R]) -> R:
    """Draws are put together, estimates follow Rubin's rules, and plain numbers are averaged.

    Containers are pooled item by item. A record with a `pooled` method says how to pool its parts.
    """
    return results[0] if len(results) == 1 else _pooled(results)


def _pooled(results: Sequence[Any]) -> Any:
    match first := results[0]:
        case None:
            return None
        case Draws():
            return _of_draws(results)
        case Normal():
            return rubin.of_normals(results)
        case Estimates():
            return rubin.of_estimates(results)
        case _ if hasattr(first, "pooled"):
            return first.pooled(results)
        case Mapping():
            shared = [key for key in first if all(key in result for result in results)]
            return {key: _pooled([result[key] for result in results]) for key in shared}
        case list() | tuple():
            items = map(_pooled, zip(*results, strict=True))
            return getattr(first, "_make", type(first))(items)
    return np.mean(results, axis=0)


def _of_draws(results: Sequence[Draws]) -> Draws:
    """Each imputation's chains follow the last one's."""
    invalid = np.any([np.broadcast_to(one.invalid, one.values.shape[2:]) for one in results], 0)
    values = np.concatenate([result.values for result in results])
    return replace(results[0], values=values, invalid=invalid)


def pool_notices(notices: Sequence[Sequence[Notice]]) -> tuple[Notice, ...]:
    """What at least half of the imputations found. A rarer finding is one imputation's chance."""
    kinds: dict[tuple[Code, int], list[Notice]] = {}
    for own in notices:
        for k, notice in enumerate(own):
            earlier = sum(other.code == notice.code for other in own[:k])
            kinds.setdefault((notice.code, earlier), []).append(notice)
    total, order, pooled = len(notices), list(Severity), []
    for (code, _), found in kinds.items():
        found.sort(key=lambda notice: -order.index(notice.severity))
        needed = 1 if code in _EXPLANATIONS else (total + 1) // 2
        if len(found) < needed:
            continue
        alike = [notice for notice in found if notice.severity == found[needed - 1].severity]
        notice = alike[0]
        if notice.severity == Severity.WARNING and alike != [notice] * total:
            where = f" This was found in {len(alike)} of the {total} imputations."
            notice = notice._replace(text=notice.text + where)
        pooled.append(notice)
    return tuple(pooled)


def check_count(results: Mapping[str, Sequence[Result]]) -> list[Notice]:
    """A warning if other imputations, as many as these, would give another answer."""
    errors = [0.0]
    for own in results.values():
        found = rubin.information(own)
        by_delta = zip(found.share_between, found.total > 0, strict=True)
        typical = (np.median(shares[varies]) for shares, varies in by_delta if varies.any())
        errors += [np.sqrt(share / len(own)) for share in typical]
    if max(errors) <= LARGE_ERROR:
        return []
    text = (
        "The imputations are too few for this answer: others could move it by "
        f"{max(errors):.2f} standard errors, so its intervals are unreliable."
    )
    return [Notice(Code.FEW_IMPUTATIONS, text, advice=MORE_IMPUTATIONS)]


def check_blanks(results: Mapping[str, Sequence[Result]]) -> list[Notice]:
    """A note if the pool lacks more numbers than some imputation, whose own notes count fewer."""
    lacking = np.isnan([[one.moments for one in own] for own in results.values()]).any(axis=(0, 2))
    if (lacking == lacking[0]).all():
        return []
    text = (
        f"In {lacking.any(axis=0).sum()} of {count(lacking[0].size, 'result')}, at least one "
        "imputation has no interval by some method, so the pooled result has none either."
    )
    return [info(Code.NO_INTERVAL, text)]
