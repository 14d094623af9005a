"""Each arm's chance: by formula under the rules that several agents share, and otherwise by simulation."""

import copy
import math
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from agents._core.choice import TIE
from agents._core.random import Random, generator_for
from agents.common import Bools, Floats, Probabilities, allocating_kernel, kernel
from agents.common.global_random import borrowed_global_generators, global_random_state

DRAWS = 16_384  # where no formula exists. A chance then has a standard error of at most 0.004
_DRAWS_AT_ONCE, _MOST_SCORES_AT_ONCE = 2048, 2**21
_RANDOM_STREAM = 4  # so that these draws are independent of any agent's own
_ROUNDING = 1e-12
_REACH = 5.0  # deviations, beyond which a Gaussian counts as absent
_PANEL = 2.0  # deviations of the narrowest Gaussian present
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SEED = 2**63  # beyond any agent's own


def shares_of_best(scores: Floats, mask: Bools) -> Floats:
    """Return equal chances on the available arms that tie for the largest score in each row."""
    if scores.shape != mask.shape:
        raise ValueError(f"scores must have the shape {mask.shape}, got {scores.shape}.")
    shares = np.empty(scores.shape)
    if not _share_among_best(scores, mask, shares):
        raise ValueError("scores gave an available arm the score NaN.")
    return shares


@kernel
def _share_among_best(scores: Floats, mask: Bools, shares: Floats) -> bool:
    """Write equal shares for each row's best available arms. Return False if a score is NaN."""
    for n in range(len(scores)):
        best, tied = -math.inf, 0
        for arm, score in enumerate(scores[n]):
            if mask[n, arm]:
                if math.isnan(score):
                    return False
                best = max(best, score)
        least = best * (1 - TIE * np.sign(best))
        for arm, score in enumerate(scores[n]):
            shares[n, arm] = mask[n, arm] and score >= least
            tied += mask[n, arm] and score >= least
        for arm in range(scores.shape[1]):
            shares[n, arm] /= tied
    return True


def best_or_uniform(scores: Floats, shares: Floats, mask: Bools) -> Probabilities:
    """Return the chances if a share of the rounds, one or one a learner, go to a random arm, not the best."""
    chances = shares_of_best(scores, mask)
    _mix_with_uniform(chances, shares, mask)
    return Probabilities(chances)


@kernel
def _mix_with_uniform(chances: Floats, shares: Floats, mask: Bools) -> None:
    for n in range(len(mask)):
        share, available = shares[min(n, len(shares) - 1)], 0
        for arm in range(mask.shape[1]):
            available += mask[n, arm]
        for arm in range(mask.shape[1]):
            chances[n, arm] = (1 - share) * chances[n, arm] + share * mask[n, arm] / available


def independent_draws(means: Floats, deviations: Floats, mask: Bools) -> Probabilities:
    """Return each arm's chance to win where each score is a Gaussian of its own."""
    if not deviations.any():
        return Probabilities(shares_of_best(means, mask))
    return Probabilities(win_probabilities(means, deviations, mask))


def one_draw_of_theta(model: Any, contexts: Floats, scale: float, mask: Bools) -> Probabilities:
    """Return each arm's chance to win where the scores are x.theta, with theta from N(r, scale^2 A^-1)."""
    means, widths = model.predict(contexts)
    if model.blocks > 1 or scale == 0:
        return independent_draws(means, scale * widths, mask)
    probabilities, draws = np.zeros(mask.shape), np.zeros(len(mask), np.int64)
    for n, available in enumerate(mask):
        # Arms with one context get one score, and share its chance.
        _, firsts, kinds = np.unique(contexts[n, available], axis=0, return_index=True, return_inverse=True)
        arms = np.flatnonzero(available)[firsts]
        kinds = kinds.ravel()
        wins, draws[n] = _correlated_wins(means[n, arms], scale * model.loadings(contexts, n)[arms])
        probabilities[n, available] = (wins / np.bincount(kinds))[kinds]
    return Probabilities(probabilities, draws)


