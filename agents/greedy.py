from agents.base import RidgeAgent
from agents.common import Bools, Floats


class Greedy(RidgeAgent):
    r"""Play the largest estimate, and never explore.

    Source: Bastani, Bayati and Khosravi (2021), Mostly Exploration-Free Algorithms for Contextual Bandits.
    Rule: Play the largest $x \cdot r$.
    Guarantee: Little regret where the contexts vary enough to do the exploring for it.
    Fails: On fixed arms it can stay on a worse arm for ever.
    """

    takes_many_rounds = True
    plays_spans = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        return self.model.means(contexts)
