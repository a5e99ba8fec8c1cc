"""One sweep over trees with sharp splits: a Metropolis move on each shape, then new leaf values."""

import math

import numpy as np
from numpy.random import Generator

from ..compiled import step
from . import rewiring, rows, shapes, subsets, weighted
from .proposals import CHANGE, GROW, PRUNE, REGROUP, STAY, below, propose
from .rows import RIGHT, A, B, C
from .simd import FLOATS
from .state import LEAF, MAX_LEAVES, Prior, State

# Many trees can trade a split's effect among them, which Gibbs steps do at a crawl. Reflecting a
# leaf's value about its mean, with this correlation, keeps the trade going one way (Adler 1981).
_OVERRELAXATION = -0.9


@step
def update_trees(state: State, prior: Prior, rng: Generator) -> None:
    """Update every tree in turn, and leave the residuals settled."""
    for t in range(len(state.trees)):
        if rng.random() < prior.rewiring and rewiring.suits(state.trees[t]):
            _rewire(state, prior, t, rng)
        _visit(state, prior, t, rng)
    _settle(state)


@step
def _settle(state: State) -> None:
    rows.add_leaves(state.change, FLOATS, state.groups, state.residual)
    for group in range(FLOATS):
        state.change[group] = 0


@step
def _visit(state: State, prior: Prior, t: int, rng: Generator) -> None:
    """Propose a move at leaves a and b, and draw values for them and for one other leaf, c."""
    tree, rules, parameters = state.trees[t], state.rules[t], state.parameters[0]
    counts, values = tree["count"], tree["value"]
    move, node, log_odds = propose(state, prior, t, rng)
    a, b = shapes.slots_under(tree, rules, node)
    if b == tree["leaves"]:
        values[b], counts[b] = values[a], 0
    # A pass makes three sums at most, and a change of rule needs them all.
    c = MAX_LEAVES if move == CHANGE else _other_slot(tree["leaves"], a, b, rng)

    n_right, from_b = rows.visit(state, t, (a, b, c), move in (GROW, CHANGE))
    if state.weighted:
        counts[a], counts[b], n_right, from_b = weighted.sum_groups(state)
    # The sums are of residuals, which have this tree's values taken out.
    was_a, was_b = np.float64(values[a]), np.float64(values[b])
    sum_a, sum_b = state.sums[A] + counts[a] * was_a, state.sums[B] + counts[b] * was_b
    sum_right = state.sums[RIGHT] + from_b * was_b + (n_right - from_b) * was_a

    if move == REGROUP:
        log_odds, n_right, sum_right = _regroup(state, rules[0], was_a, was_b, rng)

    n_left, sum_left = counts[a] + counts[b] - n_right, sum_a + sum_b - sum_right
    log_odds += _evidence(parameters, n_left, sum_left) + _evidence(parameters, n_right, sum_right)
    log_odds -= _evidence(parameters, counts[a], sum_a) + _evidence(parameters, counts[b], sum_b)
    accepted = move != STAY and log_odds > -rng.standard_exponential()
    if accepted:
        counts[a], counts[b], sum_a, sum_b = n_left, n_right, sum_left, sum_right

    # Whether a regrouping succeeds depends on the values, so what follows it must not.
    fresh = accepted or move == REGROUP
    _draw_leaf(state, tree, a, sum_a, fresh, rng)
    _draw_leaf(state, tree, b, sum_b, fresh, rng)
    change = state.change
    change[A] = was_a - values[a]
    change[B] = was_b - values[a if accepted else b]
    change[A + RIGHT] = was_a - values[b if accepted else a]
    change[B + RIGHT] = was_b - values[b]
    change[0] = change[C] = 0
    if c < tree["leaves"]:
        was_c = np.float64(values[c])
        _draw_leaf(state, tree, c, state.sums[C] + counts[c] * was_c, False, rng)
        change[C] = was_c - values[c]

    if accepted and move == PRUNE:
        rows.merge(state.slots[t], a, b, tree["leaves"] - 1)
        shapes.prune(tree, rules, node)
    elif accepted:
        rows.reassign(state.slots[t], a, b, state.groups)
        shapes.split(tree, rules, node)


