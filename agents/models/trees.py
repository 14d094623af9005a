"""Extremely randomised trees (Geurts, Ernst and Wehenkel 2006) that also grow an outcome at a time.

One learner's trees are five arrays, each with a leading axis of trees. Node b is the root for block b.

    links    (nodes, 2)   a branch's feature and its first child, whose sibling follows it. A leaf has LEAF,
                          and the latest of its members, or NOBODY
    values   (nodes,)     a branch's threshold, below which a context goes to the first child; a leaf's mean
    weights  (nodes,)     the total weight of a leaf's members
    earlier  (outcomes,)  for each member, the one before it in its leaf, or NOBODY
    sizes    ()           the number of nodes in use

A member of a node is the index of one of the outcomes that ``ForestRows`` holds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents._core.inputs import locate
from agents._core.simd import LANES, load, load_some, splat, splat_at, store, where_below
from agents.common import Floats, Ints, inlined, kernel
from agents.models.forest_rows import ARM, REWARD, ROW, WEIGHT, Stored, are_equal

LEAF = NOBODY = -1
FEATURE, NEXT = range(2)
UNIFORMS = 4096  # places at which a split's random numbers may start

Indices = NDArray[np.int32]
Trees = tuple[Indices, Floats, Floats, Indices, Ints]
# The uniform numbers, the number of features that a split tries, the least weight that is split; then space
# for two lists of members, for the nodes still to be grown, and for two rows of numbers.
Growth = tuple[Floats, int, float, Ints, Ints, Floats]

_LARGEST_KEY = 1e12
_TIE = 1e-9  # well above rounding, so that the units of the rewards do not break ties


@inlined
def regrow(trees: Trees, stored: Stored, blocks: int, seeded_blocks: int, growth: Growth) -> None:
    """Grow every tree anew from all the outcomes. ``seeded_blocks`` only spaces the seeds of the trees."""
    outcomes, sizes = stored[1], trees[4]
    order, members = growth[3][0], growth[3][1]
    sizes[:] = blocks
    for block in range(blocks):
        count, weight = 0, 0.0
        for index in range(len(outcomes)):
            if locate(int(outcomes[index, ARM]), blocks)[0] == block and outcomes[index, WEIGHT] > 0:
                members[count] = index
                count += 1
                weight += outcomes[index, WEIGHT]
        for tree in range(len(sizes)):
            for index in range(count):
                order[index] = members[index]
            key = (int(min(weight, _LARGEST_KEY)) * len(sizes) + tree) * seeded_blocks + block
            _grow(trees, tree, block, stored, count, growth, key)


@inlined
def insert(trees: Trees, stored: Stored, index: int, block: int, growth: Growth, leaves: Ints) -> None:
    """Add an outcome to its leaf in each tree. A leaf with which it disagrees is grown further."""
    links, values, weights, earlier, _ = trees
    (contexts, outcomes), order = stored, growth[3][0]
    x, reward, weight = contexts[_row(outcomes, index)], outcomes[index, REWARD], outcomes[index, WEIGHT]
    _find_leaves(links, values, block, x, leaves)
    for tree, leaf in enumerate(leaves[0]):
        latest = links[tree, leaf, NEXT]
        earlier[tree, index], links[tree, leaf, NEXT] = latest, index
        if latest != NOBODY and (
            values[tree, leaf] == reward or are_equal(contexts[_row(outcomes, latest)], x)
        ):
            weights[tree, leaf] += weight
            values[tree, leaf] += weight / weights[tree, leaf] * (reward - values[tree, leaf])
            continue
        count, member = 0, index
        while member != NOBODY:
            order[count] = member
            count += 1
            member = earlier[tree, member]
        _grow(trees, tree, leaf, stored, count, growth, index * len(links) + tree)


@kernel
def _find_leaves(links: Indices, values: Floats, block: int, x: Floats, leaves: Ints) -> None:
    """Find each tree's leaf. The trees descend a level in turn, so that their waits for memory overlap.

    ``leaves`` has two rows: one for the answer, and one for the trees that are still descending.
    """
    nodes, descending = leaves[0], leaves[1]
    count: Any = 0
    for index in range(len(nodes)):
        nodes[index], descending[count] = block, index
        count += links[index, block, FEATURE] != LEAF
    while count:
        kept = np.uint64(0)  # unsigned indices spare Numba's test for negative ones
        for index in range(count):
            tree = np.uint64(descending[index])
            node = np.uint64(nodes[tree])
            goes_right = x[np.uint64(links[tree, node, FEATURE])] >= values[tree, node]
            child = np.uint64(links[tree, node, NEXT] + goes_right)
            nodes[tree], descending[kept] = child, tree
            kept += np.uint64(links[tree, child, FEATURE] != LEAF)
        count = np.int64(kept)


@inlined
def mean_of_trees(links: Indices, values: Floats, block: int, x: Floats, leaves: Ints) -> float:
    """Return the trees' mean prediction. ``leaves[0]`` gets each tree's leaf."""
    _find_leaves(links, values, block, x, leaves)
    first, excess = values[0, leaves[0, 0]], 0.0  # so that trees which agree give their value exactly
    for tree, leaf in enumerate(leaves[0]):
        excess += values[tree, leaf] - first
    return first + excess / len(links)


@kernel
def add_importances(
    links: Indices, values: Floats, weights: Floats, sizes: Ints, scratch: Floats, falls: Floats
) -> None:
    """For each split, add to its feature's entry how far it lowers the squared error."""
    means, totals = scratch[0], scratch[1]
    for tree, size in enumerate(sizes):
        for node in range(size - 1, -1, -1):  # children come after their parent
            feature, left = links[tree, node, FEATURE], links[tree, node, NEXT]
            if feature == LEAF:
                means[node], totals[node] = values[tree, node], weights[tree, node]
                continue
            totals[node] = totals[left] + totals[left + 1]
            share, gap = totals[left + 1] / totals[node], means[left + 1] - means[left]
            means[node] = means[left] + share * gap
            falls[feature] += totals[left] * share * gap**2


