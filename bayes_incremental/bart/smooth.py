"""One sweep over smooth trees (after Linero and Yang 2018).

A tree's leaves overlap, so their values are a small ridge regression, not separate means.
`state.weights` holds the regressors by slot, then a proposed right child, then a spare row.
Each row of that regression is multiplied by the root of its power, and so is its residual.
"""

import math

import numpy as np
from numpy.random import Generator

from ..compiled import step
from . import gates, rewiring, shapes, subsets
from .proposals import CHANGE, GROW, PRUNE, REGROUP, STAY, propose
from .state import LEAF, Prior, State


@step
def update_trees(state: State, prior: Prior, rng: Generator) -> None:
    """Update every tree in turn."""
    residual = state.residual
    if state.weighted:
        for i in range(len(residual)):
            residual[i] *= state.root_powers[i]
    for t in range(len(state.trees)):
        if rng.random() < prior.rewiring and rewiring.suits(state.trees[t]):
            _rewire(state, prior, t, rng)
        _update_tree(state, prior, t, rng)
    unweigh(state, residual)


@step
def unweigh(state: State, values: np.ndarray) -> None:
    """Divide each row's value by the root of its power."""
    if state.weighted:
        for i in range(len(state.target)):
            values[i] /= state.root_powers[i]


@step
def add_tree(state: State, t: int, out: np.ndarray) -> None:
    """Add a tree's value to each row, times the root of its power."""
    _weigh_leaves(state, state.trees[t], state.rules[t])
    _add_leaves(state, state.trees[t], 1, out)


@step
def _add_leaves(state: State, tree: np.void, sign: int, out: np.ndarray) -> None:
    for slot in range(tree["leaves"]):
        gates.combine(out, out, sign * tree["value"][slot], state.weights[slot])


@step
def _weigh_leaves(state: State, tree: np.void, rules: np.ndarray) -> None:
    """Each node's weights are kept in the slot of its leftmost leaf until they are split."""
    weights, nodes = state.weights, state.nodes
    nodes[0], opened = 1, 1
    for k in range(tree["leaves"]):
        node = nodes[k]
        here = weights[shapes.first_slot(tree, rules, node)]
        source = here if k else state.root_powers
        while rules[node]["variable"] != LEAF:
            right = weights[shapes.first_slot(tree, rules, 2 * node + 1)]
            gates.open_gate(rules[node], state.codes[rules[node]["variable"]], source, right)
            gates.combine(here, source, -1, right)
            nodes[opened], opened = 2 * node + 1, opened + 1
            node, source = 2 * node, here
    if tree["leaves"] == 1:
        gates.combine(weights[0], state.root_powers, 0, state.root_powers)


@step
def _update_tree(state: State, prior: Prior, t: int, rng: Generator) -> None:
    tree, rules, weights = state.trees[t], state.rules[t], state.weights
    move, node, log_odds = propose(state, prior, t, rng)
    a, b = shapes.slots_under(tree, rules, node)
    leaves = tree["leaves"]
    size, new = leaves + (move == GROW), leaves + 1
    _weigh_leaves(state, tree, rules)

    if move in (GROW, CHANGE, REGROUP):
        column, reach = state.codes[rules[0]["variable"]], weights[a]
        if move != GROW:
            reach = weights[new]
            gates.combine(reach, weights[a], 1, weights[b])
        if move == REGROUP:
            log_odds = _regroup(state, t, a, b, reach, rng)
        gates.open_gate(rules[0], column, reach, weights[new])
    has_new = move not in (STAY, PRUNE)

    gram, factors = state.grams[0], state.grams[1:]
    _normal_equations(state, t, has_new, gram)
    log_odds -= _factor(state, gram, size, factors[0])
    accepted = False
    if move != STAY:
        _reshape(gram, a, b, new)
        log_odds += _factor(state, gram, size, factors[1])
        accepted = log_odds > -rng.standard_exponential()

    values = state.sums
    _draw_values(factors[1 if accepted else 0], size, values, rng)
    for slot in range(leaves):
        # After a move, the old right child's weight has the left value but for the new part.
        now = values[a] if accepted and slot == b else values[slot]
        gates.combine(state.residual, state.residual, tree["value"][slot] - now, weights[slot])
    if accepted and has_new:
        gates.combine(state.residual, state.residual, values[a] - values[b], weights[new])
    for slot in range(size):
        tree["value"][slot] = values[slot]
    if accepted and move == PRUNE:
        shapes.prune(tree, rules, node)
    elif accepted:
        shapes.split(tree, rules, node)


