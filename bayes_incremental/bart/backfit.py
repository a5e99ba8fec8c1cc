"""One sweep over the trees: a Metropolis move on each shape, then new leaf values."""

import math

import numpy as np
from numpy.random import Generator

from ..compiled import step
from . import rows
from .proposals import CHANGE, GROW, PRUNE, STAY, propose
from .simd import FLOATS
from .state import LEAF, Prior, State


@step
def update_trees(state: State, prior: Prior, rng: Generator) -> None:
    """Update every tree in turn, and leave the residuals settled."""
    total = 0.0
    for i in range(len(state.target)):
        total += state.residual[i]
    state.parameters[0]["residual_sum"] = total
    _clear(state.change)
    last = len(state.trees) - 1
    for t in range(last + 1):
        _update_shape(state, prior, t, rng)
        _update_leaves(state, t, rng)
        leaves = state.trees[t]["leaves"]
        if leaves > FLOATS or t == last:  # Else the next tree's pass does this for free.
            rows.add_leaves(state.change, leaves, state.slots[t], state.residual)
            _clear(state.change)


@step
def _clear(change: np.ndarray) -> None:
    for slot in range(FLOATS):
        change[slot] = 0


@step
def _update_shape(state: State, prior: Prior, t: int, rng: Generator) -> None:
    """Leaves in `state.sums` each leaf's sum of the residuals without this tree."""
    tree, rules, slots, sums = state.trees[t], state.rules[t], state.slots[t], state.sums
    counts, parameters = tree["count"], state.parameters[0]
    move, node, log_odds = propose(state, prior, t, rng)

    # The node's rows are in slots a and b. A leaf that grows takes the first free slot as b.
    if move in (GROW, STAY):
        a, b = np.int64(tree["slot"][node]), tree["leaves"]
    else:
        a, b = np.int64(tree["slot"][2 * node]), np.int64(tree["slot"][2 * node + 1])
    n_right = 0
    if move in (GROW, CHANGE):
        n_right = rows.mark_right(
            rules[0], state.codes[rules[0]["variable"]], slots, a, b, state.right
        )
    sum_right = rows.settle_and_sum(
        state.change, state.slots[t - 1], slots, tree["leaves"], state.right, state.residual, sums
    )
    sums[0] = parameters["residual_sum"]
    for slot in range(tree["leaves"] - 1, -1, -1):
        if slot:
            sums[0] -= sums[slot]
        sums[slot] += counts[slot] * np.float64(tree["value"][slot])
    if move == STAY:
        return

    if move == GROW:
        n_node, sum_node = np.int64(counts[a]), sums[a]
        sum_right += n_right * np.float64(tree["value"][a])
        log_odds -= _evidence(parameters, n_node, sum_node, 0, 0.0)
    else:
        n_node, sum_node = counts[a] + counts[b], sums[a] + sums[b]
        log_odds -= _evidence(parameters, counts[a], sums[a], counts[b], sums[b])
        if move == PRUNE:
            sum_right = 0.0
        else:
            n_stay = rows.count_marked(slots, b, state.right)
            sum_right += n_stay * np.float64(tree["value"][b])
            sum_right += (n_right - n_stay) * np.float64(tree["value"][a])
    log_odds += _evidence(parameters, n_node - n_right, sum_node - sum_right, n_right, sum_right)
    if log_odds < -rng.standard_exponential():
        return

    if move != GROW:
        _level(state, t, a, b)
    tree["value"][b] = tree["value"][a]
    counts[a], sums[a] = n_node - n_right, sum_node - sum_right
    counts[b], sums[b] = n_right, sum_right
    if move == PRUNE:
        last = tree["leaves"] - 1
        rows.merge(slots, a, b, last)
        prune(tree, rules, node)
        counts[b], sums[b] = counts[last], sums[last]
    else:
        rows.reassign(slots, a, b, state.right)
        split(tree, rules, node)


@step
def _evidence(parameters: np.void, n_a: int, sum_a: float, n_b: int, sum_b: float) -> float:
    """The log marginal likelihood of two leaves, up to a constant. An empty leaf adds nothing."""
    precision = 1 / parameters["sigma"] ** 2
    ratio = parameters["leaf_sd"] ** 2 * precision
    a, b = 1 + n_a * ratio, 1 + n_b * ratio
    return (ratio * precision * (sum_a**2 / a + sum_b**2 / b) - math.log(a * b)) / 2


@step
def _level(state: State, t: int, a: int, b: int) -> None:
    """Give slot b's rows the value of slot a, so that rows can move between the two."""
    tree = state.trees[t]
    gap = tree["value"][b] - tree["value"][a]
    rows.add_to_slot(gap, state.slots[t], b, state.residual)
    state.parameters[0]["residual_sum"] += tree["count"][b] * np.float64(gap)


@step
def split(tree: np.void, rules: np.ndarray, node: int) -> None:
    """Give a leaf or twig the proposed rule. A leaf's new right child takes the first free slot."""
    if rules[node]["variable"] == LEAF:
        _place(tree, rules, 2 * node, tree["slot"][node])
        _place(tree, rules, 2 * node + 1, tree["leaves"])
        tree["leaves"] += 1
    rules[node] = rules[0]


@step
def prune(tree: np.void, rules: np.ndarray, node: int) -> None:
    """Make a twig a leaf, in its left child's slot. The last slot moves into the right child's."""
    freed = tree["slot"][2 * node + 1]
    _place(tree, rules, node, tree["slot"][2 * node])
    tree["leaves"] -= 1
    last = tree["leaves"]
    if freed != last:
        _place(tree, rules, tree["node"][last], freed)
        tree["value"][freed] = tree["value"][last]


@step
def _place(tree: np.void, rules: np.ndarray, node: int, slot: int) -> None:
    tree["node"][slot] = node
    tree["slot"][node] = slot
    rules[node]["variable"] = LEAF


@step
def _update_leaves(state: State, t: int, rng: Generator) -> None:
    tree, parameters = state.trees[t], state.parameters[0]
    precision, prior_precision = 1 / parameters["sigma"] ** 2, 1 / parameters["leaf_sd"] ** 2
    for slot in range(tree["leaves"]):
        variance = 1 / (prior_precision + tree["count"][slot] * precision)
        mean = variance * precision * state.sums[slot]
        value = np.float32(mean + math.sqrt(variance) * rng.standard_normal())
        state.change[slot] = tree["value"][slot] - value
        tree["value"][slot] = value
        parameters["residual_sum"] += tree["count"][slot] * np.float64(state.change[slot])
