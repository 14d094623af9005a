from collections.abc import Mapping

from agents.base import Agent
from agents.common import Bools, Floats, Ints, setting
from agents.models.logistic import Logistic


class LogisticAgent(Agent):
    """This is an agent whose ``model`` is a logistic regression, for rewards from 0 to 1."""

    ridge: float = Logistic.declared_settings["ridge"]  # type: ignore[assignment]

    model: Logistic
    reward_bounds = (0, 1)

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> Logistic:
        return Logistic(ridge=settings["ridge"])

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.model.update(contexts, arms, rewards)


class LogisticUCB(LogisticAgent):
    r"""An upper confidence bound on a logistic model, for rewards from 0 to 1.

    Source: GLM-UCB, of Filippi et al. (2010) and Li, Lu and Zhou (2017).
    Rule: Play the largest upper bound on the logit, $x \cdot r + \alpha \sqrt{x^\top A^{-1} x}$, where $r$
        and $A$ come from the logistic model of docs/methods/models.md.
    Guarantee: None. It refits only when its rounds have doubled, and takes Laplace steps in between, so those
        papers' bounds do not cover it.
    Fails: On fixed arms it can stall with alpha below 1.
    """

    alpha: float = setting(1.0, "weight of the confidence width", at_least=0)

    takes_many_rounds = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        logits, widths = self.model.predict(contexts)
        return logits + self.alpha * widths
