"""The ensemble's bonuses: the usual ones, and a guard against giving up on an arm.

The usual ones trust the noise level and the size of theta that a ridge has learned. Both come from the arms
played, and may be far too small for the others. So the guard grows with the rounds, for as long as an arm's
estimate rests on an assumption and not on its own rows. docs/methods/auto.md has the formulae.
"""

import math

from agents._core.algebra import colour, dot, whiten
from agents._core.inputs import locate
from agents.common import Bools, Floats, Ints, inlined, kernel
from agents.models.linear import predict_into

LEADING_WEIGHT = 0.5
PLAIN_BONUS, _PER_ARM_BONUS = 0.5, 0.3  # in widths, times the leading part's error
_COVERAGE_WEIGHT = 0.6  # c of sqrt(c log(lag))
_NOVELTY_WEIGHT = 10.0
_LINEAR_LEVERAGE_WEIGHT, _SMOOTH_LEVERAGE_WEIGHT = 90.0, 15.0
_ENOUGH_ROOTS = 10.0  # times sqrt(rounds), for all arms but the most played

# The ridges' roots and noise levels, and the root of the matrix of uniform play.
Ridges = tuple[tuple[Floats, ...], tuple[Floats, ...], Floats]
# The first ridge's coefficients, penalty, relative penalty and unit; and the rounds of each block.
FirstRidge = tuple[Floats, Floats, Floats, Floats, Floats]


@kernel
def add_count_bonuses(
    scores: Floats, errors: Floats, noises: Floats, first: FirstRidge, dim: int, doubts: Floats
) -> None:
    """Add a bonus for each arm's rounds. ``doubts`` gets the smooth part's guard, at the leverage 1."""
    _, _, relative_penalties, _, all_plays = first
    for n, plays in enumerate(all_plays):
        scale = _guards_scale(noises[n], relative_penalties[n], plays, dim) * _one_sidedness(plays)
        for arm, count in enumerate(plays):
            scores[n, arm] += errors[n] * math.sqrt(len(plays) / (1 + count))
            doubts[n, arm] = _SMOOTH_LEVERAGE_WEIGHT * scale / (1 + min(count, dim)) ** 2


def guards_chance(rounds: int) -> float:
    """Return the chance that the guard has a say, where the arms share a parameter."""
    return 1 / math.log(math.e + rounds)


@inlined
def is_one_sided(plays: Floats) -> bool:
    """Return whether one of several blocks has had so many rounds that the others are hardly known."""
    return len(plays) > 1 and _other_rounds(plays) < _enough_rounds(plays)


@inlined
def leverage(squared_width: float) -> float:
    """Return how much of its own estimate a new row would decide. The width may be infinite."""
    return 1 - 1 / (1 + squared_width)


@kernel
def add_bonuses(
    scores: Floats, other_bonuses: Floats, features: Floats, mask: Bools, is_guarded: Bools, weights: Floats,
    errors: Floats, ridges: Ridges, first: FirstRidge, leaders: Ints, scratch: Floats, spare: Floats,
) -> None:  # fmt: skip
    """Add the larger of the linear part's bonus and the other one. ``spare`` has the shape (4, arms)."""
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
                bonuses[:] = PLAIN_BONUS if leader else _PER_ARM_BONUS
            # A line that fits badly takes its own faults for noise.
            noise = noises[leader][n] if weights[n] >= LEADING_WEIGHT else min(noises[leader][n], errors[n])
            for arm, width in enumerate(widths[0]):
                bonuses[0, arm] *= noise * width
                if leader == 0:
                    first_widths[0, arm] = width
        if is_guarded[n]:
            scale = _guards_scale(noises[0][n], relative_penalties[n], plays[n], x.shape[2])
            ridge = (roots[0][n], penalties[n], units[n], scale, plays[n])
            known = (scores[n], other_bonuses[n], first_widths[0])
            _guard(bonuses[0], known, features[n], mask[n], ridge, scratch)
        for arm, bonus in enumerate(bonuses[0]):
            scores[n, arm] += max(bonus, other_bonuses[n, arm])


