"""A smooth tree's leaves as regressors: their products, and their sum at each row.

`state.weights` holds a block of regressors: by slot, an empty slot, then a proposed right child.
Each row is multiplied by the root of its power, and so is its residual.
"""

import numpy as np

from ..runtime.compiled import routine, step
from . import gates, shapes
from .gates import BLOCK
from .state import LEAF, State

NO_PROPOSAL = 0  # In place of the node that the proposed rule is for.
EVERY_ROW = BLOCK, BLOCK  # As runs.
_SPARE = -1  # The row of weights that takes what the proposed rule sends left.


@routine
def products(
    state: State, tree: np.void, rules: np.ndarray, proposed: int, runs: tuple[int, int]
) -> None:
    """Fill `state.grams[0]` with the regressors' products. The residuals are its last column.

    They are summed over `runs` of rows, given as their length and the step between their starts.
    The first run comes last, so that its weights are left for `add`.
    """
    gram, pairs, weights, size = state.grams[0], state.pairs, state.weights, tree["leaves"] + 2
    listed = _list_pairs(pairs, tree, rules, proposed)
    for i in range(size):
        for j in range(-1, i + 1):
            gram[i, j] = 0
    splits = _plan(state.plan, tree, rules, proposed)
    for start in range((len(state.residual) - 1) // runs[1] * runs[1], -1, -runs[1]):
        _fill_weights(state, splits, rules, start, start + runs[0])
        residual, k = state.residual[start : start + runs[0]], 0
        # Each regressor's pass with the residuals takes a pair along. The other pairs go in twos.
        for i in range(size):
            if _node(tree, i, proposed):
                c, d = pairs[k, 0], pairs[k, 1]
                found = gates.dots(weights[i], residual, weights[c], weights[d], len(residual))
                gram[i, i] += found[0]
                gram[i, -1] += found[1]
                gram[c, d] += found[2]
                k += k < listed
        while k < listed:
            a, b, c, d = pairs[k, 0], pairs[k, 1], pairs[k + 1, 0], pairs[k + 1, 1]
            found = gates.dots(weights[a], weights[b], weights[c], weights[d], len(residual))
            gram[a, b] += found[1]
            gram[c, d] += found[2]
            k += 2
    for i in range(size):
        for j in range(i):
            gram[j, i] = gram[i, j]


@step
def _list_pairs(pairs: np.ndarray, tree: np.void, rules: np.ndarray, proposed: int) -> int:
    """List the regressors that overlap, and return the number of pairs.

    One more pair follows, whose product lies above the diagonal and is overwritten.
    """
    listed = 0
    for i in range(tree["leaves"] + 2):
        node = _node(tree, i, proposed)
        for j in range(i):
            if node and _overlap(rules, node, _node(tree, j, proposed)):
                pairs[listed, 0], pairs[listed, 1] = i, j
                listed += 1
    pairs[listed, 0], pairs[listed, 1] = 0, 1
    return listed


@routine
def add(state: State, tree: np.void, rules: np.ndarray, proposed: int, first: int) -> None:
    """Add to the residuals each regressor times its entry in `state.factors`.

    Weights are filled from row `first`: 0, or `BLOCK` straight after `products` over every row.
    """
    splits, weights = _plan(state.plan, tree, rules, proposed), state.weights
    terms = tree["leaves"] + 2 * (proposed != NO_PROPOSAL)
    for start in range(0, len(state.residual), BLOCK):
        if start >= first:
            _fill_weights(state, splits, rules, start, start + BLOCK)
        gates.add(state.residual[start : start + BLOCK], state.factors, weights, terms)


@routine
def tally(state: State, tree: np.void, rules: np.ndarray, a: int, b: int) -> None:
    """Fill `state.tallies` for the proposed rule's variable, from the rows in two slots."""
    table, weights = state.tallies, state.weights
    for code in range(len(table)):
        table[code, 0] = table[code, 1] = 0
    splits, values = _plan(state.plan, tree, rules, NO_PROPOSAL), tree["value"]
    for start in range(0, len(state.residual), BLOCK):
        _fill_weights(state, splits, rules, start, start + BLOCK)
        column = state.codes[rules[0]["variable"]][start : start + BLOCK]
        leaves = weights[a], weights[b]
        gates.tally(column, leaves, (values[a], values[b]), state.residual[start:], table)


@step
def _node(tree: np.void, regressor: int, proposed: int) -> int:
    """The node within which a regressor has its weight, or 0 if it has none."""
    if regressor < tree["leaves"]:
        return int(np.int64(tree["node"][regressor]))
    return proposed if regressor > tree["leaves"] else 0


@step
def _overlap(rules: np.ndarray, one: int, other: int) -> bool:
    """Whether a row can have weight in both nodes."""
    if not other:
        return False
    upper = min(one, other)
    while one != other:
        one, other = max(one, other) // 2, min(one, other)
    return one == upper or not gates.is_sharp(rules[one])


@routine
def _plan(plan: np.ndarray, tree: np.void, rules: np.ndarray, proposed: int) -> int:
    """List the splits from the top, and return their number.

    An entry has the rule, its node, and the rows of weights for the node and its two children.
    Each node's weights are kept in the slot of its leftmost leaf until they are split.
    """
    node, splits = 1, 0
    while node:
        here = shapes.first_slot(tree, rules, node)
        if node == proposed:
            _set_entry(plan[splits], 0, node, here, _SPARE, tree["leaves"] + 1)
            splits += 1
        if rules[node]["variable"] != LEAF:
            right = shapes.first_slot(tree, rules, 2 * node + 1)
            _set_entry(plan[splits], node, node, here, here, right)
            splits += 1
        node = shapes.following(rules, node, 1)
    return splits


@step
def _set_entry(entry: np.ndarray, rule: int, node: int, source: int, left: int, right: int) -> None:
    entry[0], entry[1], entry[2], entry[3], entry[4] = rule, node, source, left, right


@routine
def _fill_weights(state: State, splits: int, rules: np.ndarray, start: int, stop: int) -> None:
    """Fill the weights for at most a block of rows, by the plan."""
    plan, weights, root = state.plan, state.weights, state.root_powers[start:stop]
    if rules[1]["variable"] == LEAF:
        for i in range(len(root)):
            weights[0, i] = root[i]
    for k in range(splits):
        rule, source = rules[plan[k, 0]], root if plan[k, 1] == 1 else weights[plan[k, 2]]
        column = state.codes[rule["variable"]][start:stop]
        gates.split(rule, column, source, weights[plan[k, 3]], weights[plan[k, 4]])
