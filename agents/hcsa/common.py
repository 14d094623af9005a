"""The settings and the bookkeeping that both forms of HCSA+TS share."""

import numpy as np

from agents._core.choice import LatestChoice
from agents._core.probabilities import independent_draws
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities, setting
from agents.hcsa.schedule import exploration_scale


class HCSAAgent(Agent):
    """This base counts the augmentation rounds and the failed couplings."""

    gamma: float = setting(0.5, "chance that one trial couples; also the ridge penalty", above=0, below=1)
    delta: float = setting(0.05, "confidence level", above=0, below=1)
    x_max: float | None = setting(
        None, "bound on the contexts' norms; by default the running maximum", kind=float, above=0
    )

    _multiple = 1.0  # of v_t

    attributes_in_file = ["augmented_rounds", "largest_norm", "failed_couplings", "failure"]

    def setup(self) -> None:
        learners, _, dim = self.blueprint.shape
        self.augmented_rounds = 0
        self.largest_norm = np.full(learners, self.x_max or 0.0)
        self.failed_couplings = np.zeros(learners, np.int64)
        self.failure = LatestChoice(learners, dim)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        """Return each arm's chance, which resampling leaves alone, since coupling ignores the candidate."""
        scale = self._multiple * exploration_scale(self.updates, mask.shape[1], self.delta)
        return independent_draws(self.model.means(contexts), scale * self.widths_of_arms(contexts), mask)

    def coupled_learners(self, contexts: Floats, arms: Ints) -> Bools:
        """Return who learns from this round: all but those whose latest act chose it and failed to couple."""
        same, failed = self.failure.recall(contexts, arms)
        skipped = same & (failed == 1)
        self.failed_couplings += skipped
        return ~skipped
