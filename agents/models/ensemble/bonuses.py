"""The bonuses that the ensemble's linear part gives: one for the noise, and a guard against giving up.

The first trusts the noise level and the size of theta that the ridge has learned. Both come from the arms
played, and may be far too small for the others. So the guard grows with the rounds, for as long as an arm's
estimate rests on an assumption and not on its own rows. docs/methods/auto.md has the formulae.
"""

import math

from agents._core.algebra import colour, dot, whiten
from agents._core.inputs import locate
from agents.common import Bools, Floats, Ints, inlined, kernel
from agents.models.linear import predict_into

LEADING_WEIGHT = 0.5
PLAIN_BONUS, _FORGETTING_BONUS = 0.3, 0.5  # in widths, times the leading part's error
_COVERAGE_WEIGHT = 0.7  # c of sqrt(c log(lag))
_NOVELTY_WEIGHT, _ONE_SIDED_WEIGHT = 10.0, 90.0

# The ridges' roots and noise levels, and the root of the matrix of uniform play.
Ridges = tuple[tuple[Floats, ...], tuple[Floats, ...], Floats]
# The first ridge's coefficients, penalty, relative penalty and unit; and the rounds of each block.
FirstRidge = tuple[Floats, Floats, Floats, Floats, Floats]


@kernel
def add_bonuses(
    scores: Floats, other_bonuses: Floats, features: Floats, mask: Bools, weights: Floats,
    ridges: Ridges, first: FirstRidge, leaders: Ints, scratch: Floats, spare: Floats,
) -> None:  # fmt: skip
    """Add the larger of this part's bonus and the other one. ``spare`` has four rows of an entry an arm."""
    roots, noises, offered_root = ridges
    coef, penalties, relative_penalties, units, plays = first
    unused, widths, bonuses, first_widths = spare[0:1], spare[1:2], spare[2:3], spare[3:4]
    for n, leader in enumerate(leaders):
        x, is_shared = features[n : n + 1], plays.shape[1] == 1
        bonuses[:], first_widths[:] = 0.0, math.inf
        if is_shared or weights[n] >= LEADING_WEIGHT:
            predict_into(roots[leader][n:], coef[n:], x, scratch, unused, widths)
            if is_shared and leader == 0:
                predict_into(offered_root[n:], coef[n:], x, scratch, unused, bonuses)
                _to_coverage_multiples(bonuses[0], widths[0], mask[n])
            else:
                bonuses[:] = _FORGETTING_BONUS if leader else PLAIN_BONUS
            for arm, width in enumerate(widths[0]):
                bonuses[0, arm] *= noises[leader][n] * width
                if leader == 0:
                    first_widths[0, arm] = width
        size = noises[0][n] / math.sqrt(relative_penalties[n])  # of x.theta
        ridge = (roots[0][n], penalties[n], units[n], size, plays[n])
        known = (bonuses[0], other_bonuses[n], first_widths[0])
        _add_guarded_bonuses(scores[n], known, features[n], mask[n], ridge, scratch)


@inlined
def _to_coverage_multiples(offered_widths: Floats, widths: Floats, mask: Bools) -> None:
    """Replace each width of uniform play by the multiple of the arm's own width that makes its bonus."""
    least_lag = 1.0
    for arm, width in enumerate(widths):
        offered_widths[arm] = width / offered_widths[arm] if width and offered_widths[arm] else 0.0
        if mask[arm] and offered_widths[arm]:
            least_lag = min(least_lag, offered_widths[arm])
    for arm, lag in enumerate(offered_widths):
        offered_widths[arm] = math.sqrt(2 * _COVERAGE_WEIGHT * math.log(max(lag / least_lag, 1.0)))


@inlined
def _add_guarded_bonuses(
    scores: Floats, known: tuple[Floats, Floats, Floats], features: Floats, mask: Bools,
    ridge: tuple[Floats, float, float, float, Floats], scratch: Floats,
) -> None:  # fmt: skip
    """The guard costs as much as two widths, so it is left out where it cannot change the choice."""
    (bonuses, other_bonuses, widths), (roots, penalty, unit, size, plays) = known, ridge
    dim, rounds, parameters = features.shape[1], sum(plays), 0.0
    for count in plays:
        parameters += min(count, dim)
    one_sidedness = _ONE_SIDED_WEIGHT / (1 + rounds - max(plays)) if len(plays) > 1 else 0.0
    best = -math.inf
    for arm, score in enumerate(scores):
        if mask[arm]:
            best = max(best, score + max(bonuses[arm], other_bonuses[arm]))
    for arm, bonus in enumerate(bonuses):
        block, row = locate(arm, len(plays))
        scale = size * rounds / ((1 + parameters) * (1 + min(plays[block], dim)) ** 2)
        most_novelty = min(penalty * widths[arm] ** 2 / unit, 1.0)
        most = scale * _doubt(most_novelty, widths[arm] ** 2, one_sidedness)
        if mask[arm] and scores[arm] + math.sqrt(bonus**2 + most**2) >= best:
            novelty, squared_width = _novelty(roots[block], features[row], penalty, unit, scratch)
            guard = scale * _doubt(novelty, squared_width, one_sidedness)
            bonuses[arm] = math.sqrt(bonus**2 + guard**2)
        scores[arm] += max(bonuses[arm], other_bonuses[arm])
        if mask[arm]:
            best = max(best, scores[arm])


@inlined
def _doubt(novelty: float, squared_width: float, one_sidedness: float) -> float:
    """Return how far an estimate rests on the prior, or on a line that the other arms' few rows fit."""
    leverage = 1 - 1 / (1 + squared_width)
    return _NOVELTY_WEIGHT * novelty + one_sidedness * leverage


@inlined
def _novelty(root: Floats, x: Floats, penalty: float, unit: float, scratch: Floats) -> tuple[float, float]:
    """Return the share of the squared length of x that the rows do not explain, and its squared width."""
    dim, whitened, unexplained = len(x), scratch[0], scratch[1]
    squared_width = whiten(root, x, dim, whitened)
    unexplained[:] = 0.0
    colour(root, whitened, dim, penalty, unexplained, unexplained)
    return dot(unexplained, unexplained, dim) / max(dot(x, x, dim), unit), squared_width
