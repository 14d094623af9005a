from collections.abc import Mapping
from typing import Any

from agents.base import Agent
from agents.common import Bools, Floats, Layout, setting, some
from agents.models.langevin import Chain, LinearChain, LogisticChain, Sampling
from agents.models.network import Architecture, NetworkChain

_CHAINS: dict[str, type[Chain]] = {"ridge": LinearChain, "logistic": LogisticChain, "network": NetworkChain}


class LMCTS(Agent, Sampling, Architecture):
    r"""Langevin Monte Carlo Thompson sampling, which samples a model by noisy gradient steps.

    Source: Xu et al. (2022), Langevin Monte Carlo for Contextual Bandits, with the feel-good term of Zhang
        (2022).
    Rule: After each reward, take some steps from $\theta$ to $\theta - h g + \sqrt{2 h / \beta} z$, where $g$
        is the loss's gradient and $z$ is standard normal. Play the best arm under the latest $\theta$.
    Guarantee: On a linear model it tends to ``lin_ts`` with the scale $1 / \sqrt{\beta}$, and has its bound
        given enough steps.
    Fails: The chain mixes slowly where features differ in size, so standardise them.
    """

    reward_model: str = setting("ridge", "network needs the extra torch", choices=tuple(_CHAINS))

    @classmethod
    def planned_model(cls, settings: Mapping[str, Any]) -> Chain:
        return _CHAINS[settings["reward_model"]].among(settings)

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        settings = super().resolve_settings(owner, given)
        of_a_network = Architecture.declared_settings
        changed = [name for name, declared in of_a_network.items() if settings[name] != declared.default]
        if changed and settings["reward_model"] != "network":
            raise ValueError(f"{owner}: {some(changed)} would have no effect without reward_model=network.")
        return settings

    @classmethod
    def idle_settings(cls, layout: Layout, settings: Mapping[str, object]) -> dict[str, str]:
        return {} if settings["feel_good"] else {"feel_good_cap": "a feel_good above 0"}

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        return self.model.means(contexts)