@kernel
def _grow(trees: Trees, tree: int, top: int, stored: Stored, count: int, growth: Growth, key: int) -> None:
    """Make ``top`` the subtree of the first ``count`` members in ``order``. ``key`` seeds its draws."""
    links, values, weights, earlier, sizes = trees
    _, _, least_weight, orders, pending, _ = growth
    outcomes, order = stored[1], orders[0]
    pending[0, 0], pending[0, 1], pending[0, 2] = top, 0, count
    waiting, state = 1, np.uint64(key)
    while waiting:
        waiting -= 1
        node, start, stop = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
        members = order[start:stop]
        offset, weight, is_pure = _summary(outcomes, members)
        feature, threshold = LEAF, 0.0
        if not is_pure and weight >= least_weight:
            state, draw = _next_draw(state)
            feature, threshold = _best_split(stored, members, offset, weight, growth, draw)
        if feature == LEAF:
            latest = NOBODY
            for member in members:
                earlier[tree, member], latest = latest, member
            links[tree, node, FEATURE], links[tree, node, NEXT] = LEAF, latest
            values[tree, node] = outcomes[members[0], REWARD] + offset if len(members) else 0.0
            weights[tree, node] = weight
            continue
        middle, child = start + _partition(stored, members, feature, threshold), sizes[tree]
        links[tree, node, FEATURE], links[tree, node, NEXT], values[tree, node] = feature, child, threshold
        pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = child, start, middle
        pending[waiting + 1, 0], pending[waiting + 1, 1], pending[waiting + 1, 2] = child + 1, middle, stop
        sizes[tree] += 2
        waiting += 2


