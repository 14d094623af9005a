import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._core.design import optimal_design
from agents._core.inputs import rechecked
from agents.base import Agent
from agents.common import Bools, Floats, Ints, setting
from agents.models.linear import PENALTY
from agents.models.ridge import Ridge

_SLACK = 1e-3
_FIXED_ARMS = "phased_elimination needs the same arms in every round, as in FixedLinCB-v0"
_INSTEAD = "For arms that change, use sup_lin_ucb or rs_oful."


class PhasedElimination(Agent):
    r"""Phased elimination: explore fixed arms by an optimal design, and drop the poor ones after each phase.

    Source: Lattimore, Szepesvari and Weisz (2020), with the phases of Ren, Jin and Xu (2024), Optimal Batched
        Linear Bandits.
    Rule: Phase $l$ has $N = T^{1 - 2^{-l}}$. Find a G-optimal design $p$ of the arms that are left, whose
        largest leverage is $g$. Play each arm in turn $2 p g N / d$ times, rounded up. Then fit the ridge to
        all rounds so far, and drop the arms that are over $2 \alpha \sqrt{d \log(K T^2) / N}$ behind. $T$ is
        the env's horizon, or ``horizon=``, or else 10,000. It logs its ``phase`` and its ``arms_left``.
    Guarantee: A regret of order $\sqrt{d T \log K}$, up to logarithms, in about $\log \log T$ phases.
    Fails: It refuses arms that change or are masked. Its phases are long, so it drops a poor arm late.
    """

    alpha: float = setting(1.0, "multiplies the gap at which an arm is dropped", at_least=0)
    ridge: float = PENALTY

    model: Ridge
    reward_unit_powers = {"alpha": 1}
    needs_fixed_arms = True
    attributes_in_file = ["arms", "phases", "is_left", "pulls_due"]

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> Ridge:
        return Ridge(ridge=settings["ridge"])

    def setup(self) -> None:
        layout, learners = self.blueprint.layout, self.blueprint.learners
        if "features" in self.resolved_settings:
            raise ValueError("phased_elimination takes the arms' plain features, so leave features= out.")
        if layout.per_arm:
            raise ValueError(f"{_FIXED_ARMS}, each with plain features of its own. {_INSTEAD}")
        if layout.n_arms is None:
            raise ValueError(f"{_FIXED_ARMS}, so give it n_arms=.")
        super().setup()
        self.arms = np.zeros((learners, layout.n_arms, layout.dim))
        self.phases = np.zeros(learners, np.int64)
        self.is_left = np.ones((learners, layout.n_arms), np.bool_)
        self.pulls_due = np.zeros((learners, layout.n_arms), np.int64)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        self._meet(contexts, mask)
        return np.where(self.pulls_due > 0, -np.arange(mask.shape[1], dtype=np.float64), -np.inf)

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self._meet(contexts, mask)
        self.model.update(contexts, arms, rewards)
        self.pulls_due[np.arange(len(arms)), arms] -= 1
        for learner in np.flatnonzero((self.pulls_due <= 0).all(axis=1)).tolist():
            self._drop_poor_arms(learner)
            self._start_phase(learner)

    def logged_scalars(self) -> dict[str, Any]:
        return {"phase": self.phases, "arms_left": self.is_left.sum(axis=1)}

    def _meet(self, contexts: Floats, mask: Bools) -> None:
        """Take the first arms that are offered, and refuse any others."""
        is_new = not self.phases.any()
        if (
            contexts.shape != self.arms.shape
            or not mask.all()
            or not (is_new or (contexts == self.arms).all())
        ):
            raise ValueError(f"{_FIXED_ARMS}, with none masked. {_INSTEAD}")
        if is_new:
            self.arms[:] = contexts
            for learner in range(len(contexts)):
                self._start_phase(learner)

    def _length_of_phase(self, learner: int) -> float:
        return float(self.blueprint.layout.expected_rounds ** (1 - 0.5 ** self.phases[learner]))

    def _start_phase(self, learner: int) -> None:
        self.phases[learner] += 1
        is_left = self.is_left[learner]
        shares, leverage = optimal_design(self.arms[learner, is_left], _SLACK)
        pulls = 2 * shares * leverage * self._length_of_phase(learner) / self.model.dim
        self.pulls_due[learner] = 0
        # The last arm is played for good. Rounding first keeps a whole number from becoming the next.
        self.pulls_due[learner, is_left] = np.ceil(pulls.round(9)).clip(1) if len(shares) > 1 else 2**62

    def _drop_poor_arms(self, learner: int) -> None:
        n_arms, dim = self.arms.shape[1:]
        horizon = self.blueprint.layout.expected_rounds
        error = self.alpha * math.sqrt(dim * math.log(n_arms * horizon**2) / self._length_of_phase(learner))
        means = self.model.means(self.arms)[learner]
        self.is_left[learner] &= means >= means[self.is_left[learner]].max() - 2 * error
