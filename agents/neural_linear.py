from collections.abc import Mapping

from agents.base import Agent
from agents.common import Bools, Floats, Probabilities, setting
from agents.models.bayes_ridge import NoisePrior
from agents.models.network import LastLayer, Training


class NeuralLinear(Agent, Training, NoisePrior):
    r"""``bayes_lin_ts`` on a network's last hidden layer. Needs the extra torch.

    Source: Riquelme, Tucker and Snoek (2018), Deep Bayesian Bandits Showdown.
    Rule: That of ``bayes_lin_ts``, with the last hidden layer $\phi(x)$ in place of $x$. We add an
        intercept, which the authors' code lacks. The regression learns every round, and is fitted anew after
        each training of the network.
    Guarantee: None.
    Fails: It is as sure of the network's features as if they were given, so it can explore too little.
    """

    scale: float = setting(0.3, "deviation of the draw; 1 is the posterior's", at_least=0)
    hidden = 48
    train_every = 50
    steps = 50

    model: LastLayer
    reward_unit_powers = {"b": 2}

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> LastLayer:
        return LastLayer.among(settings)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        return self.model.regression.posterior_draw(self._features(contexts), self.scale, self.random)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        return self.model.regression.winning_probabilities(self._features(contexts), self.scale, mask)

    def _features(self, contexts: Floats) -> Floats:
        return self.model.features(self.blueprint.inputs.contexts(contexts))
