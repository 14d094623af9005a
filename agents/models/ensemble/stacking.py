"""Stacking (Wolpert 1992; Breiman 1996): the weights under which the parts' average has predicted best."""

import math

import numpy as np

from agents._core.state import Stateful
from agents.common import Bools, Floats, Ints, inlined, kernel
from agents.models.ensemble.bonuses import is_one_sided
from agents.models.ensemble.rewards import RewardRange, clipped

LINEAR, SMOOTH, FOREST = range(3)
PARTS = 3

_PAIRS = ((LINEAR, SMOOTH), (LINEAR, FOREST), (SMOOTH, FOREST))
_SHORTEST_MEMORY, _REMEMBERED_SHARE = 500, 0.5  # in rounds, and of all rounds
_PULL = 2.0  # in mean squared errors of the linear part
_TOLL = 2.0  # in standard errors
_IDLE_WEIGHT, _TRIAL_ROUNDS, _REST_FACTOR = 0.1, 100, 4


class Stack(Stateful):
    """Weights of at least 0 that sum to 1, and that minimise the faded squared error plus a toll and a pull.

    The toll lets a flexible part take weight from the linear one only if its gain is clear. The pull is
    towards equal weights, if each arm has its own models, and otherwise towards the linear part. The flexible
    parts rest when they have been idle for a while, unless the guard needs the smooth part's widths.
    """

    attributes_in_file = ["weights", "products", "variances", "scored_rounds", "error", "deadlines"]

    def __init__(self, plays: Floats, longest_rest: int) -> None:
        """``plays`` has each learner's rounds by block, and is kept up by its owner."""
        learners = len(plays)
        self.weights = np.zeros((PARTS, learners))
        self.weights[LINEAR] = 1
        self.products = np.zeros((learners, PARTS, PARTS))  # faded sums, of two parts' errors multiplied
        self.variances = np.zeros((learners, PARTS))  # of each part's gain over the linear one
        self.scored_rounds = np.zeros(learners)  # faded too
        self.error = np.zeros(learners)  # the root mean squared error under the present weights
        self.deadlines = np.full(learners, _TRIAL_ROUNDS)  # the round at which a rest, or a trial, ends
        sums = (self.products, self.variances, self.scored_rounds)
        self._state = (self.weights, *sums, self.error, self.deadlines)
        self._rules = (plays, longest_rest)

    def score(
        self, predictions: Floats, targets: Floats, weights: Floats, reward_range: RewardRange,
        is_resting: Bools, rounds: int,
    ) -> list[int]:  # fmt: skip
        """Weigh the parts anew after a round, and send idle ones to rest. Returns the learners to wake."""
        outcome = (targets, weights, reward_range.baseline, reward_range.extremes)
        if not _score(self._state, self._rules, predictions, outcome, is_resting, rounds):
            return []
        due = np.flatnonzero(is_resting & (self.deadlines <= rounds))
        self.deadlines[due] = rounds + _TRIAL_ROUNDS
        # They start as if they had always predicted what the linear part did.
        self.products[due] = self.products[due, LINEAR, LINEAR, None, None]
        self.variances[due] = 0
        return due.tolist()

    def restart(self, learner: int, rounds: int) -> None:
        """Forget all errors, and give every part a new trial."""
        self.deadlines[learner] = rounds + _TRIAL_ROUNDS
        self.products[learner] = self.variances[learner] = 0
        self.scored_rounds[learner] = self.error[learner] = 0


@kernel
def _score(
    state: tuple[Floats, Floats, Floats, Floats, Floats, Ints], rules: tuple[Floats, int], errors: Floats,
    outcome: tuple[Floats, Floats, Floats, Floats], is_resting: Bools, rounds: int,
) -> bool:  # fmt: skip
    """Weigh the parts anew, and return whether a learner is due to wake. ``errors`` start as predictions."""
    all_weights, all_products, variances, scored_rounds, error, deadlines = state
    plays, longest_rest = rules
    is_per_arm = plays.shape[1] > 1
    targets, round_weights, baseline, extremes = outcome
    fade = 1 - 1 / max(_SHORTEST_MEMORY, _REMEMBERED_SHARE * rounds)
    is_any_due = False
    for n, products in enumerate(all_products):
        weights = all_weights[:, n]
        if round_weights[n]:
            for part in range(PARTS):
                errors[part, n] = targets[n] - clipped(errors[part, n], extremes[n], baseline[n])
            for i, j in np.ndindex(products.shape):
                products[i, j] = fade * products[i, j] + errors[i, n] * errors[j, n]
            for part in (SMOOTH, FOREST):
                # The noise is at most the smaller of the two errors.
                noise = min(abs(errors[LINEAR, n]), abs(errors[part, n]))
                spread = noise * (errors[LINEAR, n] - errors[part, n])
                variances[n, part] = fade**2 * variances[n, part] + spread**2
            scored_rounds[n] = fade * scored_rounds[n] + 1
        unit = products[LINEAR, LINEAR] / max(scored_rounds[n], 1.0)
        if round_weights[n]:
            if unit > 0 and not is_resting[n]:
                _descend(weights, products, variances[n], unit, is_per_arm)
            squares = 0.0
            for i, j in np.ndindex(products.shape):
                squares += weights[i] * weights[j] * products[i, j]
            error[n] = math.sqrt(max(squares, 0.0) / scored_rounds[n])
        has_weight = weights[SMOOTH] + weights[FOREST] > _IDLE_WEIGHT
        if is_resting[n]:
            is_any_due |= rounds >= deadlines[n]
        elif has_weight or is_one_sided(plays[n]) or (is_per_arm and _may_earn_weight(products, unit)):
            deadlines[n] = rounds + _TRIAL_ROUNDS
        elif rounds >= deadlines[n]:
            is_resting[n], deadlines[n] = True, min(_REST_FACTOR * rounds, rounds + longest_rest)
            weights[LINEAR], weights[SMOOTH], weights[FOREST] = 1.0, 0.0, 0.0
    return is_any_due


@inlined
def _may_earn_weight(products: Floats, unit: float) -> bool:
    """Return whether the best weight of a flexible part could, by its standard error, be more than idle."""
    for part in (SMOOTH, FOREST):
        gain = products[LINEAR, LINEAR] - products[LINEAR, part]
        disagreement = max(gain + products[part, part] - products[LINEAR, part], 0.0)
        if gain + math.sqrt(unit * disagreement) > _IDLE_WEIGHT * disagreement:
            return True
    return False


@inlined
def _descend(weights: Floats, products: Floats, variances: Floats, unit: float, is_per_arm: bool) -> None:
    """For each pair of parts in turn, move as much weight between them as lowers the cost.

    The cost changes little from round to round, so one such sweep a round keeps up with its minimum.
    """
    to_equal, to_linear = (_PULL * unit, 0.0) if is_per_arm else (0.0, _PULL * unit)
    # The toll ends as the linear part loses its lead, so that it leaves no bias.
    toll = _TOLL * weights[LINEAR] ** 2
    for i, j in _PAIRS:
        slope = to_equal * (weights[j] - weights[i]) + (to_linear if i == LINEAR else 0.0)
        slope += toll * (math.sqrt(variances[j]) - math.sqrt(variances[i]))
        for k in range(PARTS):
            slope += (products[j, k] - products[i, k]) * weights[k]
        # The last term keeps rounding from deciding between two parts that agree.
        curvature = products[i, i] + products[j, j] - 2 * products[i, j] + 2 * to_equal + 1e-6 * unit
        moved = min(max(slope / curvature, -weights[i]), weights[j])
        weights[i] += moved
        weights[j] -= moved
