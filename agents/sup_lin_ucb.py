import math

import numpy as np

from agents._core.choice import LatestChoice
from agents._core.inputs import rechecked
from agents._core.probabilities import shares_of_best
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities, kernel, require_memory, setting
from agents.models.ridge import Ridge

_UNDECIDED, _STORE_NOTHING = -1, 0


class SupLinUCB(Agent):
    r"""Levels of LinUCB that eliminate arms, each fitted to its own rounds.

    Source: Chu, Li, Reyzin and Schapire (2011), Contextual Bandits with Linear Payoff Functions.
    Rule: Start at the level $s = 1$, and give each arm the bonus $u = \alpha w$. If every remaining
        $u \leq 1 / \sqrt{T}$, play the best upper bound. If every $u \leq 2^{-s}$, keep the arms within
        $2^{1 - s}$ of that bound and go up a level. Otherwise play the widest arm, and store the round at
        level $s$ alone. $T$ is the env's horizon, or ``horizon=``, or else 10,000. ``estimate`` comes from a
        ridge on all rounds, which plays no part in the choice.
    Guarantee: A regret of order $\sqrt{d T}$, up to logarithms.
    Fails: Each level sees only a part of the data, so it learns slowly in practice.
    """

    alpha: float = setting(1.0, "weight of the confidence width", at_least=0)
    ridge: float = setting(1.0, "penalty of each ridge regression", above=0)

    model: Ridge
    reward_unit_powers = {"alpha": 1}
    relative_cost = 6.0
    bypassed_hooks = {"scores": "choose", "planned_model": "setup"}
    attributes_in_file = ["levels", "latest"]

    def setup(self) -> None:
        horizon = self.blueprint.layout.expected_rounds
        count = int(math.log(horizon)) + 1
        self.model = Ridge(ridge=self.ridge).built_for(self.blueprint)
        require_memory(count * self.model.root.size, f"sup_lin_ucb's {count} levels", "Use fewer features.")
        self.levels = [Ridge(ridge=self.ridge).built_for(self.blueprint) for _ in range(count)]
        self.latest = LatestChoice(self.blueprint.learners, self.blueprint.layout.dim)
        self._settled = 1 / math.sqrt(horizon)

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        scores, active, stops = self._climb(contexts, mask)
        arms = self.random.best_arms(scores, active)
        self.latest.keep(contexts, arms, stops)
        return arms

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        scores, active, _ = self._climb(contexts, mask)
        return Probabilities(shares_of_best(scores, active))

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        on_time, stops = self.latest.recall(contexts, arms)
        if not on_time.all():
            stops = np.where(on_time, stops, self._climb(contexts, mask)[2])
        rows = self.model.played_rows(contexts, arms, rewards)
        for level in set(stops.tolist()) - {_STORE_NOTHING}:
            self.levels[int(level) - 1].learn(*rows, np.where(stops == level, 1.0, 0.0)[:, None])
        self.model.update(contexts, arms, rewards)

    def _climb(self, contexts: Floats, mask: Bools) -> tuple[Floats, Bools, Ints]:
        """Return each learner's deciding scores, its arms still active, and the level that stores."""
        scores = np.zeros(mask.shape)
        active = mask.copy()
        stops = np.full(len(mask), _UNDECIDED)
        for level, ridge in enumerate(self.levels, 1):
            means, widths = ridge.predict(contexts)
            if _decide(means, self.alpha * widths, level, self._settled, scores, active, stops):
                break
        return scores, active, np.maximum(stops, _STORE_NOTHING)


@kernel
def _decide(
    means: Floats, bonuses: Floats, level: int, settled: float, scores: Floats, active: Bools, stops: Ints
) -> bool:
    """Apply one level's rule to the learners still climbing. True when none is left."""
    done = True
    for n in range(len(stops)):
        if stops[n] != _UNDECIDED:
            continue
        widest, best = 0.0, -math.inf
        for k in range(means.shape[1]):
            scores[n, k] = means[n, k] + bonuses[n, k]
            if active[n, k]:
                widest, best = max(widest, bonuses[n, k]), max(best, scores[n, k])
        if widest <= settled:
            stops[n] = _STORE_NOTHING
        elif widest <= 0.5**level:
            done = False
            for k in range(means.shape[1]):
                active[n, k] &= scores[n, k] >= best - 0.5 ** (level - 1)
        else:
            stops[n] = level
            for k in range(means.shape[1]):
                scores[n, k] = bonuses[n, k]
    return done