@step
def _rewire(state: State, prior: Prior, t: int, rng: Generator) -> None:
    """Set a tree against drafts that differ higher up, then draw its values."""
    tree, draft, factor, spare = state.trees[t], state.draft[0], state.grams[1], state.grams[2]
    add_tree(state, t, state.residual)
    evidence = _evidence(state, tree["leaves"], factor)
    for _ in range(rewiring.DRAFTS):
        log_odds = rewiring.propose(state, prior, t, rng)
        if log_odds == -math.inf:
            continue
        _weigh_leaves(state, draft, state.draft_rules)
        rival = _evidence(state, draft["leaves"], spare)
        if log_odds + rival - evidence > -rng.standard_exponential():
            rewiring.adopt(state, t)
            evidence, factor, spare = rival, spare, factor
    _weigh_leaves(state, tree, state.rules[t])
    _draw_values(factor, tree["leaves"], state.sums, rng)
    for slot in range(tree["leaves"]):
        tree["value"][slot] = state.sums[slot]
    _add_leaves(state, tree, -1, state.residual)


@step
def _evidence(state: State, leaves: int, out: np.ndarray) -> float:
    """`_factor` for the present weights, with the residuals as their target."""
    gram, weights = state.grams[0], state.weights
    for i in range(leaves):
        for j in range(i + 1):
            gram[i, j] = gates.dot(weights[i], weights[j])
        gram[i, -1] = gates.dot(weights[i], state.residual)
    return _factor(state, gram, leaves, out)


@step
def _regroup(state: State, t: int, a: int, b: int, reach: np.ndarray, rng: Generator) -> float:
    values, rule, partial = state.trees[t]["value"], state.rules[t, 0], state.weights[-1]
    gates.combine(partial, state.residual, values[a], state.weights[a])
    gates.combine(partial, partial, values[b], state.weights[b])
    gates.tally(state.codes[rule["variable"]], reach, partial, state.tallies)
    return subsets.redraw(state, rule, values[a], values[b], rng)


@step
def _normal_equations(state: State, t: int, has_new: bool, gram: np.ndarray) -> None:
    """Products of the regressors, and in the last column theirs with the tree's target."""
    tree, weights = state.trees[t], state.weights
    leaves = tree["leaves"]
    for i in range(leaves + 2):
        present = i < leaves or (i > leaves and has_new)
        for j in range(i + 1):
            both = present and j != leaves
            gram[i, j] = gram[j, i] = gates.dot(weights[i], weights[j]) if both else 0.0
        gram[i, -1] = gates.dot(weights[i], state.residual) if present else 0.0
    for i in range(leaves + 2):
        for j in range(leaves):
            gram[i, -1] += gram[i, j] * tree["value"][j]


@step
def _reshape(gram: np.ndarray, a: int, b: int, new: int) -> None:
    """The equations once regressor b is the new one, and a is the rest of the node."""
    gram[a, -1], gram[b, -1] = gram[a, -1] + gram[b, -1] - gram[new, -1], gram[new, -1]
    for j in range(new + 1):
        gram[a, j], gram[b, j] = gram[a, j] + gram[b, j] - gram[new, j], gram[new, j]
    for i in range(new + 1):
        gram[i, a], gram[i, b] = gram[i, a] + gram[i, b] - gram[i, new], gram[i, new]


@step
def _factor(state: State, gram: np.ndarray, size: int, out: np.ndarray) -> float:
    """The log marginal likelihood, up to a constant.

    Leaves in `out` the Cholesky factor of the values' precision, and the whitened data in its
    last column.
    """
    parameters = state.parameters[0]
    precision, prior_precision = 1 / parameters["sigma"] ** 2, 1 / parameters["leaf_sd"] ** 2
    fit, volume = 0.0, 1.0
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
        volume *= out[i, i]
    return fit / 2 - math.log(volume)


@step
def _draw_values(factor: np.ndarray, size: int, values: np.ndarray, rng: Generator) -> None:
    for i in range(size - 1, -1, -1):
        entry = factor[i, -1] + rng.standard_normal()
        for k in range(i + 1, size):
            entry -= factor[k, i] * values[k]
        values[i] = np.float32(entry / factor[i, i])