@step
def _other_slot(leaves: int, a: int, b: int, rng: Generator) -> int:
    """A random slot that is neither a nor b. It is past the leaves if there is none."""
    slot = below(rng, leaves - 1 - (b < leaves))
    slot += slot >= min(a, b)
    return slot + (slot >= max(a, b))


@step
def _regroup(
    state: State, rule: np.void, left: float, right: float, rng: Generator
) -> tuple[float, float, float]:
    """Draw a new subset. Returns its log odds, and the count and sum of what it sends right."""
    column, values = state.codes[rule["variable"]], state.change  # Free until the values are drawn.
    values[A], values[B] = left, right
    if state.weighted:
        weighted.tally(state, column, values)
    else:
        rows.tally(column, state.groups, values, state.residual, state.tallies)
    log_odds = subsets.redraw(state, rule, left, right, rng)
    rows.mark_right(rule, column, state.groups)
    n_right, sum_right = subsets.inside(state, rule)
    return log_odds, n_right, sum_right


@step
def _rewire(state: State, prior: Prior, t: int, rng: Generator) -> None:
    """Set a tree against drafts that differ higher up, then draw all its values."""
    tree, draft, slots, groups = state.trees[t], state.draft[0], state.slots[t], state.groups
    sums, spare = state.sums, state.sums[MAX_LEAVES // 2 :]
    _settle(state)
    rows.add_leaves(tree["value"], tree["leaves"], slots, state.residual)
    evidence = _weigh(state, tree, slots, sums)
    for _ in range(rewiring.DRAFTS):
        log_odds = rewiring.propose(state, prior, t, rng)
        if log_odds == -math.inf:
            continue
        rows.as_stump(slots, groups)
        _send_down(state, draft, state.draft_rules, groups)
        rival = _weigh(state, draft, groups, spare)
        if log_odds + rival - evidence > -rng.standard_exponential():
            rewiring.adopt(state, t)
            rows.copy(groups, slots)
            evidence, sums, spare = rival, spare, sums
    rows.copy(slots, groups)  # The next visit takes the new values out of the residuals.
    for slot in range(tree["leaves"]):
        _draw_leaf(state, tree, slot, sums[slot], True, rng)
        state.change[slot] = -tree["value"][slot]


@step
def _send_down(state: State, tree: np.void, rules: np.ndarray, slots: np.ndarray) -> None:
    node = 1
    while node:
        if rules[node]["variable"] != LEAF:
            left, right = tree["slot"][node], tree["slot"][2 * node + 1]
            rows.send_right(rules[node], state.codes[rules[node]["variable"]], slots, left, right)
        node = shapes.following(rules, node, 1)


@step
def _weigh(state: State, tree: np.void, slots: np.ndarray, sums: np.ndarray) -> float:
    """A tree's evidence, with the residuals as its target. Fills its counts, and `sums`."""
    if state.weighted:
        weighted.sum_slots(state, slots, tree["leaves"], sums, tree["count"])
    else:
        rows.sum_slots(slots, tree["leaves"], state.residual, sums, tree["count"])
    evidence = 0.0
    for slot in range(tree["leaves"]):
        evidence += _evidence(state.parameters[0], tree["count"][slot], sums[slot])
    return evidence


@step
def _evidence(parameters: np.void, size: float, total: float) -> float:
    """The log marginal likelihood of a leaf, up to a constant. An empty leaf adds nothing."""
    precision = 1 / parameters["sigma"] ** 2
    ratio = parameters["leaf_sd"] ** 2 * precision
    return (ratio * precision * total**2 / (1 + size * ratio) - math.log(1 + size * ratio)) / 2


@step
def _draw_leaf(
    state: State, tree: np.void, slot: int, total: float, fresh: bool, rng: Generator
) -> None:
    """Draw a leaf's value given its targets' total: afresh, or from the present one."""
    parameters = state.parameters[0]
    precision = 1 / parameters["sigma"] ** 2
    variance = 1 / (1 / parameters["leaf_sd"] ** 2 + tree["count"][slot] * precision)
    mean, correlation = variance * precision * total, 0.0 if fresh else _OVERRELAXATION
    noise = math.sqrt(variance * (1 - correlation**2)) * rng.standard_normal()
    tree["value"][slot] = mean + correlation * (tree["value"][slot] - mean) + noise