@inlined
def _summary(outcomes: Floats, members: Ints) -> tuple[float, float, bool]:
    """Return the members' mean reward less the first, their weight, and whether all rewards are the same.

    Measured from the first, rewards far from 0 lose no digits.
    """
    if not len(members):
        return 0.0, 0.0, True
    first, excess, weight, is_pure = outcomes[members[0], REWARD], 0.0, 0.0, True
    for member in members:
        excess += outcomes[member, WEIGHT] * (outcomes[member, REWARD] - first)
        weight += outcomes[member, WEIGHT]
        is_pure &= outcomes[member, REWARD] == first
    return excess / weight, weight, is_pure


@inlined
def _best_split(
    stored: Stored, members: Ints, offset: float, weight: float, growth: Growth, draw: int
) -> tuple[int, float]:
    """Return the feature and threshold that lower the squared error most, or LEAF if no feature varies.

    It tries a run of neighbouring features from a random one on, since eight of those cost as much as one.
    The run goes on while none of its features can split the members.
    """
    uniforms, tries, _, _, _, scratch = growth
    dim = stored[0].shape[1]
    best, best_gain, best_threshold = LEAF, -1.0, 0.0
    tried, first = 0, draw // UNIFORMS % dim
    while tried < tries or (best == LEAF and tried < dim):
        count = min(LANES, dim - first, tries - tried if tried < tries else dim - tried)
        _try_features(
            stored, members, offset, weight, first, count, uniforms[draw % UNIFORMS + tried :], scratch
        )
        for lane in range(count):
            if scratch[0, lane] > best_gain + _TIE:
                best, best_gain, best_threshold = first + lane, scratch[0, lane], scratch[1, lane]
        tried, first = tried + count, (first + count) % dim
    return best, best_threshold


@inlined
def _try_features(
    stored: Stored, members: Ints, offset: float, weight: float,
    first: int, count: int, uniforms: Floats, out: Floats,
) -> None:  # fmt: skip
    """Draw a threshold for each, uniform over its range.

    ``out`` gets the share of the squared error that each removes, or -1 for a constant; and the thresholds.
    """
    contexts, outcomes = stored
    zero, first_reward = splat(0.0), splat(outcomes[members[0], REWARD])
    low = high = load_some(contexts, (_row(outcomes, members[0]), first), count)
    for member in members:
        x = load_some(contexts, (_row(outcomes, member), first), count)
        low, high = where_below(x, low, x, low), where_below(high, x, x, high)
    threshold = low + load(uniforms, (0,)) * (high - low)
    # Whatever the rounding, a member must fall on each side.
    threshold = where_below(low, threshold, where_below(high, threshold, high, threshold), high)
    weight_below = excess_below = squares = zero
    for member in members:
        own_weight = splat_at(outcomes, (member, WEIGHT))
        excess = splat_at(outcomes, (member, REWARD)) - first_reward - splat(offset)
        x = load_some(contexts, (_row(outcomes, member), first), count)
        counted = where_below(x, threshold, own_weight, zero)
        weight_below += counted
        excess_below += counted * excess
        squares += own_weight * excess * excess
    sides = weight_below * (splat(weight) - weight_below)
    share_explained = where_below(
        zero, sides * squares, splat(weight) * excess_below * excess_below / (sides * squares), zero
    )
    store(out, (0, 0), where_below(low, high, share_explained, splat(-1.0)))
    store(out, (1, 0), threshold)


@inlined
def _partition(stored: Stored, members: Ints, feature: int, threshold: float) -> int:
    """Put the members below the threshold first, and count them."""
    contexts, outcomes = stored
    below = 0
    for index in range(len(members)):
        member = members[index]
        members[index], members[below] = members[below], member
        below += contexts[_row(outcomes, member), feature] < threshold
    return below


@inlined
def _next_draw(state: np.uint64) -> tuple[np.uint64, int]:
    """Return the next state of SplitMix64 (Steele, Lea and Flood 2014), and a whole number of 48 bits."""
    state += np.uint64(0x9E3779B97F4A7C15)
    mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, np.int64(mixed >> np.uint64(16))  # type: ignore[return-value]


@inlined
def _row(outcomes: Floats, member: int) -> int:
    return int(outcomes[member, ROW])
