import math
from collections.abc import Mapping

from agents.base import Agent
from agents.common import Bools, Floats, setting
from agents.models.network import Network, Training


class NeuralAgent(Agent, Training):
    """This is a rule on a network, whose widths come from its gradients."""

    nu: float = setting(0.1, "weight of the squared width", at_least=0)
    ridge: float = setting(1.0, "lambda: what each weight's sum of squared gradients starts at", above=0)

    model: Network
    reward_unit_powers = {"nu": 2}

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> Network:
        return Network.among(settings)

    def means_and_deviations(self, contexts: Floats) -> tuple[Floats, Floats]:
        means, widths = self.model.predict(contexts)
        return means, math.sqrt(self.nu) * widths


class NeuralUCB(NeuralAgent):
    r"""Play a network's largest upper confidence bound. Needs the extra torch.

    Source: Zhou, Li and Gu (2020), Neural Contextual Bandits with UCB-based Exploration.
    Rule: Play the largest prediction plus $\sqrt{\lambda \nu \sum_i g_i^2 / U_i}$, where $g$ is the
        prediction's gradient by the weights. Each $U_i$ starts at the ridge penalty $\lambda$, and gains the
        $g_i^2$ of each arm played.
    Guarantee: None in this form. The diagonal $U$ is the authors' practice, but their bound needs the full
        matrix and a very wide network.
    Fails: It expects standardised features and rewards of about unit size.
    """

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, deviations = self.means_and_deviations(contexts)
        return means + deviations