@inlined
def _to_coverage_multiples(offered_widths: Floats, widths: Floats, mask: Bools) -> None:
    """Replace each width of uniform play by the multiple of the arm's own width that makes its bonus."""
    lags, least_lag = offered_widths, 1.0
    for arm, width in enumerate(widths):
        lags[arm] = (width / offered_widths[arm]) ** 2 if width and offered_widths[arm] else 0.0
        if mask[arm] and lags[arm]:
            least_lag = min(least_lag, lags[arm])
    for arm, lag in enumerate(lags):
        offered_widths[arm] = math.sqrt(_COVERAGE_WEIGHT * math.log(max(lag / least_lag, 1.0)))


@inlined
def _guard(
    bonuses: Floats, known: tuple[Floats, Floats, Floats], features: Floats, mask: Bools,
    ridge: tuple[Floats, float, float, float, Floats], scratch: Floats,
) -> None:  # fmt: skip
    """Raise the bonuses by the guard. It costs two widths, so it is left out where it cannot matter."""
    (means, other_bonuses, widths), (roots, penalty, unit, scale, plays) = known, ridge
    best, one_sidedness = -math.inf, _one_sidedness(plays)
    for arm, mean in enumerate(means):
        if mask[arm]:
            best = max(best, mean + max(bonuses[arm], other_bonuses[arm]))
    for arm, bonus in enumerate(bonuses):
        block, row = locate(arm, len(plays))
        own_scale = scale / (1 + min(plays[block], features.shape[1])) ** 2
        most_novelty = min(penalty * widths[arm] ** 2 / unit, 1.0)
        most = own_scale * _doubt(most_novelty, widths[arm] ** 2, one_sidedness)
        if mask[arm] and means[arm] + math.sqrt(bonus**2 + most**2) >= best:
            novelty, squared_width = _novelty(roots[block], features[row], penalty, unit, scratch)
            guard = own_scale * _doubt(novelty, squared_width, one_sidedness)
            bonuses[arm] = math.sqrt(bonus**2 + guard**2)
            best = max(best, means[arm] + bonuses[arm])


@inlined
def _guards_scale(noise: float, relative_penalty: float, plays: Floats, dim: int) -> float:
    """Return the size of a mean reward, times the rounds for each parameter that has been learned."""
    parameters = 0.0
    for count in plays:
        parameters += min(count, dim)
    rounds: float = sum(plays)
    return noise / math.sqrt(relative_penalty) * rounds / (1 + parameters)


@inlined
def _one_sidedness(plays: Floats) -> float:
    """Return 1 over the rounds of all blocks but the most played, or 0 if there is only one block."""
    return 1 / (1 + min(_other_rounds(plays), _enough_rounds(plays))) if len(plays) > 1 else 0.0


@inlined
def _other_rounds(plays: Floats) -> float:
    rounds: float = sum(plays) - max(plays)
    return rounds


@inlined
def _enough_rounds(plays: Floats) -> float:
    return _ENOUGH_ROOTS * math.sqrt(sum(plays))


@inlined
def _doubt(novelty: float, squared_width: float, one_sidedness: float) -> float:
    """Return how far an estimate rests on the prior, and on a line through few rows."""
    return _NOVELTY_WEIGHT * novelty + _LINEAR_LEVERAGE_WEIGHT * one_sidedness * leverage(squared_width)


@inlined
def _novelty(root: Floats, x: Floats, penalty: float, unit: float, scratch: Floats) -> tuple[float, float]:
    """Return the share of the squared length of x that the rows do not explain, and its squared width."""
    dim, whitened, unexplained = len(x), scratch[0], scratch[1]
    squared_width = whiten(root, x, dim, whitened)
    unexplained[:] = 0.0
    colour(root, whitened, dim, penalty, unexplained, unexplained)
    return dot(unexplained, unexplained, dim) / max(dot(x, x, dim), unit), squared_width
