from agents._core.probabilities import independent_draws, one_draw_of_theta
from agents.base import RidgeAgent
from agents.common import Bools, Floats, Probabilities, setting


class LinTS(RidgeAgent):
    r"""Linear Thompson sampling: draw a plausible parameter, and play the best arm under it.

    Source: Agrawal and Goyal (2013), Thompson Sampling for Contextual Bandits with Linear Payoffs.
    Rule: Draw $\theta$ from $N(r, \text{scale}^2 A^{-1})$, and play the largest $x \cdot \theta$.
    Guarantee: A regret of order $d^{1.5} \sqrt{T}$. That needs a scale of order $\sqrt{d \log T}$, far above
        what works best.
    Fails: With a scale well below the noise level it can stall, as greedy does.
    """

    scale: float = setting(1.0, "deviation of the draw, in widths", at_least=0)
    independent: bool = setting(False, "draw a theta for each arm, not one for all")

    needs_of_model = ("widths", "draws")
    reward_unit_powers = {"scale": 1}
    takes_many_rounds = True
    plays_spans = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        if self.independent:
            means, widths = self.model.predict(contexts)
            return means + self.scale * self.random.normal(mask.shape[1]) * widths
        return self.model.sample(contexts, self.scale, self.random.normal(self.model.parameters))

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        if self.independent:
            means, widths = self.model.predict(contexts)
            return independent_draws(means, self.scale * widths, mask)
        return one_draw_of_theta(self.model, contexts, self.scale, mask)
