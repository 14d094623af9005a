import numpy as np

from agents._core import Bools, Floats, Ints
from agents._core.evidence import EvidenceRidge
from agents.base import Agent
from agents.common import setting

_TINY = 1e-150  # a zero context has no width


class CoverageUCB(Agent):
    """Explore only where the rounds played cover the offered arms worse than uniform play would.

    It plays the largest x.r + sigma w sqrt(c log+(w^2 / u^2)), where w is the width of x on the
    rounds played and u its width on the mean of all offered arms. The noise level sigma and the
    ridge penalty are learned, so it needs no tuning and has no units.

    This is the project's own, empirical method, with no proven bound. docs/suite.md shows where
    it loses.
    """

    c: float = setting(1.0, "weight of the exploration bonus", at_least=0)
    ridge: float | None = setting(None, "a fixed penalty; by default it is learned", kind=float, above=0)
    discount: float = setting(
        1.0, "weight that old rounds keep each round; 1 forgets nothing", above=0, at_most=1
    )

    model: EvidenceRidge
    relative_cost = 7.0

    def setup(self) -> None:
        self.model = EvidenceRidge(*self.blueprint.shape, self.ridge, self.discount)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        covered = self.model.offered.predict(contexts)[1]
        shortfall = 2 * np.log(np.maximum(widths / (covered + _TINY), 1))
        return means + self.model.noise[:, None] * widths * np.sqrt(self.c * shortfall)

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.model.update(contexts, arms, rewards, mask)
