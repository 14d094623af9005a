import numpy as np

from agents.base import Agent
from agents.common import Bools, Floats, setting
from agents.models.coverage import CoveredRidge, shortfall
from agents.models.evidence import Prior
from agents.models.ridge import DISCOUNT

_PRIOR = Prior(noise_weight=0.5, noise_share=1.0, signal_weight=6.0, signal_share=0.4)
_PARAMETERS_A_WAIT = 16  # a model of fewer than twice as many refits in every round


class CoverageUCB(Agent):
    r"""Explore only where the rounds played cover the offered arms worse than uniform play would.

    Source: This project; docs/methods/auto.md has the method.
    Rule: Play the largest $x \cdot r + \sigma w \sqrt{c \max(0, \log(w^2 / u^2))}$. Here $w$ is the width of
        $x$ on the rounds played, and $u$ is the width that uniform play would have left. The noise level
        $\sigma$ and the ridge penalty are learned, so it needs no tuning and has no units.
    Guarantee: None. It is an empirical method.
    Fails: If the first arms that it plays pay little, it can give up on a better one for good, above all
        under little noise. ``auto`` guards against that. It follows no drift unless you set ``discount``.
    """

    c: float = setting(1.0, "weight of the exploration bonus", at_least=0)
    ridge: float | None = setting(None, "a fixed penalty; by default it is learned", kind=float, above=0)
    discount: float = DISCOUNT

    model: CoveredRidge
    relative_cost = 5.0
    bypassed_hooks = {"planned_model": "setup"}

    def setup(self) -> None:
        _, blocks, dim = self.blueprint.shape
        wait = blocks * dim // _PARAMETERS_A_WAIT
        model = CoveredRidge(
            prior=_PRIOR, longest_wait=wait, discount=self.discount, fixed_penalty=self.ridge
        )
        self.model = model.built_for(self.blueprint)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        lag = shortfall(widths, self.model.offered_widths(contexts))
        return means + self.model.noise[:, None] * widths * np.sqrt(self.c * lag)