def sampled_wins(draw_scores: Callable[[np.random.Generator, int], Floats], n_arms: int) -> Floats:
    """Return how often each arm wins among rows of scores. The same scores always give the same answer."""
    rng = generator_for(0, _RANDOM_STREAM)
    wins = np.zeros(n_arms)
    at_once = int(np.clip(_MOST_SCORES_AT_ONCE // n_arms, 1, _DRAWS_AT_ONCE))
    for done in range(0, DRAWS, at_once):
        scores = np.ascontiguousarray(draw_scores(rng, min(at_once, DRAWS - done)))
        wins += shares_of_best(scores, np.ones(scores.shape, np.bool_)).sum(axis=0)
    return wins / DRAWS


def _correlated_wins(means: Floats, factors: Floats) -> tuple[Floats, int]:
    """Return each arm's chance to win, and the draws taken. Two arms, or independent ones, need none."""
    if len(means) == 2:
        factors = factors - factors[1]  # only the difference matters
    deviations = np.linalg.norm(factors, axis=1)
    if _are_independent(factors[deviations > 0]):
        return win_probabilities(means[None], deviations[None], np.ones((1, len(means)), np.bool_))[0], 0

    def draw_scores(rng: np.random.Generator, count: int) -> Floats:
        scores: Floats = rng.standard_normal((count, factors.shape[1])) @ factors.T
        scores += means
        return scores

    return sampled_wins(draw_scores, len(means)), DRAWS


def _are_independent(factors: Floats) -> bool:
    """Return whether the rows, none of which is 0, are orthogonal. More than their length cannot be."""
    if len(factors) > factors.shape[1]:
        return False
    deviations = np.linalg.norm(factors, axis=1)
    covariances = np.triu(factors @ factors.T, 1)
    return bool((np.abs(covariances) <= _ROUNDING * np.outer(deviations, deviations)).all())


@allocating_kernel
def win_probabilities(means: Floats, deviations: Floats, mask: Bools) -> Floats:
    """Return, for each learner and arm, the integral of its density times the others' distributions."""
    out = np.zeros(means.shape)
    for n in range(len(means)):
        arms = np.flatnonzero(mask[n])
        centres, spreads = means[n][arms], deviations[n][arms]
        spreads[spreads < 1e-12 * np.abs(centres)] = 0.0
        centres -= (centres - _REACH * spreads).max()  # the largest draw is now above 0
        probabilities = _integrate(centres, spreads)
        points = (spreads == 0) & (centres >= 0)
        if points.any():  # a score with no spread wins if every other falls below it
            probabilities[points] = max(1 - probabilities.sum(), 0.0) / points.sum()
        out[n][arms] = probabilities / probabilities.sum()
    return out


@allocating_kernel
def _integrate(centres: Floats, spreads: Floats) -> Floats:
    """Sum Gauss-Legendre panels from 0 upwards, which widen as the narrow Gaussians are left behind."""
    probabilities, ratios = np.zeros(len(centres)), np.empty(len(centres))
    present, count, start = np.flatnonzero(spreads), int(np.count_nonzero(spreads)), 0.0
    while True:
        kept, narrowest = 0, math.inf
        for k in present[:count]:
            if centres[k] + _REACH * spreads[k] > start:
                present[kept], kept, narrowest = k, kept + 1, min(narrowest, spreads[k])
        count, half = kept, _PANEL * narrowest / 2
        if count == 0:
            return probabilities
        for node in range(len(_NODES)):
            x, all_below = start + half * (1 + _NODES[node]), 1.0
            for k in present[:count]:
                z = (x - centres[k]) / spreads[k]
                below = 0.5 * math.erfc(-z / math.sqrt(2))
                ratios[k] = math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * spreads[k] * below)
                all_below *= below
            for k in present[:count]:
                probabilities[k] += half * _WEIGHTS[node] * all_below * ratios[k]
        start += 2 * half


def simulated_probabilities(agent: Any, contexts: Floats, mask: Bools) -> Probabilities:
    """Count the chances from ``scores`` on a copy of the agent: once if it draws nothing, else many times."""
    copies: dict[int, object] = {id(agent.random): Random([_SEED] * len(mask))}
    twin = copy.deepcopy(agent, copies)
    has_a_generator = any(map(_is_a_generator, copies.values()))
    before = dict(vars(twin))

    def once() -> Floats:
        vars(twin).update(before)  # in case it counts its calls
        scores = np.asarray(twin.scores(contexts.copy(), mask.copy()), dtype=np.float64)
        return shares_of_best(scores, mask)

    with borrowed_global_generators():
        start = global_random_state()
        total = once()
        if not (twin.random.has_drawn() or has_a_generator or global_random_state() != start):
            return Probabilities(total)
        for _ in range(DRAWS - 1):
            total += once()
        return Probabilities(total / DRAWS, DRAWS)


def _is_a_generator(part: object) -> bool:
    is_from_torch = (type(part).__module__, type(part).__name__) == ("torch._C", "Generator")
    return is_from_torch or isinstance(part, np.random.Generator | np.random.RandomState | random.Random)
