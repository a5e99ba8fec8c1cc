"""One sweep over trees with sharp splits: a Metropolis move on each shape, then new leaf values."""

import math

import numpy as np
from numpy.random import Generator

from ..compiled import step
from . import rows, shapes
from .proposals import CHANGE, GROW, PRUNE, REGROUP, STAY, draw_subset, propose
from .simd import FLOATS
from .state import Prior, State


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
    tree, rules, slots = state.trees[t], state.rules[t], state.slots[t]
    move, node, log_odds = propose(state, prior, t, rng)
    a, b = shapes.slots_under(tree, rules, node)
    if move == GROW:
        tree["value"][b], tree["count"][b] = tree["value"][a], 0

    n_right = 0
    if move in (GROW, CHANGE):
        n_right = rows.mark_right(
            rules[0], state.codes[rules[0]["variable"]], slots, a, b, state.right
        )
    sum_right = _sum_leaves(state, t)
    if move == STAY:
        return
    if move == REGROUP:
        allowed, n_right, sum_right = _regroup(state, t, a, b, rng)
        if allowed:
            _accept(state, t, move, node, a, b, n_right, sum_right)
        return

    if move == PRUNE:
        sum_right = 0.0
    else:
        # The marked rows' residuals still have this tree's values taken out.
        from_b = rows.count_marked(slots, b, state.right) if move == CHANGE else 0
        sum_right += from_b * np.float64(tree["value"][b])
        sum_right += (n_right - from_b) * np.float64(tree["value"][a])
    counts, sums, parameters = tree["count"], state.sums, state.parameters[0]
    n_left, sum_left = counts[a] + counts[b] - n_right, sums[a] + sums[b] - sum_right
    log_odds += _evidence(parameters, n_left, sum_left, n_right, sum_right)
    log_odds -= _evidence(parameters, counts[a], sums[a], counts[b], sums[b])
    if log_odds > -rng.standard_exponential():
        _accept(state, t, move, node, a, b, n_right, sum_right)


@step
def _sum_leaves(state: State, t: int) -> float:
    """Fill `state.sums`, and return the sum of the residuals over the marked rows."""
    tree, sums = state.trees[t], state.sums
    marked = rows.settle_and_sum(
        state.change,
        state.slots[t - 1],
        state.slots[t],
        tree["leaves"],
        state.right,
        state.residual,
        sums,
    )
    sums[0] = state.parameters[0]["residual_sum"]
    for slot in range(1, tree["leaves"]):
        sums[0] -= sums[slot]
    for slot in range(tree["leaves"]):
        sums[slot] += tree["count"][slot] * np.float64(tree["value"][slot])
    return marked


@step
def _regroup(state: State, t: int, a: int, b: int, rng: Generator) -> tuple[bool, int, float]:
    """Draw a new subset, and mark the rows that it sends right.

    Returns whether the prior allows the subset, then those rows' count and sum.
    """
    rule, tallies, slots = state.rules[t, 0], state.tallies, state.slots[t]
    column, values = state.codes[rule["variable"]], state.trees[t]["value"]
    rows.mark_sides(slots, a, b, state.right)
    rows.tally(column, state.right, state.residual, tallies)
    for code in range(256):
        in_a, in_b = tallies[1, code], tallies[2, code]
        tallies[0, code, 0] = in_a[0] + in_a[1] * values[a] + in_b[0] + in_b[1] * values[b]
        tallies[0, code, 1] = in_a[1] + in_b[1]
    allowed = draw_subset(state, rule, values[a], values[b], rng)
    sum_right = 0.0
    for code in range(256):
        sum_right += tallies[0, code, 0] * ((rule["subset"][code // 8] >> code % 8) & 1)
    return allowed, rows.mark_right(rule, column, slots, a, b, state.right), sum_right


@step
def _accept(
    state: State, t: int, move: int, node: int, a: int, b: int, n_right: int, sum_right: float
) -> None:
    tree, rules, slots = state.trees[t], state.rules[t], state.slots[t]
    counts, sums = tree["count"], state.sums
    if move != GROW:
        # Rows can move between two slots without a change of residual once both have one value.
        gap = tree["value"][b] - tree["value"][a]
        rows.add_to_slot(gap, slots, b, state.residual)
        state.parameters[0]["residual_sum"] += counts[b] * np.float64(gap)
        tree["value"][b] = tree["value"][a]
    counts[a], sums[a] = counts[a] + counts[b] - n_right, sums[a] + sums[b] - sum_right
    counts[b], sums[b] = n_right, sum_right
    if move == PRUNE:
        last = tree["leaves"] - 1
        rows.merge(slots, a, b, last)
        shapes.prune(tree, rules, node)
        counts[b], sums[b] = counts[last], sums[last]
    else:
        rows.reassign(slots, a, b, state.right)
        shapes.split(tree, rules, node)


@step
def _evidence(parameters: np.void, n_a: int, sum_a: float, n_b: int, sum_b: float) -> float:
    """The log marginal likelihood of two leaves, up to a constant. An empty leaf adds nothing."""
    precision = 1 / parameters["sigma"] ** 2
    ratio = parameters["leaf_sd"] ** 2 * precision
    a, b = 1 + n_a * ratio, 1 + n_b * ratio
    return (ratio * precision * (sum_a**2 / a + sum_b**2 / b) - math.log(a * b)) / 2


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
