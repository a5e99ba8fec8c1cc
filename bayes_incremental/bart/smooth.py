"""One sweep over smooth trees (after Linero and Yang 2018).

A tree's leaves overlap, so their values are a small ridge regression, not separate means.
"""

import math

import numpy as np
from numpy.random import Generator

from ..runtime.compiled import routine, step
from . import regressors, rewiring, shapes, subsets
from .gates import BLOCK
from .proposals import GROW, PRUNE, REGROUP, STAY, propose
from .regressors import EVERY_ROW, NO_PROPOSAL
from .state import OVERRELAXATION, Prior, State

_DOUBT = 3.0  # Log odds of this size, from a few rows, say nothing of a draft.


@step
def update_trees(state: State, prior: Prior, rng: Generator) -> None:
    """Update every tree in turn."""
    residual, roots = state.residual, state.root_powers
    if state.weighted:
        for i in range(len(residual)):
            residual[i] *= roots[i]
    for t in range(len(state.trees)):
        if rng.random() < prior.rewiring and rewiring.suits(state.trees[t]):
            _rewire(state, prior, t, rng)
        _update_tree(state, prior, t, rng)
    _unscale(state)


@step
def add_trees(state: State) -> None:
    """Add every tree to residuals of zero."""
    for t in range(len(state.trees)):
        _add_tree(state, t, 1)
    _unscale(state)


@step
def _unscale(state: State) -> None:
    """Divide each residual by the root of its power."""
    residual, roots = state.residual, state.root_powers
    if state.weighted:
        for i in range(len(state.target)):
            residual[i] /= roots[i]


@routine
def _add_tree(state: State, t: int, sign: int) -> None:
    tree = state.trees[t]
    for slot in range(tree["leaves"]):
        state.factors[slot] = sign * tree["value"][slot]
    regressors.add(state, tree, state.rules[t], NO_PROPOSAL, 0)


@step
def _update_tree(state: State, prior: Prior, t: int, rng: Generator) -> None:
    tree, rules, old = state.trees[t], state.rules[t], state.trees[t]["value"]
    move, node, log_odds = propose(state, prior, t, rng)
    a, b = shapes.slots_under(tree, rules, node)
    leaves = tree["leaves"]
    size, new = leaves + (move == GROW), leaves + 1
    if move == REGROUP:
        regressors.tally(state, tree, rules, a, b)
        log_odds = subsets.redraw(state, rules[0], old[a], old[b], rng)
    proposed = NO_PROPOSAL if move in (STAY, PRUNE) else node

    gram = state.grams[0]
    regressors.products(state, tree, rules, proposed, EVERY_ROW)
    for i in range(new + 1):  # The tree's target is the residuals with the tree put back.
        for j in range(leaves):
            gram[i, -1] += gram[i, j] * old[j]
    log_odds -= _factor(state.parameters[0], gram, size, state.grams[1])
    accepted = False
    if move != STAY:
        _reshape(gram, a, b, new)
        log_odds += _factor(state.parameters[0], gram, size, state.grams[2])
        accepted = log_odds > -rng.standard_exponential()

    values, factors = state.sums, state.factors
    # A regrouping's acceptance depends on the old values, so the new ones cannot be overrelaxed.
    _draw_values(state.grams[1 + accepted], size, old, accepted or move == REGROUP, values, rng)
    for slot in range(leaves):
        # After a move, the old right child gets the left value. The new regressor corrects it.
        factors[slot] = old[slot] - values[a if accepted and slot == b else slot]
    factors[leaves], factors[new] = 0, values[a] - values[b]
    regressors.add(state, tree, rules, proposed if accepted else NO_PROPOSAL, BLOCK)
    for slot in range(size):
        tree["value"][slot] = values[slot]
    if accepted and move == PRUNE:
        shapes.prune(tree, rules, node)
    elif accepted:
        shapes.split(tree, rules, node)


@routine
def _rewire(state: State, prior: Prior, t: int, rng: Generator) -> None:
    """Make Metropolis moves above a tree's twigs, then draw its values.

    Most drafts are so bad that a few rows show it, and only the others are tried on all. The second
    test undoes the first's odds, as in any delayed acceptance, so the posterior is exact.
    """
    tree, factor, spare = state.trees[t], state.grams[1], state.grams[2]
    draft, runs, is_screened = state.draft[0], prior.screen, prior.screen != EVERY_ROW
    _add_tree(state, t, 1)
    evidence, fresh = _evidence(state, tree, state.rules[t], EVERY_ROW, factor), False
    screened = _evidence(state, tree, state.rules[t], runs, spare) if is_screened else 0.0
    for _ in range(rewiring.DRAFTS):
        log_odds = rewiring.propose(state, prior, t, rng)
        if log_odds == -math.inf:
            continue
        drafted = 0.0
        if is_screened:
            drafted = _evidence(state, draft, state.draft_rules, runs, spare)
            first = _beyond_doubt(log_odds + drafted - screened)
            if first < 0 and first < -rng.standard_exponential():
                continue
            log_odds -= first
        proposed = _evidence(state, draft, state.draft_rules, EVERY_ROW, spare)
        if log_odds + proposed - evidence > -rng.standard_exponential():
            rewiring.adopt(state, t)
            evidence, screened, factor, spare, fresh = proposed, drafted, spare, factor, True
    _draw_values(factor, tree["leaves"], tree["value"], fresh, state.sums, rng)
    for slot in range(tree["leaves"]):
        tree["value"][slot] = state.sums[slot]
    _add_tree(state, t, -1)


@step
def _beyond_doubt(log_odds: float) -> float:
    """Log odds, moved towards zero. The reverse move's are their negative, as they must be."""
    return log_odds - min(max(log_odds, -_DOUBT), _DOUBT)


@routine
def _evidence(
    state: State, tree: np.void, rules: np.ndarray, runs: tuple[int, int], out: np.ndarray
) -> float:
    """`_factor` for a tree, with the residuals in some runs of rows as its target."""
    regressors.products(state, tree, rules, NO_PROPOSAL, runs)
    return _factor(state.parameters[0], state.grams[0], tree["leaves"], out)


@step
def _reshape(gram: np.ndarray, a: int, b: int, new: int) -> None:
    """Update the normal equations: regressor b becomes the new one, and a the rest of the node."""
    gram[a, -1], gram[b, -1] = gram[a, -1] + gram[b, -1] - gram[new, -1], gram[new, -1]
    for j in range(new + 1):
        gram[a, j], gram[b, j] = gram[a, j] + gram[b, j] - gram[new, j], gram[new, j]
    for i in range(new + 1):
        gram[i, a], gram[i, b] = gram[i, a] + gram[i, b] - gram[i, new], gram[i, new]


@routine
def _factor(parameters: np.void, gram: np.ndarray, size: int, out: np.ndarray) -> float:
    """The log marginal likelihood, up to a constant.

    Leaves in `out` the Cholesky factor of the values' precision, and the whitened data in its
    last column.
    """
    precision, prior_precision = parameters["precision"], 1 / parameters["leaf_sd"] ** 2
    fit, determinant = 0.0, 1.0
    for i in range(size):
        for j in range(i + 1):
            entry = gram[i, j] * precision
            for k in range(j):
                entry -= out[i, k] * out[j, k]
            # What the data add to the diagonal is negative only by rounding.
            out[i, j] = entry / out[j, j] if j < i else math.sqrt(max(entry, 0) + prior_precision)
        entry = gram[i, -1] * precision
        for k in range(i):
            entry -= out[i, k] * out[k, -1]
        out[i, -1] = entry / out[i, i]
        fit += out[i, -1] ** 2
        determinant *= out[i, i] * parameters["leaf_sd"]  # Rewiring compares trees of unequal size.
    return fit / 2 - math.log(determinant)


@routine
def _draw_values(
    factor: np.ndarray, size: int, old: np.ndarray, fresh: bool, values: np.ndarray, rng: Generator
) -> None:
    """Draw the leaves' values: afresh, or by overrelaxation from the old ones."""
    correlation = 0.0 if fresh else OVERRELAXATION
    for i in range(size - 1, -1, -1):
        noise = -factor[i, -1]
        for k in range(i, size):
            noise += factor[k, i] * old[k]
        noise = correlation * noise + math.sqrt(1 - correlation**2) * rng.standard_normal()
        entry = factor[i, -1] + noise
        for k in range(i + 1, size):
            entry -= factor[k, i] * values[k]
        values[i] = np.float32(entry / factor[i, i])
